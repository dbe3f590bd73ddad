"""Arrays of traced numbers, and what NumPy's functions do to them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from . import linear_algebra
from .linear_algebra import Objects
from .scalars import RULES, Condition, Traced, apply, where

# These take a sequence of arrays, which is no array itself.
_OF_SEQUENCES = {
    *("concatenate", "stack", "hstack", "vstack", "dstack", "column_stack", "block"),
    *("select", "multi_dot"),
}
# These give views or write in place, so they must see the very array even if it holds constants.
_IN_PLACE = {
    *("asarray", "asanyarray", "ascontiguousarray", "reshape", "ravel", "transpose", "squeeze"),
    *("atleast_1d", "atleast_2d", "split", "hsplit", "vsplit", "swapaxes", "expand_dims"),
    *("fill_diagonal", "copyto", "put"),
}


class TracedArray(np.ndarray):
    """Stands for an array of float64. Its entries are traced numbers and plain ones."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(function, *args, **options)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(index, TracedArray) and index.shape == self.shape and np.ndim(value) == 0:
            index, value = ..., _where(index, value, self)  # a mask
        super().__setitem__(index, value)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, TracedArray | Traced) and (found := find_traced(index)) is not None:
            found.trace.refuse("it picks entries by their values. Write np.where instead")
        return super().__getitem__(index)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if np.dtype(dtype) == np.float64:
            return _array(self, dtype)
        return objects(self).astype(dtype, *args, **options)


class WholeArray(np.ndarray):
    """An array of integers. The arrays of float64 that come from it can take traced entries."""

    __array_ufunc__ = TracedArray.__array_ufunc__

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return traced(self.view(np.ndarray).astype(dtype, *args, **options))


def find_traced(value: Any) -> Traced | None:
    """Some traced number in a number, an array or nested sequences."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype != object:
            return None
        return next((item for item in value.flat if isinstance(item, Traced)), None)
    for item in value if isinstance(value, list | tuple) else ():
        if (found := find_traced(item)) is not None:
            return found
    return None


def objects(value: Any) -> Objects:
    """A plain object array, on which NumPy does not call back."""
    array = np.asarray(value, dtype=object)
    if isinstance(value, list | tuple) and any(
        isinstance(item, list | tuple | np.ndarray) and np.ndim(item) for item in array.flat
    ):
        raise ValueError("an array must be rectangular, got rows of unequal shape")
    return array


def traced(value: Any) -> Any:
    """A result, with its arrays of numbers able to take traced entries."""
    if type(value) in (list, tuple):
        return type(value)(map(traced, value))
    if type(value) is np.ndarray and value.dtype in (np.float64, object):
        return value.astype(object, copy=False).view(TracedArray)
    is_whole = type(value) is np.ndarray and value.dtype.kind == "i"
    return value.view(WholeArray) if is_whole else value


def _numeric(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_numeric, value))
    if not isinstance(value, TracedArray):
        return value.view(np.ndarray) if isinstance(value, WholeArray) else value
    are_truths = value.size and all(isinstance(item, bool | np.bool_) for item in value.flat)
    return objects(value).astype(bool if are_truths else np.float64)


def call_ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if options.get("where", True) is True:
        options.pop("where", None)
    if method == "at":
        raise TypeError(f"{ufunc.__name__}.at has no graph")
    if (found := find_traced(inputs)) is None:
        result = getattr(ufunc, method)(*_numeric(inputs), **options)
    else:
        result = _trace_ufunc(found, ufunc, method, inputs, options)
    if out is None:
        return traced(result)
    out[0][...] = result
    return out[0]


def _trace_ufunc(
    found: Traced, ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]
) -> Any:
    name, arrays = ufunc.__name__, [objects(value) for value in inputs]
    if np.dtype(options.pop("dtype", None)) not in (np.float64, bool, object) or "where" in options:
        found.trace.refuse(f"it calls {name} with dtype= or where=")
    if name == "matmul":
        return linear_algebra.matmul(*arrays)
    if name not in RULES:
        found.trace.refuse(f"the function {name} has no graph")

    def rule(*values: Any) -> Any:
        if not any(isinstance(value, Traced) for value in values):
            return ufunc(*values)
        # The operators of NumPy's own numbers would lead back here.
        return RULES[name](*(v.item() if isinstance(v, np.generic) else v for v in values))

    elementwise = np.frompyfunc(rule, ufunc.nin, 1, identity=None)
    return getattr(elementwise, method)(*arrays, **options)


def call_function(function: Any, *args: Any, **options: Any) -> Any:
    """A function of NumPy or SciPy, on arguments that may hold traced numbers."""
    name, out = getattr(function, "__name__", ""), options.pop("out", None)
    found = find_traced((args, tuple(options.values())))
    if found is None and not (name in _IN_PLACE and args and isinstance(args[0], TracedArray)):
        result = function(*_numeric(args), **{k: _numeric(v) for k, v in options.items()})
    else:
        if name not in _OF_SEQUENCES:
            args = tuple(_gathered(value) for value in args)
        own = _OWN.get(name, getattr(function, "_implementation", function))
        if found is not None and name in _OWN:
            _require_options(found, own, name, args, options)
        result = own(*args, **options)
    if out is None:
        return traced(result)
    out[...] = result
    return out


def _gathered(value: Any) -> Any:
    is_loose = not isinstance(value, np.ndarray) and find_traced(value) is not None
    return traced(objects(value)) if is_loose else value


def _require_options(found: Traced, own: Any, name: str, args: Any, options: Any) -> None:
    try:
        inspect.signature(own).bind(*args, **options)
    except TypeError:
        found.trace.refuse(f"{name} has no graph with these arguments")


def _require_float(value: Any, dtype: Any) -> None:
    found = find_traced(value)
    if found is not None and np.dtype(dtype) not in (np.float64, object):
        found.trace.refuse(f"it converts to {np.dtype(dtype)}, and a graph is in float64")


def _array(
    value: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, order: Any = "K"
) -> Any:
    _require_float(value, dtype)
    array = np.array(objects(value), ndmin=ndmin) if copy or ndmin else objects(value)
    for place, item in np.ndenumerate(array) if dtype is not None else ():
        if isinstance(item, Condition | bool | np.bool_):
            array[place] = item * 1.0
    return traced(array)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(objects(fill_value), shape), dtype)


def _elementwise(rule: Callable[..., Any], *values: Any) -> Any:
    return traced(np.frompyfunc(rule, len(values), 1)(*map(objects, values)))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return _elementwise(where, condition, a, b)


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else limit(a, bound)
    return a


def _sinc(x: Any) -> Any:
    return _elementwise(
        lambda v: apply("sinc", np.pi * v, 0) if isinstance(v, Traced) else np.sinc(v), x
    )


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    result = fp[-1] if right is None else _where(x <= xp[-1], fp[-1], right)
    for k in reversed(range(len(xp) - 1)):
        if xp[k] != xp[k + 1]:
            line = fp[k] + (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) * (x - xp[k])
            result = _where(x < xp[k + 1], line, result)
    return _where(x < xp[0], fp[0] if left is None else left, result)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and is_of_vectors):
        return np.sqrt(np.sum(x * x, axis, keepdims=keepdims))
    if not is_of_vectors or not ord > 0:
        raise ValueError(f"the norm of order {ord} has no graph")
    if ord == np.inf:
        return np.max(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _solve(a: Any, b: Any, *, assume_a: Any = None, check_finite: Any = True) -> Any:
    return linear_algebra.solve(objects(a), objects(b))


def _on_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arrays: Any) -> Any:
        return function(*map(objects, arrays))

    return call


def _like(value: float) -> Callable[..., Any]:
    return lambda a, dtype=None, shape=None: np.full(
        a.shape if shape is None else shape, value, dtype
    )


_as_array = functools.partial(_array, copy=False)
_OWN: dict[str, Callable[..., Any]] = {
    "array": _array,
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray", "asfarray"), _as_array),
    "zeros_like": _like(0.0),
    "empty_like": _like(0.0),
    "ones_like": _like(1.0),
    "full": _full,
    "where": _where,
    "select": _select,
    "clip": _clip,
    "sinc": _sinc,
    "interp": _interp,
    "norm": _norm,
    "solve": _solve,
    "inv": _on_objects(linear_algebra.inverse),
    "det": _on_objects(linear_algebra.determinant),
    "cross": _on_objects(linear_algebra.cross),
}

Traced.__array_ufunc__ = TracedArray.__array_ufunc__
Traced.__array_function__ = TracedArray.__array_function__
