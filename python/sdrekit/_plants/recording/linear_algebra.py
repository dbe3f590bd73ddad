"""Products and solves of object arrays that hold traced numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .scalars import Traced, apply, where

Objects: TypeAlias = NDArray[Any]


def _is_zero(value: Any) -> bool:
    return value.node == 0 if isinstance(value, Traced) else bool(value == 0)


def matmul(a: Objects, b: Objects) -> Any:
    """A large constant matrix costs only its non-zero entries."""
    if a.ndim != 2 or b.ndim != 1 or a.shape[1] != len(b) or a.size < 100:
        return np.matmul(a, b)
    result = np.empty(len(a), object)
    result[:] = [
        sum((entry * b[j] for j, entry in enumerate(row) if not _is_zero(entry)), 0.0)
        for row in a.tolist()
    ]
    return result


def _require_square(matrix: Objects) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise np.linalg.LinAlgError(f"a square matrix is needed, got shape {matrix.shape}")


def _triangulate(rows: list[list[Any]]) -> Any:
    """Gaussian elimination in place, with each exchange of rows a selection. Returns their sign."""
    sign: Any = 1.0
    for k, top in enumerate(rows):
        for row in rows[k + 1 :]:
            if _is_zero(row[k]):
                continue
            if _is_zero(top[k]) or not any(isinstance(v, Traced) for v in (top[k], row[k])):
                swaps: Any = _is_zero(top[k]) or abs(row[k]) > abs(top[k])
            else:
                swaps = apply("is_pivot", row[k], top[k])
            sign = where(swaps, -sign, sign)
            for j in range(k, len(row)):
                top[j], row[j] = where(swaps, row[j], top[j]), where(swaps, top[j], row[j])
        for row in rows[k + 1 :]:
            if not _is_zero(row[k]):
                factor = row[k] / top[k]
                row[k + 1 :] = [
                    v - factor * w for v, w in zip(row[k + 1 :], top[k + 1 :], strict=True)
                ]
    return sign


def _eliminate(matrix: Objects, right: Objects) -> Objects:
    rows = np.hstack([matrix, right]).tolist()
    _triangulate(rows)
    order = len(rows)
    table = np.array(rows, object)
    solution = table[:, order:]
    for k in reversed(range(order)):
        known = sum(table[k, j : j + 1] * solution[j] for j in range(k + 1, order))
        solution[k] = (solution[k] - known) * np.array([1.0 / table[k, k]], object)
    return solution


def _along(value: Any, source: Any) -> Any:
    return apply("along", value, source) if Traced in (type(value), type(source)) else value


_each_along = np.frompyfunc(_along, 2, 1)


def solve(matrix: Objects, right: Objects) -> Objects:
    """M⁻¹b, whose derivative is M⁻¹(db − dM·x) on the same factors, not that of each step."""
    _require_square(matrix)
    if right.ndim not in (1, 2) or len(right) != len(matrix):
        raise ValueError(f"solve needs {len(matrix)} rows on the right, got shape {right.shape}")
    columns = right.reshape(len(matrix), -1)
    fixed = _each_along(matrix, 0.0)
    solution = _eliminate(fixed, _each_along(columns, 0.0))
    change = _eliminate(fixed, columns - matrix @ solution)
    result: Objects = _each_along(solution, change)
    return result.reshape(right.shape)


def inverse(matrix: Objects) -> Objects:
    return solve(matrix, np.eye(len(matrix)).astype(object))


def determinant(matrix: Objects) -> Any:
    _require_square(matrix)
    if len(matrix) <= 3:  # by minors, which stay finite where the matrix is singular
        minors = (np.delete(matrix[1:], j, axis=1) for j in range(len(matrix)))
        return sum(
            (-1) ** j * matrix[0, j] * (determinant(minor) if minor.size else 1.0)
            for j, minor in enumerate(minors)
        )
    rows = matrix.tolist()
    result = _triangulate(rows)
    for k, row in enumerate(rows):
        result = result * row[k]
    return result


def cross(a: Objects, b: Objects) -> Any:
    if a.shape[-1:] == b.shape[-1:] == (2,):
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if a.shape[-1:] != (3,) or b.shape[-1:] != (3,):
        raise ValueError(f"cross needs vectors of length 3, got shapes {a.shape} and {b.shape}")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead]
