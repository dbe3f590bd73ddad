"""A controller as a block of python-control."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._plants.model import Model
from .._settings.settings import Settings
from .._support.arrays import Array
from .._support.errors import import_extra


def system_from_controller(
    continuous: Callable[[float, Any, Any], tuple[Array, Array]],
    settings: Settings,
    model: Model,
    sizes: tuple[int, int],
    signals: dict[str, Any],
) -> Any:
    control = import_extra("control", "control")
    n, m = sizes
    integrators = settings.integrators(n)
    is_timed, period = settings.needs_time(model), model.sample_time

    # An interconnection evaluates each point several times, and takes any change in the answer,
    # however small, for an algebraic loop.
    @functools.lru_cache(maxsize=8)
    def evaluate(
        t: float, x: tuple[float, ...], integral: tuple[float, ...]
    ) -> tuple[Array, Array]:
        return continuous(t, x, integral)

    def part(which: int) -> Any:
        def function(t: float, integral: Array, x: Array, params: object) -> Array:
            time = t if is_timed else 0.0
            value = evaluate(time, tuple(np.ravel(x)), tuple(np.ravel(integral)))[which]
            return np.ravel(integral) + period * value if which and period else value.copy()

        return function

    options = {
        "name": "sdre",
        "inputs": [f"x[{i}]" for i in range(n)],
        "outputs": [f"u[{j}]" for j in range(m)],
        **({"dt": period} if period else {}),
        **signals,
    }
    if integrators:
        options["states"] = [f"integral[{k}]" for k in range(integrators)]
    return control.nlsys(part(1) if integrators else None, part(0), **options)
