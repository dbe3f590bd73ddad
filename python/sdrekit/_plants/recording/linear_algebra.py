"""Products and solves of object arrays that hold traced numbers."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .kinds import TRUTH
from .scalars import Traced, apply, where

Objects: TypeAlias = NDArray[Any]
# Minors have exact slopes where a matrix is singular, but their number doubles with each row.
_LARGEST_BY_MINORS = 6


def _is_zero(value: Any) -> bool:
    return value.node == 0 if isinstance(value, Traced) else bool(value == 0)


def matmul(a: Objects, b: Objects) -> Any:
    """A large constant matrix costs only its non-zero entries."""
    if a.ndim != 2 or b.ndim != 1 or a.shape[1] != len(b) or a.size < 100:
        return np.matmul(a, b) + 0  # a sum starts at +0
    result = np.empty(len(a), object)
    skipped = 0 * sum(b)  # which the graph folds, though a test for NaN still sees it
    result[:] = [
        sum((entry * b[j] for j, entry in enumerate(row) if not _is_zero(entry)), 0 + skipped)
        for row in a.tolist()
    ]
    return result


def _require_square(matrix: Objects) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise np.linalg.LinAlgError(f"a square matrix is needed, got shape {matrix.shape}")


class _Elimination:
    """Gaussian elimination with partial pivoting, in which each exchange of rows is a selection."""

    def __init__(self, matrix: Objects, *, may_be_singular: bool = False) -> None:
        self.upper: list[list[Any]] = matrix.tolist()
        self.sign: Any = 1.0
        self._steps: list[tuple[Callable[..., None], int, int, Any]] = []
        rows = self.upper
        for k, top in enumerate(rows):
            below = [i for i in range(k + 1, len(rows)) if not _is_zero(rows[i][k])]
            for i in below:
                swaps = _is_better_pivot(rows[i][k], top[k])
                self.sign = where(swaps, -self.sign, self.sign)
                _exchange(top, rows[i], swaps, k)
                self._steps.append((_exchange, k, i, swaps))
            for i in (i for i in below if not _is_zero(rows[i][k])):
                factor = rows[i][k] / top[k]
                factor = where(top[k] == 0, 0.0, factor) if may_be_singular else factor
                _subtract(top, rows[i], factor, k + 1)
                self._steps.append((_subtract, k, i, factor))

    def solve(self, right: Objects) -> Objects:
        rows = right.tolist()
        for step, k, i, amount in self._steps:
            step(rows[k], rows[i], amount, 0)
        for k, upper in reversed(list(enumerate(self.upper))):
            inverse = 1.0 / upper[k]
            for column, entry in enumerate(rows[k]):
                known = sum(upper[j] * rows[j][column] for j in range(k + 1, len(rows)))
                rows[k][column] = (entry - known) * inverse
        return np.array(rows, object)


def _is_better_pivot(entry: Any, pivot: Any) -> Any:
    if _is_zero(pivot) or Traced not in (type(entry), type(pivot)):
        return _is_zero(pivot) or abs(entry) > abs(pivot)
    return apply("is_pivot", entry, pivot, kinds=TRUTH)


def _exchange(top: list[Any], row: list[Any], swaps: Any, first: int) -> None:
    for j in range(first, len(row)):
        top[j], row[j] = where(swaps, row[j], top[j]), where(swaps, top[j], row[j])


def _subtract(top: list[Any], row: list[Any], factor: Any, first: int) -> None:
    for j in range(first, len(row)):
        row[j] = row[j] - factor * top[j]


def _along(value: Any, source: Any) -> Any:
    return apply("along", value, source) if Traced in (type(value), type(source)) else value


_each_along = np.frompyfunc(_along, 2, 1)


def solve(matrix: Objects, right: Objects) -> Objects:
    """M⁻¹b, whose derivative is M⁻¹(db − dM·x) on the same factors, not that of each step."""
    _require_square(matrix)
    if right.ndim not in (1, 2) or len(right) != len(matrix):
        raise ValueError(f"solve needs {len(matrix)} rows on the right, got shape {right.shape}")
    columns = right.reshape(len(matrix), -1)
    fixed = _Elimination(_each_along(matrix, 0.0))
    solution = fixed.solve(_each_along(columns, 0.0))
    change = fixed.solve(columns - matrix @ solution)
    result: Objects = _each_along(solution, change)
    return result.reshape(right.shape)


def determinant(matrix: Objects) -> Any:
    _require_square(matrix)
    rows = matrix.tolist()

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Any:
        """Of the last rows."""
        terms = (
            (-1.0) ** k * rows[-len(columns)][j] * minor(columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
        )
        return sum(terms) if columns else 1.0

    if len(rows) <= _LARGEST_BY_MINORS:
        return minor(tuple(range(len(rows))))
    elimination = _Elimination(matrix, may_be_singular=True)
    return math.prod((row[k] for k, row in enumerate(elimination.upper)), start=elimination.sign)
