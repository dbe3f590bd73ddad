"""What the functions of NumPy and SciPy do to arrays that hold traced numbers.

Only those that are listed here may get a traced number. Any may get constants.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from . import formulas
from .arrays import (
    SEQUENCES,
    PlainArray,
    TracedArray,
    as_kind,
    counted,
    find_traced,
    is_object_type,
    objects,
    sample,
    traced,
    typed,
    typed_like,
)
from .scalars import Traced


def _listed(module: Any, names: str) -> set[Any]:
    """Not every version has every name."""
    return {vars(module)[name] for name in names.split() if name in vars(module)}


# Their results depend on types and shapes alone.
_OF_TYPES = _listed(
    np,
    """ndim shape size isscalar iterable iscomplexobj isrealobj isreal iscomplex zeros_like
    ones_like empty_like diag_indices_from tril_indices_from triu_indices_from""",
)
# These make an array of anything, and take a dtype.
_CONVERTERS = _listed(
    np, "array asarray asanyarray ascontiguousarray asfortranarray asfarray require"
)
# These take a sequence of arrays, which is no array itself.
_JOINERS = _listed(np, "concatenate stack hstack vstack dstack column_stack row_stack block")
# These move entries, and may give views.
_MOVERS = _listed(
    np,
    """reshape ravel transpose matrix_transpose squeeze expand_dims swapaxes moveaxis rollaxis
    atleast_1d atleast_2d atleast_3d split array_split hsplit vsplit dsplit unstack flip fliplr
    flipud rot90 roll tile repeat resize append insert delete take take_along_axis compress diag
    diagflat diagonal tril triu broadcast_to broadcast_arrays meshgrid copy real imag real_if_close
    pad asarray_chkfinite""",
)
_MOVERS |= _listed(np.linalg, "diagonal matrix_transpose") | {
    *_listed(scipy.linalg, "block_diag toeplitz hankel circulant convolution_matrix"),
    np.lib.stride_tricks.sliding_window_view,
}
# These write into their first argument.
_WRITERS = _listed(np, "copyto put putmask place put_along_axis fill_diagonal")
_SERIES = {"polynomial": "poly", "chebyshev": "cheb", "legendre": "leg", "laguerre": "lag"}
_SERIES |= {"hermite": "herm", "hermite_e": "herme"}
# NumPy's own code for these is arithmetic that objects can do.
_ARITHMETIC = _listed(
    np,
    """sum prod cumsum cumprod cumulative_sum cumulative_prod mean average var std max min amax
    amin ptp any all trace dot vdot inner outer kron tensordot einsum diff ediff1d trapz trapezoid
    convolve correlate polyval polyadd polysub polyder vander linspace logspace fix poly polyint
    gradient angle isclose isposinf isneginf""",
)
_ARITHMETIC |= _listed(np.linalg, "multi_dot matrix_power matmul outer trace tensordot")
_ARITHMETIC |= _listed(np.linalg, "vector_norm matrix_norm") | _listed(
    scipy.linalg, "khatri_rao fiedler"
)
_ARITHMETIC |= {
    getattr(getattr(np.polynomial, module), prefix + use)
    for module, prefix in _SERIES.items()
    for use in ("val", "val2d", "val3d", "vander", "der", "int")
} | {np.polynomial.polynomial.polyvalfromroots}
# So is SciPy's for these. They go by name, since their module is slow to import.
_QUADRATURES = ("trapezoid", "cumulative_trapezoid", "simpson")
# These call the user's code, or serve NumPy's own, so they must get the very objects.
_PASSED_ON = _listed(np, "apply_along_axis result_type can_cast may_share_memory shares_memory")
# These make a matrix of objects, which has an arithmetic of its own.
_OF_MATRICES = _listed(np, "asmatrix bmat")
_PADDINGS = ("constant", "edge", "wrap", "reflect", "symmetric")
_TAKE_ANY_TYPE = _CONVERTERS | _JOINERS | {np.full, np.full_like}
_OF_SEQUENCES = _JOINERS | {np.select, np.linalg.multi_dot}
_MAY_GIVE_VIEWS = _CONVERTERS | _MOVERS | {np.einsum, np.diff}
_KNOWN = _OF_TYPES | _MAY_GIVE_VIEWS | _JOINERS | _WRITERS | _ARITHMETIC | set(formulas.OWN)


def call_function(function: Any, *args: Any, **options: Any) -> Any:
    """A function of NumPy or SciPy, on arguments that may hold traced numbers."""
    if function is np.copyto and not options and list(map(type, args)) == [TracedArray] * 2:
        return args[0].__setitem__(..., args[1])  # since they may overlap
    if function in _PASSED_ON:
        return traced(_implementation(function)(*args, **options))
    if (found := find_traced((args, tuple(options.values())))) is None:
        return _call_on_constants(function, args, options)
    if function in _OF_MATRICES:
        return function(*args, **options)
    return _trace_function(found, function, args, options)


def _implementation(function: Any) -> Any:
    return getattr(function, "_implementation", function)


def _overlaps(parts: Any, array: Any) -> bool:
    return any(isinstance(part, np.ndarray) and np.may_share_memory(part, array) for part in parts)


def _call_on_constants(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """The function gets plain copies. What it writes into them goes back, and a view stays one."""
    copies: list[tuple[TracedArray, Any, bytes]] = []

    def plain(value: Any) -> Any:
        if type(value) in SEQUENCES:
            return type(value)(map(plain, value))
        copy = sample(value)
        if type(value) is TracedArray:
            copies.append((value, copy, copy.tobytes()))
        return copy

    result = function(*plain(args), **{name: plain(value) for name, value in options.items()})
    parts = result if isinstance(result, list | tuple) else [result]
    frozen = []
    for array, copy, before in copies:
        if copy.tobytes() != before:
            array[...] = copy
        if _overlaps(parts, copy):
            if function in _MAY_GIVE_VIEWS and "out" not in options:
                return _like(_on_objects(function, args, options), result, args)
            if result is copy:
                return array
            frozen.append(array)
    # An array that a library's object has made stays plain, and so must its views.
    given = [v for v in (*args, *options.values()) if type(v) in (np.ndarray, PlainArray)]
    if any(_overlaps(parts, array) for array in given if array.dtype == np.float64):
        return result
    result = traced(result)
    # Such a view is now a copy, so a write to either of them must fail.
    for array in (*frozen, *(result if isinstance(result, list | tuple) else [result])):
        if frozen and isinstance(array, np.ndarray):
            array.flags.writeable = False
    return result


def _trace_function(found: Traced, function: Any, args: Any, options: dict[str, Any]) -> Any:
    name = getattr(function, "__name__", type(function).__name__)
    if function not in _KNOWN and name not in _QUADRATURES:
        found.trace.refuse(f"the function {name} has no graph")
    out = options.pop("out", None)
    if function in formulas.OWN and not _accepts(function, len(args), tuple(options)):
        found.trace.refuse(f"{name} has no graph with these arguments")
    if function is np.pad and (*args[2:], options.get("mode", "constant"))[0] not in _PADDINGS:
        found.trace.refuse("pad has no graph in this mode")
    example = _example(function, args, options)
    if function in _OF_TYPES:
        is_blank = name.endswith("_like")
        return as_kind(example.astype(object), example.dtype.type) if is_blank else traced(example)
    if function not in _TAKE_ANY_TYPE and np.dtype(options.get("dtype")) not in (
        np.float64,
        object,
    ):
        found.trace.refuse(f"it calls {name} with dtype=")
    if function not in _OF_SEQUENCES and function not in _CONVERTERS:
        args = tuple(map(_gathered, args))
        options = {key: _gathered(value) for key, value in options.items()}
    try:
        if function in formulas.OWN:
            result = formulas.OWN[function](example, *args, **options)
        else:
            given = _counted(args) if function in _ARITHMETIC else args
            result = _on_objects(function, given, options)
    except (TypeError, ValueError) as error:  # plain numbers work, so the caller must not catch it
        found.trace.refuse(f"{name} has no graph here: {error}")
    if function in (np.dot, np.inner, np.vdot) and [np.size(v) > 1 for v in args] == [True, True]:
        result = objects(result) + 0  # a sum starts at +0
    if function in _WRITERS:
        args[0][...] = args[0]  # which gives the new entries the array's type
        return None
    result = _like(result, example, args)
    if out is None:
        return result
    out[...] = result
    return out


@functools.cache
def _accepts(function: Any, count: int, names: tuple[str, ...]) -> bool:
    try:
        inspect.signature(formulas.OWN[function]).bind(*range(count + 1), **dict.fromkeys(names))
    except TypeError:
        return False
    return True


def _example(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """What the function makes of plain samples, which also checks its arguments."""

    def plain(value: Any) -> Any:
        if is_object_type(value):
            return np.float64
        made = sample(value)
        if not isinstance(made, np.ndarray):
            return made
        if function in formulas.NEED_FULL_RANK and made.ndim == 2:
            return np.eye(*made.shape, dtype=made.dtype)
        return made if type(value) is TracedArray else made.copy()

    if function in formulas.NEED_FULL_RANK:
        args = tuple(map(_gathered, args))
    result = function(*map(plain, args), **{key: plain(value) for key, value in options.items()})
    is_object = isinstance(result, np.ndarray) and result.dtype == object
    return np.ones(result.shape) if is_object else result


def _on_objects(function: Any, args: Any, options: dict[str, Any]) -> Any:
    if function in _CONVERTERS:
        options = {key: value for key, value in options.items() if key not in ("dtype", "subok")}
        convert: Callable[..., Any] = np.asarray if function.__name__ == "asfarray" else function
        return convert(objects(args[0]), object, *args[2:], **options)
    if function in _JOINERS:
        options = {key: value for key, value in options.items() if key != "dtype"}
    return _implementation(function)(*args, **options)


def _gathered(value: Any) -> Any:
    if isinstance(value, np.ndarray) or find_traced(value) is None:
        return value
    return typed(value, np.asarray(sample(value)).dtype.type)


def _counted(value: Any) -> Any:
    if type(value) in SEQUENCES:
        return type(value)(map(_counted, value))
    if type(value) is TracedArray and value.kind is np.bool_:
        return as_kind(counted(value), np.int64)
    return value


def _like(result: Any, example: Any, args: Any) -> Any:
    """The result with the example's type. A view of an argument stays one."""
    if isinstance(example, list | tuple):
        return type(example)(_like(*pair, args) for pair in zip(result, example, strict=True))
    if isinstance(result, np.ndarray) and isinstance(example, np.ndarray):
        if result.shape != example.shape:
            raise TypeError("the shape of a result depends on the values")
        for array in args:
            is_alike = type(array) is TracedArray and array.kind is example.dtype.type
            if is_alike and np.may_share_memory(np.asarray(array), np.asarray(result)):
                return as_kind(result, array.kind)
    return typed_like(result, example)


def _array_function(_: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    return call_function(function, *args, **options)


Traced.__array_function__ = TracedArray.__array_function__ = _array_function  # type: ignore[method-assign, assignment]
