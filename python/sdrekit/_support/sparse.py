"""Checks of matrices that are to stay sparse."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from . import _core
from .arrays import (
    Array,
    as_real,
    as_square,
    as_weight,
    declared_shape,
    fit_columns,
    is_scalar,
    require_symmetric,
)

Sparse: TypeAlias = Any
"""A `csc_array` of float64. The stubs of its operators lose track of the types."""

# Up to this many rows, a dense matrix costs next to nothing.
_SMALL_ORDER = 200
# With fewer states than this, users' code may count on a problem's matrices being arrays.
SHOWN_SPARSE_ORDER = 10_000


def is_sparse(value: object) -> bool:
    return bool(scipy.sparse.issparse(value))


def stays_sparse(value: object) -> bool:
    shape = declared_shape(value)
    return is_sparse(value) and len(shape) == 2 and shape[0] > _SMALL_ORDER and shape[1] > 0


def as_sparse(name: str, value: Any, *, finite: bool = True) -> Sparse:
    """A copy by columns, in float64, with sorted and distinct entries."""
    if value.dtype.kind not in "biuf":
        got = "complex values" if value.dtype.kind == "c" else f"dtype {value.dtype}"
        raise ValueError(f"{name} must be real, got {got}")
    matrix = scipy.sparse.csc_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if finite and not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = int(np.argmin(np.isfinite(entries.data)))
        got = "NaN" if np.isnan(entries.data[k]) else "infinity"
        raise ValueError(
            f"{name} must be finite, got {got} at ({entries.row[k]}, {entries.col[k]})"
        )
    return matrix


def as_matrix(
    name: str, value: Any, rows: int | None, columns: int | None = None
) -> Array | Sparse:
    """As `fit_columns`, but a large sparse matrix stays so."""
    if not stays_sparse(value):
        return fit_columns(name, as_real(name, value), rows, columns)
    expected = rows or value.shape[0], columns or value.shape[1]
    if value.shape != expected:
        raise ValueError(f"{name} must have shape {expected}, got shape {value.shape}")
    return as_sparse(name, value)


def as_square_matrix(name: str, value: Any, n: int | None = None) -> Array | Sparse:
    if not stays_sparse(value):
        return as_square(name, value, n)
    return as_matrix(name, value, n or value.shape[0], n or value.shape[0])


def as_weight_matrix(name: str, value: Any, n: int) -> Array | Sparse:
    """As `as_weight`, but a large sparse matrix stays so, and a large multiple of I becomes so."""
    if not stays_sparse(value):
        array = as_real(name, value)
        if is_scalar(array) and n > _SMALL_ORDER:
            return diagonal_matrix(np.full(n, array.item()))
        return as_weight(name, value, n)
    matrix = scipy.sparse.csc_array(as_matrix(name, value, n, n))
    require_symmetric(name, matrix, value, _core.find_sparse_asymmetry)
    return as_sparse(name, 0.5 * matrix + 0.5 * matrix.T)


def to_sparse(matrix: Any) -> Sparse:
    """For a matrix that has been checked."""
    result: Sparse = scipy.sparse.csc_array(matrix)
    result.sum_duplicates()
    return result


def build_sparse_constant(name: str, value: Sparse) -> _core.MatrixFunction:
    return _core.matrix_sum(name, value, np.empty((0, 3), np.intp), np.empty(0), [])


def diagonal_matrix(entries: Array) -> Sparse:
    return scipy.sparse.diags_array(entries, format="csc")


def as_dense(name: str, value: Array | Sparse) -> Array:
    """It is refused if it cannot fit."""
    return value if isinstance(value, np.ndarray) else as_real(name, value)
