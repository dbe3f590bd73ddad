"""Stand-ins for the functions of Python, `math`, NumPy and SciPy that insist on plain numbers."""

import builtins
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import call_function, call_ufunc, find_traced, traced
from .scalars import RULES, Traced


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _float_type(real: type) -> type:
    """Converts like `real`, but lets traced numbers through. NumPy reads it as a dtype."""

    def convert(_: type, value: Any = 0.0) -> Any:
        if find_traced(value) is None:
            return real(value)
        return _scalar(value) * 1.0 if real is float else np.multiply(value, 1.0)

    return type(real.__name__, (), {"__new__": convert, "dtype": np.dtype(real), "real_type": real})


def _extreme(real: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def choose(*values: Any, **options: Any) -> Any:
        items = list(values[0] if len(values) == 1 else values)
        if options or find_traced(items) is None:
            return real(items, **options)
        return functools.reduce(ufunc, items)

    return choose


def _math_function(name: str, rule: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        values = tuple(map(_scalar, values))
        return (getattr(math, name) if find_traced(values) is None else rule)(*values)

    return call


_MATH_RULES: dict[str, Callable[..., Any]] = {
    **{name: rule for name, rule in RULES.items() if hasattr(math, name) and name != "remainder"},
    **{f"a{name[3:]}": rule for name, rule in RULES.items() if name.startswith("arc")},
    "pow": RULES["power"],
    "log": lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    "hypot": lambda *values: functools.reduce(np.hypot, values, 0.0),
    "remainder": lambda a, b: a - b * np.rint(a / b),
    "fsum": sum,
}

REPLACEMENTS: dict[int, Any] = {
    id(float): _float_type(float),
    id(np.float64): _float_type(np.float64),
    id(min): _extreme(min, np.minimum),
    id(max): _extreme(max, np.maximum),
    id(builtins.print): lambda *_, **__: None,
    **{id(getattr(math, name)): _math_function(name, rule) for name, rule in _MATH_RULES.items()},
}
"""By the identity of what they replace."""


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
        return call_ufunc(function, "__call__", *args[: function.nin], out=outputs, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __getitem__(self, index: Any) -> Any:
        """For `np.r_` and `np.c_`."""
        return traced(self._function[index])


def as_real_value(value: Any) -> Any:
    """What a traced number would be, for `isinstance`."""
    return np.float64() if isinstance(value, Traced) else value
