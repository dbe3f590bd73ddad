"""Turns what users pass into float64 arrays, or says what is wrong with it."""

import math
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _core
from .memory import require_memory

Array: TypeAlias = NDArray[np.float64]
MatrixLike: TypeAlias = ArrayLike | Sequence[Any] | scipy.sparse.sparray | scipy.sparse.spmatrix


def declared_shape(value: object) -> tuple[int, ...]:
    """The shape that an array or sparse matrix carries, with no conversion; else ()."""
    shape = getattr(value, "shape", ())
    return shape if isinstance(shape, tuple) else ()


def _as_numeric(name: str, value: Any) -> NDArray[Any]:
    if (shape := declared_shape(value)) and math.prod(shape) > 10**6:
        require_memory(math.prod(shape), f"{name} of shape {shape}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must have a value in every entry, got a masked array")
    is_sparse: bool = scipy.sparse.issparse(value)
    try:
        array = np.asarray(value.toarray() if is_sparse else value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, got rows of unequal shape") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, got complex values")
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O" and not any(isinstance(v, str | None) for v in array.flat):
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError, OverflowError):
            pass
    got = f"dtype {array.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
    raise TypeError(f"{name} must hold real numbers, got {got}")


def as_real(name: str, value: object, *, finite: bool = True) -> Array:
    """A new, non-empty float64 array of any shape."""
    with np.errstate(over="ignore"):
        array = np.array(_as_numeric(name, value), dtype=np.float64, order="C")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, got shape {array.shape}")
    if finite and not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        got = "NaN" if np.isnan(array[index]) else "infinity"
        raise ValueError(f"{name} must be finite, got {got}" + (f" at {index}" if index else ""))
    return array


def _shape_error(name: str, expected: str, array: Array, hint: str = "") -> ValueError:
    return ValueError(f"{name} must {expected}, got shape {array.shape}{hint}")


def _has_matrix_axes(array: Array, stacked: bool) -> bool:
    return array.ndim >= 2 if stacked else array.ndim == 2


def as_square(name: str, value: object, n: int | None = None, *, stacked: bool = False) -> Array:
    array = as_real(name, value)
    if array.size == 1 and array.ndim < 2:
        array = array.reshape(1, 1)
    if not _has_matrix_axes(array, stacked) or array.shape[-1] != array.shape[-2]:
        raise _shape_error(name, "be a square matrix", array)
    if n is not None and array.shape[-1] != n:
        raise _shape_error(name, f"have shape {(n, n)}", array)
    return array


def fit_columns(
    name: str, array: Array, n: int | None, m: int | None = None, *, stacked: bool = False
) -> Array:
    """An n×m matrix such as B. One axis is a column, or a row if n is 1."""
    fitted = array
    if array.ndim < 2:
        fitted = array.reshape(1, -1) if n == 1 else array.reshape(-1, 1)
    if not _has_matrix_axes(fitted, stacked):
        raise _shape_error(name, "be a matrix", array)
    transposed = fitted.shape[-1] == n != fitted.shape[-2] and m in (None, fitted.shape[-2])
    hint = ". It looks transposed: a row is a state, and a column an input" if transposed else ""
    if m is not None and n is not None and fitted.shape[-2:] != (n, m):
        raise _shape_error(name, f"have shape {(n, m)}", array, hint)
    if n is not None and fitted.shape[-2] != n:
        raise _shape_error(name, f"have {n} rows, one per state", array, hint)
    if m is not None and fitted.shape[-1] != m:
        raise _shape_error(name, f"have {m} columns, one per input", array)
    return fitted


def is_scalar(array: Array) -> bool:
    return array.size == 1 and array.ndim <= 2


def fit_weight(name: str, array: Array, n: int, *, stacked: bool = False) -> Array:
    """An n×n matrix such as Q. A scalar is that multiple of the identity."""
    if is_scalar(array):
        array = array.reshape(1, 1)
    if _has_matrix_axes(array, stacked) and array.shape[-2:] == (1, 1):
        return array * np.eye(n)
    if not _has_matrix_axes(array, stacked) or array.shape[-2:] != (n, n):
        hint = "; for a diagonal use numpy.diag" if array.shape == (n,) else ""
        raise _shape_error(name, f"be a scalar or have shape {(n, n)}", array, hint)
    return array


def require_symmetric(name: str, matrix: Any, source: object, find_asymmetry: Any) -> None:
    """To half the digits of the precision that `source` came in."""
    tolerance = 1e-4 if getattr(source, "dtype", None) in (np.float32, np.float16) else 1e-8
    if entry := find_asymmetry(matrix, tolerance):
        i, j = entry
        raise ValueError(
            f"{name} must be symmetric, got {name}[{i}, {j}] = {matrix[i, j]:.9g} and "
            f"{name}[{j}, {i}] = {matrix[j, i]:.9g}"
        )


def symmetrised(name: str, array: Array, source: object) -> Array:
    """The symmetric part, if the rest is round-off in the precision that `source` came in."""
    transposed = np.swapaxes(array, -1, -2)
    uneven = (array != transposed).any(axis=(-1, -2))
    if not uneven.any():
        return array
    for member in array[uneven]:
        require_symmetric(name, member, source, _core.find_asymmetry)
    return 0.5 * array + 0.5 * transposed


def as_weight(name: str, value: object, n: int, *, stacked: bool = False) -> Array:
    return symmetrised(name, fit_weight(name, as_real(name, value), n, stacked=stacked), value)


def is_semidefinite(matrix: Array) -> bool:
    """Round-off in it is covered by a fraction of its own diagonal."""
    slack = np.where(matrix.any(axis=0), 1e-10 * np.abs(np.diag(matrix)), 1.0)
    return bool(scipy.linalg.lapack.dpotrf(matrix + np.diag(slack))[1] == 0)


def fit_vector(name: str, array: Array, n: int | None = None) -> Array:
    """A row, a column or one axis, as one axis."""
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise _shape_error(name, "be a vector" + (f" of length {n}" if n else ""), array)
    if n is not None and array.size != n:
        raise _shape_error(name, f"have length {n}", array)
    return array.reshape(-1)


def as_vector(name: str, value: object, n: int | None = None) -> Array:
    return fit_vector(name, as_real(name, value), n)


def as_states(name: str, value: object, n: int | None) -> Array:
    """One state per row. A single state is accepted too."""
    array = as_real(name, value)
    if array.ndim == 3 and 1 in array.shape[1:]:  # a list of columns or rows
        array = array.reshape(len(array), -1)
    elif array.ndim < 2 or (array.shape == (n, 1) and n != 1):
        array = array.reshape(-1, 1) if n == 1 else array.reshape(1, -1)
    if array.ndim != 2 or n not in (None, array.shape[1]):
        raise _shape_error(name, f"have one state per row, shape (count, {n or 'n'})", array)
    return array


def as_number(name: str, value: object) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    array = as_real(name, value)
    if array.size != 1:
        raise _shape_error(name, "be one number", array)
    return float(array.item())


def as_positive(name: str, value: object) -> float:
    number = as_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def as_tolerance(name: str, value: object) -> float:
    if (tolerance := as_positive(name, value)) >= 1:
        raise ValueError(f"{name} is a relative residual and must be below 1, got {tolerance:g}")
    return tolerance


def as_count(name: str, value: object, least: int = 1) -> int:
    number = as_number(name, value)
    if number < least or number != int(number):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {number:g}")
    return int(number)


def as_list(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def as_indices(name: str, value: Any, n: int, names: Sequence[str] | None) -> list[int]:
    """Distinct states, each by its index or its name."""
    indices = []
    for item in as_list(value):
        is_index = (
            isinstance(item, int | np.integer) and not isinstance(item, bool) and -n <= item < n
        )
        if not is_index and not (isinstance(item, str) and item in (names or ())):
            choices = f" or names among {', '.join(names)}" if names else ""
            raise ValueError(f"{name} must be indices of states below {n}{choices}, got {item!r}")
        indices.append(int(item) % n if is_index else list(names or ()).index(item))
    return list(dict.fromkeys(indices))


def as_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
