"""Stand-ins for the functions of Python, `math`, NumPy and SciPy that insist on plain numbers."""

import builtins
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import find_traced, sample, traced, typed
from .functions import call_function
from .kinds import PYTHON_FLOAT, TRUTHS, WHOLES, Kinds, joined, kinds_of_array, kinds_of_type
from .proxies import unwrapped
from .rules import RULES, as_float, logarithm, nearest_remainder
from .scalars import Traced, cast, decided_if_need_be, kinds_of, retyped, where
from .tables import BISECTIONS
from .ufuncs import call_ufunc


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


class _NumberType(type):
    """Of the stand-ins for `float` and its kin, as the patterns of a `match` use them."""

    real_type: type

    def __instancecheck__(cls, value: Any) -> bool:
        real = cls.real_type
        return value.is_instance(real) if type(value) is Traced else isinstance(value, real)


def _number_type(real: type, convert: Callable[..., Any]) -> type:
    members = {"__new__": convert, "dtype": np.dtype(real), "real_type": real}
    return _NumberType(real.__name__, (), members)


def _float_type(real: type) -> type:
    """Converts like `real`, but lets traced numbers through. NumPy reads it as a dtype."""

    def convert(_: type, value: Any = 0.0) -> Any:
        if find_traced(value) is None:
            return traced(real(sample(value)))
        if real is float:
            return retyped(as_float(_scalar(value)), PYTHON_FLOAT)
        return typed(value, real) if np.ndim(value) else cast(_scalar(value), real)

    return _number_type(real, convert)


def _integer(_: type, *args: Any, **options: Any) -> Any:
    if len(args) != 1 or find_traced(args) is None:
        return int(*sample(args), **options)
    value = _scalar(args[0])
    return (
        math.trunc(value) if value.kinds - WHOLES - TRUTHS else retyped(value, kinds_of_type(int))
    )


def _kinds(value: Any) -> Kinds:
    is_array = isinstance(value, np.ndarray)
    return kinds_of_array(sample(value).dtype.type) if is_array else kinds_of(value)


def _extreme(real: Callable[..., Any]) -> Callable[..., Any]:
    """Python keeps the first unless the next is beyond it, so a NaN wins only if it is first."""

    def keep(best: Any, other: Any) -> Any:
        is_beyond = other < best if real is min else other > best
        if isinstance(is_beyond, np.ndarray):
            return np.where(is_beyond, other, best)
        if type(is_beyond) is not Traced:
            return other if is_beyond else best
        chosen = where(is_beyond, _scalar(other), _scalar(best))
        return retyped(chosen, joined(_kinds(other), _kinds(best)))

    def choose(*values: Any, **options: Any) -> Any:
        items = list(values[0] if len(values) == 1 else values)
        if "key" in options or find_traced(items) is None:
            return real(items, **options)
        if any(np.size(item) != 1 for item in items if type(item) is not Traced):
            raise TypeError(f"{real.__name__} of sequences has no graph")
        return functools.reduce(keep, items)

    return choose


def _math_function(name: str, rule: Callable[..., Any]) -> Callable[..., Any]:
    kind = bool if name.startswith("is") else float

    def call(*values: Any) -> Any:
        values = tuple(map(_scalar, values))
        if find_traced(values) is None:
            return getattr(math, name)(*values)
        return decided_if_need_be(retyped(rule(*map(as_float, values)), kinds_of_type(kind)))

    return call


def _length(*values: Any) -> Any:
    return functools.reduce(np.hypot, values, 0.0)


def _float_sum(values: Any) -> Any:
    items = list(values)
    if find_traced(items) is None:
        return math.fsum(items)
    return retyped(sum(as_float(_scalar(item)) for item in items), PYTHON_FLOAT)


# `floor`, `ceil` and `trunc` ask the number itself.
_MATH_NAMES = (
    "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh erf erfc radians degrees "
    "fabs fmod copysign isnan isinf isfinite"
)
_MATH_RULES: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in _MATH_NAMES.split()},
    **{f"a{name[3:]}": rule for name, rule in RULES.items() if name.startswith("arc")},
    "pow": RULES["power"],
    "log": logarithm,
    "hypot": _length,
    "remainder": nearest_remainder,
}

REPLACEMENTS: dict[int, Any] = {
    id(float): _float_type(float),
    id(np.float64): _float_type(np.float64),
    id(min): _extreme(min),
    id(max): _extreme(max),
    id(builtins.print): lambda *_, **__: None,
    id(callable): lambda value: callable(unwrapped(value)),
    id(dataclasses.is_dataclass): lambda value: dataclasses.is_dataclass(unwrapped(value)),
    id(math.fsum): _float_sum,
    **{id(getattr(math, name)): _math_function(name, rule) for name, rule in _MATH_RULES.items()},
}
"""By the identity of what they replace."""
WITH_BRANCHES: dict[int, Any] = {
    **REPLACEMENTS,
    **BISECTIONS,
    id(int): _number_type(int, _integer),
    id(np.float32): _float_type(np.float32),
    id(warnings.warn): REPLACEMENTS[id(builtins.print)],  # its branch may never be taken
}
"""Those for a function that could not be recorded without them."""


class LibraryFunction:
    """A function of NumPy or SciPy whose arrays can take traced entries, as `np.zeros`."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        function = self._function
        if not isinstance(function, np.ufunc):
            return call_function(function, *args, **options)
        outputs = args[function.nin :] or options.pop("out", None)
        outputs = outputs if outputs is None or isinstance(outputs, tuple) else (outputs,)
        outputs = None if outputs is None or outputs[0] is None else outputs
        return call_ufunc(function, "__call__", *args[: function.nin], out=outputs, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("reduce", "accumulate", "outer"):
            return functools.partial(self._call_method, name)
        return getattr(self._function, name)

    def _call_method(self, name: str, *args: Any, **options: Any) -> Any:
        """NumPy would not call back for a list."""
        arrays = (v if find_traced(v) is None else call_function(np.asarray, v) for v in args)
        return traced(getattr(self._function, name)(*arrays, **options))

    def __getitem__(self, index: Any) -> Any:
        """For `np.r_` and `np.c_`."""
        example = self._function[sample(index)]
        if find_traced(index) is None:
            return traced(example)
        return typed(self._function[index], example.dtype.type)
