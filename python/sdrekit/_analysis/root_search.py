"""The root nearest to 0 of a scalar function that has poles and gaps."""

import itertools
import math
from collections.abc import Callable

import numpy as np

# The scan covers unit·2^k on both sides.
_OCTAVES = range(-6, 13)
_SUBDIVISIONS = 7


class _Gap(Exception):
    """The function has no value here."""


class _Samples:
    def __init__(self, function: Callable[[float], float], at_zero: float) -> None:
        self._function = function
        self.values = {0.0: at_zero}

    def __call__(self, point: float) -> float:
        if point not in self.values:
            self.values[point] = self._function(point)
        return self.values[point]

    def strictly(self, point: float) -> float:
        if math.isnan(value := self(point)):
            raise _Gap
        return value

    def defined(self) -> list[float]:
        return sorted(point for point, value in self.values.items() if not math.isnan(value))


def _root_between(
    samples: _Samples, near: float, far: float, zero: float, depth: int = 1
) -> float | None:
    """A sign change may be a pole or span a gap; then the pieces are tried, nearest first."""
    from scipy.optimize import brentq

    if not samples(near) * samples(far) <= 0:
        return None
    try:
        root = float(
            brentq(samples.strictly, near, far, xtol=1e-14 * abs(far), maxiter=60, disp=False)
        )
        if abs(samples.strictly(root)) <= zero:
            return root
    except _Gap:
        pass
    if depth > 0:
        grid = np.linspace(near, far, _SUBDIVISIONS + 1).tolist()
        for a, b in itertools.pairwise(p for p in grid if not math.isnan(samples(p))):
            if (piece := _root_between(samples, a, b, zero, depth - 1)) is not None:
                return piece
    return None


def search_line(
    function: Callable[[float], float], at_zero: float, unit: float, zero: float
) -> tuple[float, float]:
    """A point and its value: a root if one is found, else the least |function|. NaN marks a gap."""
    from scipy.optimize import minimize_scalar

    if abs(at_zero) <= zero:
        return 0.0, at_zero
    samples = _Samples(function, at_zero)
    reached = {1.0: 0.0, -1.0: 0.0}
    for octave in _OCTAVES:
        roots = []
        for side, near in list(reached.items()):
            far = side * unit * 2.0**octave
            if not math.isnan(samples(far)):
                reached[side] = far
                roots.append(_root_between(samples, near, far, zero))
        if found := [root for root in roots if root is not None]:
            root = min(found, key=abs)
            return root, samples(root)

    # Two roots may hide between samples, so the dip is followed through zero.
    points = samples.defined()
    best = min(range(len(points)), key=lambda k: abs(samples(points[k])))
    low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
    sign, ceiling = math.copysign(1.0, samples(points[best])), 1e3 * abs(at_zero)
    if low < high:
        dip = minimize_scalar(
            lambda point: float(np.nan_to_num(sign * samples(float(point)), nan=ceiling)),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-7 * (high - low), "maxiter": 40},
        )
        hidden = _root_between(samples, points[best], float(dip.x), zero)
        if hidden is not None:
            return hidden, samples(hidden)
    point = min(samples.defined(), key=lambda point: abs(samples(point)))
    return point, samples(point)
