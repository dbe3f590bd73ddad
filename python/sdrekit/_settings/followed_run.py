"""A run as a trajectory to follow."""

import dataclasses
from typing import Any, Protocol

import numpy as np

from .._support.arrays import Array


class Followed(Protocol):
    """A run or a plan."""

    @property
    def t(self) -> Array: ...
    @property
    def x(self) -> Array: ...
    @property
    def u(self) -> Array: ...


@dataclasses.dataclass(frozen=True)
class Series:
    """A function of t, from its values at some times. Beyond them it keeps the nearest."""

    t: Array
    values: Array
    is_held: bool = False
    """Else it is linear in between."""

    def __call__(self, t: float) -> Array:
        place = float(np.interp(t, self.t, np.arange(len(self.t))))
        k = min(int(place + 1e-9), len(self.t) - 1)  # round-off does not put a time before itself
        value: Array = self.values[k]
        if self.is_held or k + 1 == len(self.t):
            return value
        following: Array = self.values[k + 1]
        return value + (place - k) * (following - value)


def unpack_run(options: dict[str, Any]) -> None:
    """Replaces a run or a plan that is given as `trajectory` by its states and its inputs."""
    run = options.get("trajectory")
    if callable(run) or not all(hasattr(run, name) for name in "txu"):
        return
    t, x, u = (np.array(getattr(run, name), np.float64) for name in "txu")
    if not len(t) or not (np.isfinite(x).all() and np.isfinite(u).all()):
        raise ValueError("trajectory must be a run with some times and finite values")
    options["trajectory"] = Series(t, x)
    if options.get("feedforward") is None:
        options["feedforward"] = Series(t, u, is_held=True)
