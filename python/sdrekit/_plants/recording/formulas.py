"""Formulas for the functions whose own code cannot run on traced numbers.

Each gets an example of its result, and then only the arguments that it models.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from . import linear_algebra
from .arrays import choose, counted, each, find_traced, objects, sample, typed
from .rules import as_float
from .scalars import Traced, apply


def _floats(value: Any) -> Any:
    return typed(value, np.float64)


def _full(example: Any, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(objects(fill_value), example.shape).copy()


def _where(example: Any, condition: Any, a: Any, b: Any) -> Any:
    return choose(condition, a, b, example.dtype.type)


def _select(example: Any, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(example, condition, choice, default)
    return default


def _clip(
    _: Any, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    for bound, limit in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else limit(a, bound)
    return objects(a).copy()


def _round(example: Any, a: Any, decimals: int = 0) -> Any:
    if example.dtype.kind != "f" and decimals >= 0:
        return objects(a).copy()
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _nan_to_num(
    example: Any, x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    if example.dtype.kind != "f":
        return objects(x).copy()
    largest = np.finfo(example.dtype).max
    ends = largest if posinf is None else posinf, -largest if neginf is None else neginf
    result = _where(example, np.isnan(x), nan, x)
    for sign, end in zip((1.0, -1.0), ends, strict=True):
        result = _where(example, np.isinf(x) & (sign * x == np.inf), end, result)
    if not copy:
        x[...] = result
    return result if copy else x


def _sinc(_: Any, x: Any) -> Any:
    return each(
        lambda v: apply("sinc", np.pi * as_float(v), 0) if type(v) is Traced else np.sinc(v),
        objects(x),
    )


def _interp(example: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = map(_floats, (x, xp, fp))
    is_finite = np.isfinite(sample(xp)).all() and np.isfinite(sample(fp)).all()
    if find_traced(xp) is not None or not is_finite or (np.diff(sample(xp)) < 0).any():
        raise TypeError("interp needs a finite table, whose xp is constant and does not decrease")
    result = fp[-1] if right is None else _where(example, x <= xp[-1], fp[-1], right)
    for k in reversed(range(len(xp) - 1)):
        if xp[k] != xp[k + 1]:
            line = fp[k] + (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) * (x - xp[k])
            result = _where(example, x < xp[k + 1], line, result)
    result = _where(example, x < xp[0], fp[0] if left is None else left, result)
    return _where(example, np.isnan(x) & (len(xp) > 1), x, result)


def count_below(knots: Any, x: Any, is_below: Callable[[Any], Any]) -> Any:
    """How many of some sorted constants pass a test against x."""
    if find_traced(knots) is not None or not (np.diff(np.asarray(sample(knots), float)) >= 0).all():
        raise TypeError("a search needs constants that do not decrease")
    zero = np.zeros(np.shape(x), np.int64)[()]
    return sum((1 * is_below(knot) for knot in np.asarray(sample(knots), float)), zero)


def _searchsorted(_: Any, a: Any, v: Any, side: str = "left") -> Any:
    """A NaN comes last."""
    is_at_or_above = np.greater_equal if side == "left" else np.greater
    return count_below(a, v, lambda knot: np.logical_not(is_at_or_above(knot, v)))


def _digitize(example: Any, x: Any, bins: Any, right: bool = False) -> Any:
    return _searchsorted(example, bins, x, "left" if right else "right")


def _norm(_: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, is_of_vectors = _floats(x), np.ndim(x) == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and is_of_vectors):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if not is_of_vectors or not ord > 0:
        raise ValueError(f"the norm of order {ord} has no graph")
    if ord == np.inf:
        return np.max(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _solve(
    _: Any, a: Any, b: Any, *, lower: bool = False, assume_a: Any = None, check_finite: Any = True
) -> Any:
    matrix = objects(_floats(a))
    if assume_a in ("sym", "symmetric", "her", "hermitian", "pos", "positive definite"):
        # LAPACK reads one triangle.
        is_read = np.tri(len(matrix), dtype=bool)
        matrix = np.where(is_read if lower else is_read.T, matrix, matrix.T)
    elif assume_a not in (None, "gen", "general"):
        raise ValueError(f"solve has no graph for assume_a={assume_a!r}")
    return linear_algebra.solve(matrix, objects(_floats(b)))


def _inverse(_: Any, a: Any) -> Any:
    return linear_algebra.solve(objects(_floats(a)), np.eye(len(a)).astype(object))


def _determinant(_: Any, a: Any) -> Any:
    return linear_algebra.determinant(objects(_floats(a)))


def _cross(_: Any, a: Any, b: Any) -> Any:
    a, b = counted(a), counted(b)
    if a.shape[-1:] == b.shape[-1:] == (2,):
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if a.shape[-1:] != (3,) or b.shape[-1:] != (3,):
        raise ValueError(f"cross needs vectors of length 3, got shapes {a.shape} and {b.shape}")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]


_OF_MATRICES: dict[Any, Callable[..., Any]] = {
    getattr(module, name): formula
    for module in (np.linalg, scipy.linalg)
    for name, formula in (("solve", _solve), ("inv", _inverse), ("det", _determinant))
}
NEED_FULL_RANK = {*_OF_MATRICES}
OWN: dict[Any, Callable[..., Any]] = {
    **_OF_MATRICES,
    np.full: _full,
    np.full_like: _full,
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.nan_to_num: _nan_to_num,
    np.sinc: _sinc,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.linalg.norm: _norm,
    scipy.linalg.norm: _norm,
    np.cross: _cross,
    getattr(np.linalg, "cross", np.cross): _cross,
}
