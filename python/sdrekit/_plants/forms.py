"""Matrix functions of the state, and how each becomes one of the core's."""

import abc
import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_real,
    as_vector,
    fit_columns,
    fit_vector,
    fit_weight,
    symmetrised,
)
from .._support.errors import warn
from .callback import Callback

Shape: TypeAlias = tuple[int, int]
Function: TypeAlias = Callable[[Array], Any]
Fit: TypeAlias = Callable[[str, object, Shape], Array]


class Form(abc.ABC):
    """A matrix function that the core evaluates by itself, at least in part."""

    shape: Shape | None = None
    native = True
    """Whether no Python runs when it is evaluated."""

    @abc.abstractmethod
    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        """A new object of the core, for one thread's use, as a function of n states."""

    def __call__(self, x: MatrixLike) -> Array:
        """The matrix at the state x."""
        state = as_vector("x", x, self._states())
        n = state.size
        return self._build("the function", n, self.shape or (n, n))(state)

    def _states(self) -> int | None:
        """The length of x, where the function fixes it."""
        return None


def fit_matrix(name: str, value: object, shape: Shape) -> Array:
    return fit_columns(name, as_real(name, value, finite=False), *shape)


def fit_column(name: str, value: object, shape: Shape) -> Array:
    return fit_vector(name, as_real(name, value, finite=False), shape[0])


def fit_symmetric(name: str, value: object, shape: Shape) -> Array:
    array = as_real(name, value, finite=False)
    if not np.isfinite(array).all():
        return np.full(shape, np.nan)  # the core reports it, with the state
    return symmetrised(name, fit_weight(name, array, shape[0]), value)


def build_function(
    name: str, value: Array | Function, n: int, shape: Shape, fit: Fit = fit_matrix
) -> _core.MatrixFunction:
    """The core's function for a constant, a form or a Python function, which `fit` checks."""
    if isinstance(value, Form):
        return value._build(name, n, shape)  # noqa: SLF001  (this module's; `MatrixSum` is public)
    if callable(value):
        return _core.python_matrix(
            name, *shape, Callback(name, value, lambda v: fit(name, v, shape))
        )
    return _core.constant(name, value.reshape(shape))


def build_time_function(name: str, value: Array | Callable[[float], Any], rows: int) -> Any:
    """The core's function of the 1-vector (t), for a constant vector or a function of t."""
    if not callable(value):
        return build_function(name, value, 1, (rows, 1))
    return build_function(f"{name}(t)", lambda t: value(float(t[0])), 1, (rows, 1), fit_column)


def is_native(value: object) -> bool:
    return value.native if isinstance(value, Form) else not callable(value)


def compiled_pointer(value: object) -> Any:
    """The ctypes function behind a `numba.cfunc`, a `LowLevelCallable` or itself; else None."""
    if isinstance(value, scipy.LowLevelCallable):
        pointer = compiled_pointer(value.function)
        if pointer is None:
            raise TypeError("a LowLevelCallable must wrap a ctypes function pointer")
        return pointer
    pointer = value if isinstance(value, np.ndarray) else getattr(value, "ctypes", value)
    return pointer if isinstance(pointer, ctypes._CFuncPtr) else None  # type: ignore[attr-defined]


class Compiled(Form):
    """A C function `void f(const double *x, double *out)` that fills `out` row by row."""

    def __init__(self, name: str, function: object, n: int | None, shape: Shape) -> None:
        pointer = compiled_pointer(function)
        doubles = ctypes.POINTER(ctypes.c_double)
        if tuple(pointer.argtypes or ()) != (doubles, doubles) or pointer.restype is not None:
            raise TypeError(
                f"{name} must have the C signature void(double *x, double *out), got "
                f"restype={pointer.restype} and argtypes={pointer.argtypes}"
            )
        if not pointer:
            raise ValueError(f"{name} must point to a function, got a null pointer")
        self._function, self._n, self.shape = function, n, shape

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        address = ctypes.cast(compiled_pointer(self._function), ctypes.c_void_p).value
        label = f"{name}, which must write every entry of out,"
        return _core.compiled_matrix(label, *shape, address or 0, self._function)

    def _states(self) -> int | None:
        return self._n

    def __reduce__(self) -> Any:
        raise TypeError("a compiled callback cannot be pickled: its address is this process's own")


def _fit_slopes(name: str, value: object, shape: Shape, matrix_shape: Shape) -> Array:
    array = as_real(name, value, finite=False)
    expected = (shape[1], *matrix_shape)
    if [k for k in array.shape if k > 1] != [k for k in expected if k > 1]:
        raise ValueError(
            f"{name} must have shape {expected}, with [i] the derivative by x[i], got {array.shape}"
        )
    return array.reshape(shape[1], -1).T


class GivenDerivative:
    """A user's derivative of a matrix function, which is compared with it at the first call."""

    def __init__(self, function: Function) -> None:
        self.function, self.is_compared = function, False


def with_derivative(
    name: str,
    function: _core.MatrixFunction,
    derivative: Function | GivenDerivative,
    n: int,
    shape: Shape,
) -> _core.MatrixFunction:
    """`derivative(x)[i]` is ∂M/∂xᵢ."""
    label, table = f"the derivative of {name}", (shape[0] * shape[1], n)

    def slopes(x: Array) -> Array:
        if not isinstance(derivative, GivenDerivative):
            return _fit_slopes(label, derivative(x), table, shape)
        values = _fit_slopes(label, derivative.function(x.copy()), table, shape)
        if not derivative.is_compared:
            derivative.is_compared = True
            if fault := function.find_wrong_slope(x, values):
                warn(f"derivatives does not match {name}: {fault}. Correct it, or leave it out")
        return values

    callback = Callback(label, slopes, np.asarray)
    return _core.differentiable(function, _core.python_matrix(label, *table, callback))
