"""A short closed loop of a controller, for the self-test of its export."""

import copy
from typing import Any

import numpy as np
import scipy.linalg

from .._export.design import Design
from .._export.self_test import Samples
from .._settings.sensing import Sensing
from .._support.arrays import Array
from .observer import Observer, sensing_of

_STEPS = 16
# A continuous design is called this often in the time constant of its fastest pole.
_CALLS_PER_TIME_CONSTANT = 10


def _find_period(controller: Any, design: Design, sensing: Sensing | None, x: Array) -> float:
    horizon, n = design.settings.horizon, x.size
    periods = (
        design.model.sample_time,
        sensing and sensing.model.sample_time,
        horizon and horizon.step,
    )
    if period := next(filter(None, periods), None):
        return float(period)
    u = controller(x, 0.0)
    a, b = design.plant.slopes_at(x, u, design.parameters)
    fastest = np.abs(np.linalg.eigvals(a - b @ controller.K[:, :n])).max()
    controller.reset()
    return float(1 / (_CALLS_PER_TIME_CONSTANT * fastest))


def _flow(design: Design, rate: Array, x: Array, u: Array, period: float) -> Array:
    """The plant need only be followed roughly, so one exact step of its linearisation will do."""
    system = np.zeros((x.size + 1, x.size + 1))
    system[:-1] = np.column_stack([design.plant.slopes_at(x, u, design.parameters)[0], rate])
    return design.model.normalised(x + scipy.linalg.expm(period * system)[:-1, -1])


def sample_loop(
    given: Any, observer: Observer | None, x: Array, digits: type[np.floating[Any]], design: Design
) -> Samples:
    """From x, on copies. What they are given has the export's `digits`."""
    controller, model, (n, m) = copy.copy(given), design.model, (x.size, design.plant.m)
    controller.reset()
    sensing = None if observer is None else sensing_of(observer, n, m)
    period = _find_period(controller, design, sensing, x)
    plant = model.plant(n, m, design.parameters)
    if observer := copy.copy(observer):
        observer.reset()
    first, u, rows = sensing.x0 if sensing else x, design.first_input, []
    for t in (period * np.arange(_STEPS)).astype(digits).tolist():
        seen = (sensing.read(x, t) if sensing else x).astype(digits).astype(float)
        u = controller(observer(seen, u, t) if observer else seen, t)
        rows.append((t, seen, u))
        rate = plant.evaluate(x, u, t)
        x = rate if model.is_map else _flow(design, rate, x, u, period)
    times, seen, inputs = map(np.array, zip(*rows, strict=True))
    return Samples(times, seen, inputs, first, design.settings.horizon is not None)
