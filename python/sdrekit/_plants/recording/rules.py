"""What each ufunc does to numbers, of which at least one is traced.

The rules compute in float64, down to NaN and the sign of zero. Their caller knows the type.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .kinds import FLOAT, TRUTH
from .scalars import (
    Traced,
    apply,
    as_computed,
    compare,
    negation,
    retyped,
    truth,
    where,
    with_signed_zeros,
)
from .unfolded import unfolded


def _is_surely_finite(a: Any) -> bool:
    return unfolded(a, keeps_signs=False)[1] if type(a) is Traced else math.isfinite(a)


def is_nan(a: Any) -> Any:
    """Against infinity, so that the switch lies where a stops being a number."""
    return not _is_surely_finite(a) and negation(compare("less_equal", a, math.inf))


def _is_finite(a: Any) -> Any:
    if _is_surely_finite(a):
        return True
    return _both(compare("less", a, math.inf), compare("less", -math.inf, a))


def _is_infinite(a: Any) -> Any:
    return _both(negation(_is_finite(a)), negation(is_nan(a)))


def _both(a: Any, b: Any) -> Any:
    a, b = truth(a), truth(b)
    return apply("multiply", a, b, kinds=TRUTH) if Traced in (type(a), type(b)) else a and b


def _either(a: Any, b: Any) -> Any:
    return negation(_both(negation(a), negation(b)))


def _comparison(name: str) -> Callable[[Any, Any], Any]:
    def test(a: Any, b: Any) -> Any:
        if type(a) is type(b) is Traced and as_computed(a).node == as_computed(b).node:
            return name != "less" and negation(is_nan(a))
        return compare(name, a, b)

    return test


_less, _less_equal, _equal = map(_comparison, ("less", "less_equal", "equal"))


def _floor(a: Any) -> Any:
    return apply("floor", a)


def _with_zero_of(source: Any, whole: Any) -> Any:
    """A whole number that takes the sign of `source` if it is 0."""
    return where(apply("is_pivot", 0.5, whole, kinds=TRUTH), 0.0 * source, whole)


def _rint(a: Traced) -> Any:
    nearest = _floor(a + 0.5)
    is_odd = nearest - 2.0 * _floor(0.5 * nearest) > 0.5
    return _with_zero_of(a, where(_both(nearest - a == 0.5, is_odd), nearest - 1.0, nearest))


def _floor_divide(a: Any, b: Any) -> Any:
    quotient = _floor((a - apply("remainder", a, b)) / b + 0.5)
    return where(compare("equal", b, 0.0), a / b, _with_zero_of(a / b, quotient))


def _fmod(a: Any, b: Any) -> Any:
    return _copysign(apply("remainder", abs(a), abs(b)), a, is_positive=True)


def nearest_remainder(a: Any, b: Any) -> Any:
    """That of IEEE 754 and `math.remainder`, whose quotient is the nearest, and even at a tie."""
    size, step = abs(a), abs(b)
    rest = apply("remainder", size, step)
    is_odd = apply("remainder", size, 2.0 * step) > rest + 0.25 * step
    rounds_up = _either(2.0 * rest > step, _both(2.0 * rest == step, is_odd))
    return _copysign(1.0, a) * where(rounds_up, rest - step, rest)


def _has_minus(a: Any) -> Any:
    if type(a) is not Traced:
        return math.copysign(1.0, a) < 0
    # |arctan2(±0, −1) − 1| is about 2 or 4, and `is_pivot` adds no second switch.
    angle = apply("arctan2", as_computed(a, keeps_signs=True), -1.0)
    is_minus_zero = Traced(a.trace, apply("is_pivot", angle - 1.0, 3.0).node, TRUTH)
    return where(a == 0, is_minus_zero, a < 0)


def _copysign(a: Any, b: Any, *, is_positive: bool = False) -> Any:
    size = a if is_positive else abs(a)
    # The sign of a NaN differs between processors, so it gives no number.
    return where(is_nan(b), math.nan, where(_has_minus(b), -size, size))


def _arctan2(a: Any, b: Any) -> Any:
    """On the negative axis the sign of a zero decides between π and −π."""
    return with_signed_zeros(apply("arctan2", a, b))


def logarithm(a: Any, base: Any = None) -> Any:
    return np.log(a) if base is None else np.log(a) / np.log(base)


def _logaddexp(a: Any, b: Any) -> Any:
    smooth = where(a < b, b + np.log1p(np.exp(a - b)), a + np.log1p(np.exp(b - a)))
    return where(_both(_is_infinite(a), a == b), a, smooth)


def _heaviside(a: Any, b: Any) -> Any:
    return where(is_nan(a), a, where(a == 0, b, where(a > 0, 1.0, 0.0)))


def _past_nan(name: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: where(is_nan(a), b, where(is_nan(b), a, apply(name, a, b)))


def _of_wholes(rule: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """NumPy's integers give 0 for a division by 0."""
    return lambda a, b: where(b * b < 0.5, 0.0, rule(a, b))


_CORE_NAMES = (
    "absolute sign floor sqrt cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh "
    "tanh arcsinh arccosh arctanh erf erfc hypot minimum maximum remainder"
)
RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(apply, name) for name in _CORE_NAMES.split()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "logaddexp": _logaddexp,
    "expit": lambda a: 1.0 / (1.0 + np.exp(-a)),
    "radians": lambda a: a * (math.pi / 180),
    "degrees": lambda a: a * (180 / math.pi),
    "arctan2": _arctan2,
    "ceil": lambda a: -_floor(-a),
    "trunc": lambda a: where(a < 0, -_floor(-a), _floor(a)),
    "rint": _rint,
    "floor_divide": _floor_divide,
    "fmod": _fmod,
    "copysign": _copysign,
    "signbit": _has_minus,
    "heaviside": _heaviside,
    "fmin": _past_nan("minimum"),
    "fmax": _past_nan("maximum"),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "isnan": is_nan,
    "isinf": _is_infinite,
    "isfinite": _is_finite,
    "less": _less,
    "less_equal": _less_equal,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _less_equal(b, a),
    "equal": _equal,
    "not_equal": lambda a, b: negation(_equal(a, b)),
    "logical_not": negation,
    "logical_and": _both,
    "logical_or": _either,
    "logical_xor": lambda a, b: where(a, negation(b), truth(b)),
}
"""By the name of the ufunc."""
_ALIASES = {
    "true_divide": "divide",
    "float_power": "power",
    "fabs": "absolute",
    "conjugate": "positive",
    "deg2rad": "radians",
    "rad2deg": "degrees",
}
RULES |= {alias: RULES[name] for alias, name in _ALIASES.items()}

_TESTS = "isnan isinf isfinite signbit less less_equal greater greater_equal equal not_equal"
_LOGIC = "logical_not logical_and logical_or logical_xor"
TRUTH_RULES: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in f"{_TESTS} {_LOGIC}".split()},
    **dict.fromkeys(("add", "maximum", "fmax", "bitwise_or"), RULES["logical_or"]),
    **dict.fromkeys(("multiply", "minimum", "fmin", "bitwise_and"), RULES["logical_and"]),
    **dict.fromkeys(("absolute", "floor", "ceil", "trunc"), truth),
    "bitwise_xor": RULES["logical_xor"],
    "invert": negation,
}
"""Where the result is a truth value."""

_KEEP_WHOLE = (
    "add subtract multiply negative positive conjugate square power absolute sign minimum maximum "
    "fmin fmax clip"
)
WHOLE_RULES: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in _KEEP_WHOLE.split()},
    **{name: _of_wholes(RULES[name]) for name in ("floor_divide", "remainder", "fmod")},
    **dict.fromkeys(("floor", "ceil", "trunc"), RULES["positive"]),
    "invert": lambda a: -1.0 - a,
}
"""Where the result is an integer."""


def as_float(value: Any) -> Any:
    if type(value) is not Traced:
        return float(value)
    return value if value.kinds is FLOAT else retyped(value, FLOAT)
