"""Where an f(x, u) that has no graph clips its input, from its values alone."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .parameters import Context
from .recording.probes import quietly

_Section = Callable[[float], Array]
"""f as a function of one input."""

# Beyond any clip, and the halvings that come from there to the round-off of a small bound.
_FAR, _HALVINGS = 1e15, 130
# Of the states at which f is tried. A bound that is not the same at all of them is no limit.
_SCALES = (0.01, 1.0, -1.0, 5.0, -5.0, 30.0, 400.0)


def _find_corner(section: _Section, side: float) -> float | None:
    """From where on f is flat: infinity if nowhere, and None if it shows nothing."""
    outer, flat = side * _FAR, section(2 * side * _FAR)
    if not np.array_equal(section(outer), flat):
        return side * math.inf if np.isfinite(section(1.0)).all() else None
    inner = next((u for u in (0.0, -outer) if not np.array_equal(section(u), flat)), None)
    if inner is None:
        return None
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        if middle in (inner, outer):
            break
        inner, outer = (inner, middle) if np.array_equal(section(middle), flat) else (middle, outer)
    # A clip is continuous, and the edge of the domain or a relay is none.
    return outer if np.allclose(section(inner), flat, rtol=1e-9, atol=0) else side * math.inf


def _find_bound(sections: list[_Section], side: float) -> float:
    found = []
    for section in sections:
        if (corner := _find_corner(section, side)) == side * math.inf:
            return side * math.inf
        found += [] if corner is None else [(side * corner, section)]
    if len(found) < 2:
        return side * math.inf
    inmost, outmost = (side * pick(corner for corner, _ in found) for pick in (min, max))

    def is_flat_to(u: float) -> bool:
        return all(np.allclose(f(u), f(outmost), rtol=1e-9, atol=0) for _, f in found)

    if not is_flat_to(inmost):
        return side * math.inf
    # Round-off in f hides an input beside 0.
    return 0.0 if is_flat_to(100 * outmost) and is_flat_to(-100 * outmost) else outmost


def probe_ranges(
    joint: _core.MatrixFunction, n: int, m: int, context: Context
) -> tuple[tuple[float, float], ...]:
    """`joint` is f of the vector (x, u). The time and the parameters vary with the state."""
    rng = np.random.default_rng(0)

    def read(point: Array, conditions: _core.Conditions, place: int, u: float) -> Array:
        point[place] = u
        try:
            return joint(point, conditions)
        except Exception:
            return np.full((n, 1), np.nan)

    def sections(j: int) -> list[_Section]:
        return [
            functools.partial(
                read,
                rng.uniform(0.5, 1.0, n + m) * np.repeat([scale, 1.0], [n, m]),
                context.conditions(abs(scale), context.parameters.defaults * rng.uniform(0.9, 1.0)),
                n + j,
            )
            for scale in _SCALES
        ]

    with quietly():
        found = [[_find_bound(sections(j), side) for side in (-1.0, 1.0)] for j in range(m)]
    return tuple((low, high) if low < high else (-math.inf, math.inf) for low, high in found)
