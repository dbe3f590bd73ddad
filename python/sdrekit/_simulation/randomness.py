"""Finds a function of time that draws random numbers, and so is no function."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._plants.model import Model
from .._support.arrays import Array
from .._support.errors import warn
from .experiment import Experiment
from .loop import Loop
from .run import Run

Signal: TypeAlias = Callable[[float, Array, Array], Array]

_MOST_PROBES, _STEPS_PER_PROBE = 32, 32
# A function that iterates from its last result repeats itself to about this.
_REPEATABILITY = 1e-6


def _at_time(function: Any, t: float, _x: Array, _u: Array) -> Array:
    return np.array(function([t], t))


def _list_signals(experiment: Experiment, loop: Loop) -> dict[str, Signal]:
    """An observer's noise is meant to be random. The plant's rate includes the rest, so is last."""
    settings, plant = experiment.settings, experiment.plant
    of_time = {
        "disturbance": experiment.disturbance,
        **{name: getattr(settings, name) for name in ("reference", "trajectory", "feedforward")},
        **{f"parameters[{name}]": value for name, value in experiment.parameters.items()},
    }
    signals: dict[str, Signal] = {
        name: functools.partial(_at_time, f) for name, f in of_time.items() if callable(f)
    }
    if plant is None and experiment.model.uses_time and not experiment.model.native:
        signals["problem"] = loop.rate
    elif plant is not None and not (isinstance(plant, Model) and plant.native):
        signals["plant"] = loop.rate
    return signals


def warn_of_randomness(experiment: Experiment, loop: Loop, run: Run) -> None:
    """Asks each function twice at some times of a finished run, which that cannot change."""
    if experiment.native or not len(run.t) or not (signals := _list_signals(experiment, loop)):
        return
    count = min(2 + experiment.clock.steps // _STEPS_PER_PROBE, _MOST_PROBES)
    rows = np.linspace(0, len(run.t) - 1, count).astype(int)
    times = np.linspace(0, run.t[-1], count)
    for name, signal in signals.items():
        for t, k in zip(times, rows, strict=True):
            if _gives_two_values(signal, float(t), run.x[k], run.u[k]):
                warn(
                    f"{name} gives two values at t = {t:.6g}, as it does if it draws random "
                    "numbers. Their effect then depends on dt and on how often it is called. For "
                    "white noise on the state, use diffusion= and seed="
                )
                return


def _gives_two_values(signal: Signal, t: float, x: Array, u: Array) -> bool:
    # A function may refuse a time that it has seen, as one that reads from an iterator does.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        first, second = signal(t, x, u), signal(t, x, u)
        return bool((np.abs(first - second) > _REPEATABILITY * np.abs(first)).any())
    return False
