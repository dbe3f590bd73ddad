"""SciPy's linear interpolators, `interp1d` and `RegularGridInterpolator`, at traced points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import find_traced, objects, sample, traced, typed
from .scalars import Traced, where

_OF_GRID = "grid", "values", "method", "bounds_error", "fill_value"
_OF_LINE = "x", "y", "_kind", "bounds_error", "fill_value"
SETTINGS = {"RegularGridInterpolator": _OF_GRID, "interp1d": _OF_LINE}
"""By the name of the class: the attributes on which its values depend."""


def _interpolate(grid: Sequence[Any], values: Any, point: Sequence[Any]) -> Any:
    """The first axis of the values goes first. The end pieces go on beyond the knots."""
    for knots, v in zip(grid, point, strict=True):
        piece = knots[-2], knots[-1], values[-2], values[-1]
        for k in reversed(range(len(knots) - 2)):
            own = knots[k], knots[k + 1], values[k], values[k + 1]
            is_here = v < knots[k + 1]
            piece = tuple(np.where(is_here, *pair) for pair in zip(own, piece, strict=True))
        low, high, below, above = piece
        values = below + (v - low) / (high - low) * (above - below)
    return objects(values).item()


class Interpolator:
    """Stands for one. `read` gives the stand-in of an attribute, and watches it."""

    def __init__(self, real: Any, read: Callable[[str], Any]) -> None:
        self._real = real
        grid, self._values, self._method, self._raises, self._fill = map(
            read, SETTINGS[type(real).__name__]
        )
        self._is_line = not isinstance(grid, tuple)
        self._grid = [grid] if self._is_line else list(grid)

    @classmethod
    def built(cls, kind: type, args: Any, options: dict[str, Any]) -> "Interpolator":
        """One that the function makes for itself."""
        if (found := find_traced((args, tuple(options.values())))) is not None:
            found.trace.refuse(f"the table of {kind.__name__} is not constant")
        real = kind(*sample(args), **{name: sample(value) for name, value in options.items()})
        return cls(real, lambda name: getattr(real, name))

    def __call__(self, points: Any) -> Any:
        if (found := find_traced(points)) is None:
            return traced(self._real(sample(points)))
        tables = [sample(array) for array in (*self._grid, self._values)]
        is_plain = all(v.dtype == np.float64 or v.dtype.kind == "i" for v in tables)
        is_plain &= all(len(v) > 1 and (np.diff(v) > 0).all() for v in tables[:-1])
        is_plain &= tables[-1].ndim == len(self._grid) and np.isfinite(tables[-1]).all()
        if self._method != "linear" or not is_plain:
            found.trace.refuse("only linear interpolation of single float64 values has a graph")
        if isinstance(points, tuple) and not self._is_line:
            points = np.stack(np.broadcast_arrays(*(typed(v, np.float64) for v in points)), -1)
            shape = points.shape[:-1] if points.ndim > 1 else ()
        else:
            shape = np.shape(points) if self._is_line else np.shape(points)[:-1] or (-1,)
        rows = typed(points, np.float64).reshape(-1, len(self._grid))
        return typed([self._at(found, list(row)) for row in rows], np.float64).reshape(shape)

    def _at(self, found: Traced, point: list[Any]) -> Any:
        grid = [typed(knots, np.float64) for knots in self._grid]
        value = _interpolate(grid, typed(self._values, np.float64), point)
        fills = self._fill if isinstance(self._fill, tuple) else (self._fill, self._fill)
        for knots, v in zip(grid, point, strict=True):
            for is_beyond, fill in zip((v < knots[0], v > knots[-1]), fills, strict=True):
                if self._raises:
                    error = ValueError("a point is out of the bounds of the table")
                    found.trace.require_branches().fail_where(is_beyond, error)
                elif fill is not None and not isinstance(fill, str):
                    value = where(is_beyond, np.asarray(sample(fill), np.float64).item(), value)
        return value
