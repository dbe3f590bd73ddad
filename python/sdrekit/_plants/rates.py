"""The rate of a plant at single points."""

from typing import Any

from .._support import _core
from .._support.arrays import Array
from .model import Model


class Rates:
    """Keeps the core's plant from call to call, since it takes far longer to build than to use."""

    def __init__(self) -> None:
        self._idle: list[tuple[tuple[Any, ...], _core.Plant]] = []

    def __reduce__(self) -> Any:
        return type(self), ()

    def evaluate(self, model: Model, x: Array, u: Array, t: float) -> Array:
        try:
            (a, b, mass, n), plant = self._idle.pop()  # so that no other thread has it
            is_current = a is model.A and b is model.B and mass is None and n == x.size
        except IndexError:
            is_current = False
        if not is_current:
            plant = model.plant(x.size, u.size)
        rate = plant.evaluate(x, u, t)
        self._idle.append(((model.A, model.B, model.mass, x.size), plant))
        return rate
