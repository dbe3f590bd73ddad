"""The traced number, and the functions of numbers that a graph can hold."""

from __future__ import annotations

import functools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .trace import OPERATIONS, Trace

_REAL = (float, int, np.floating, np.integer, np.bool_)


def node_of(trace: Trace, value: Any) -> int:
    if isinstance(value, Traced):
        if value.trace is not trace:
            trace.refuse("it uses a value that it kept from an earlier call")
        return value.node
    if isinstance(value, np.ndarray) and value.size == 1:
        return node_of(trace, value.item())
    if not isinstance(value, (*_REAL, numbers.Real)):
        trace.refuse(f"it computes with a {type(value).__name__}, not a real number")
    return trace.graph.constant(float(value))


def apply(name: str, *operands: Any) -> Traced:
    """An operation of the core, of which at least one operand is traced."""
    trace = next(operand.trace for operand in operands if isinstance(operand, Traced))
    return Traced(trace, trace.apply(OPERATIONS[name], *(node_of(trace, v) for v in operands)))


def _arithmetic(name: str, *, reflected: bool = False) -> Callable[[Traced, Any], Any]:
    code, ufunc = OPERATIONS[name], getattr(np, name)

    def method(self: Traced, other: Any) -> Any:
        trace = self.trace
        if type(other) is float:
            node = trace.graph.constant(other)
        elif isinstance(other, (Traced, *_REAL)):
            if (
                name == "add"
                and type(self) is Condition
                and isinstance(other, Condition | np.bool_)
            ):
                trace.refuse("it adds two conditions, which Python and NumPy do differently")
            node = node_of(trace, other)
        else:
            return _through(ufunc, reflected=reflected)(self, other)
        first, second = (node, self.node) if reflected else (self.node, node)
        return Traced(trace, trace.apply(code, first, second))

    return method


def _through(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    """An operator that is a ufunc, as it is for NumPy's own numbers."""

    def method(*operands: Any) -> Any:
        if not all(
            isinstance(v, Traced | numbers.Real | np.generic | np.ndarray | list | tuple)
            for v in operands
        ):
            return NotImplemented
        return ufunc(*(operands[::-1] if reflected else operands))

    return method


class Traced:
    """Stands for a float64 whose value depends on the state, the time or a parameter."""

    __slots__ = ("node", "trace")
    __hash__ = None  # type: ignore[assignment]
    # `arrays.py` sets these, since they make arrays.
    __array_ufunc__: ClassVar[Callable[..., Any]]
    __array_function__: ClassVar[Callable[..., Any]]

    def __init__(self, trace: Trace, node: int) -> None:
        self.trace, self.node = trace, node

    __add__, __radd__ = _arithmetic("add"), _arithmetic("add", reflected=True)
    __sub__, __rsub__ = _arithmetic("subtract"), _arithmetic("subtract", reflected=True)
    __mul__, __rmul__ = _arithmetic("multiply"), _arithmetic("multiply", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("divide"), _arithmetic("divide", reflected=True)
    __pow__, __rpow__ = _arithmetic("power"), _arithmetic("power", reflected=True)
    __mod__, __rmod__ = _through(np.remainder), _through(np.remainder, reflected=True)
    __floordiv__ = _through(np.floor_divide)
    __rfloordiv__ = _through(np.floor_divide, reflected=True)
    __lt__, __le__ = _through(np.less), _through(np.less_equal)
    __gt__, __ge__ = _through(np.greater), _through(np.greater_equal)
    __eq__, __ne__ = _through(np.equal), _through(np.not_equal)
    __abs__, __pos__ = _through(np.absolute), _through(np.positive)
    __floor__, __ceil__, __trunc__ = _through(np.floor), _through(np.ceil), _through(np.trunc)

    def __neg__(self) -> Traced:
        return apply("negate", self)

    def __round__(self, digits: int | None = None) -> Any:
        if digits:
            self.trace.refuse("it rounds to decimal places")
        return np.rint(self)

    def _number(self, use: str) -> float:
        value = self.trace.graph.value(self.node)
        if value is None:
            self.trace.refuse(use.format(self.trace.name_source(self.node)))
        return value

    def __bool__(self) -> bool:
        return bool(
            self._number(
                "an `if` or another test depends on {}. Write np.where(condition, a, b) instead"
            )
        )

    def __float__(self) -> float:
        return self._number(
            "a value that depends on {} goes where only a plain number can: into compiled code, "
            "a function that has no graph, or an array that is not of float64"
        )

    def __int__(self) -> int:
        return int(self._number("a value that depends on {} becomes an integer or an index"))

    def __format__(self, specification: str) -> str:
        return "<recorded>"

    def __deepcopy__(self, memo: object) -> Traced:
        return self

    def __getattr__(self, name: str) -> Any:
        """Object arrays call `sin` and its kin as methods; the rest are those of an array."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in RULES:
            return functools.partial(RULES[name], self)
        return getattr(np.reshape(self, ()), name)


class Condition(Traced):
    """Stands for a bool. It is 1 or 0."""

    __slots__ = ()
    __and__ = __rand__ = _through(np.logical_and)
    __or__ = __ror__ = _through(np.logical_or)
    __xor__ = __rxor__ = _through(np.logical_xor)
    __invert__ = _through(np.logical_not)


numbers.Real.register(Traced)


def _as_condition(value: Traced) -> Condition:
    return Condition(value.trace, value.node)


def _test(name: str, a: Any, b: Any) -> Condition:
    return _as_condition(apply(name, a, b))


def where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Traced):
        return a if condition else b
    return apply("select", condition, a, b)


def _truth(value: Any) -> Any:
    if not isinstance(value, Traced):
        return bool(value)
    return value if isinstance(value, Condition) else where(_test("equal", value, 0), 0, 1)


def _negation(value: Any) -> Condition:
    return _as_condition(1 - _truth(value))


def _equal(a: Any, b: Any) -> Any:
    is_same = isinstance(a, Traced) and isinstance(b, Traced) and a.node == b.node
    return _test("equal", 0 * a, 0) if is_same else _test("equal", a, b)


def _trunc(a: Traced) -> Any:
    return where(a < 0, -apply("floor", -a), apply("floor", a))


def _rint(a: Traced) -> Any:
    nearest = apply("floor", a + 0.5)
    return where((nearest - a == 0.5) & (nearest % 2 == 1), nearest - 1, nearest)


def _logaddexp(a: Any, b: Any) -> Any:
    return where(a < b, b + np.log1p(np.exp(a - b)), a + np.log1p(np.exp(b - a)))


_CORE_NAMES = (
    "absolute sign floor sqrt cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan sinh cosh "
    "tanh arcsinh arccosh arctanh erf erfc arctan2 hypot minimum maximum"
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
    "ceil": lambda a: -apply("floor", -a),
    "trunc": _trunc,
    "rint": _rint,
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": lambda a, b: a - b * apply("floor", a / b),
    "fmod": lambda a, b: a - b * _trunc(a / b),
    "copysign": lambda a, b: where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, b: where(a == 0, b, where(a > 0, 1.0, 0.0)),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "less": functools.partial(_test, "less"),
    "less_equal": functools.partial(_test, "less_equal"),
    "greater": lambda a, b: _test("less", b, a),
    "greater_equal": lambda a, b: _test("less_equal", b, a),
    "equal": _equal,
    "not_equal": lambda a, b: _negation(_equal(a, b)),
    "logical_not": _negation,
    "logical_and": lambda a, b: _test("multiply", _truth(a), _truth(b)),
    "logical_or": lambda a, b: _negation(_test("multiply", 1 - _truth(a), 1 - _truth(b))),
    "logical_xor": lambda a, b: _as_condition(apply("power", _truth(a) - _truth(b), 2)),
}
"""What each ufunc does, by its name, to numbers of which at least one is traced."""
_ALIASES = {
    "true_divide": "divide",
    "float_power": "power",
    "fabs": "absolute",
    "conjugate": "positive",
    "deg2rad": "radians",
    "rad2deg": "degrees",
    "fmin": "minimum",
    "fmax": "maximum",
    "invert": "logical_not",
    **{f"bitwise_{name}": f"logical_{name}" for name in ("and", "or", "xor")},
}
RULES |= {alias: RULES[name] for alias, name in _ALIASES.items()}
