"""The traced number: its operators and its conversions."""

from __future__ import annotations

import dis
import functools
import numbers
import operator
import sys
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .kinds import (
    FLOAT,
    FLOATS,
    NUMBERS,
    PYTHON_FLOAT,
    TRUTH,
    TRUTHS,
    WHOLE,
    WHOLES,
    Kinds,
    joined,
    kinds_of_type,
    result_kinds,
)
from .proxies import is_asked_by_user
from .trace import OPERATIONS, Trace
from .unfolded import Origin, unfolded

REAL = (float, int, np.floating, np.integer, np.bool_)
_SELECT = OPERATIONS["select"]
TYPE_VARIES = "its result depends on the type of a number, and that depends on its value"
_AS_INTEGER = "a value that depends on {} becomes an integer, other than by `int` or `astype`"
_AS_COUNT = "a value that depends on {} is a count, bounds a slice, or indexes what is no table"


def node_of(trace: Trace, value: Any) -> int:
    if type(value) is Traced:
        if value.trace is not trace:
            trace.refuse("it uses a value that it kept from an earlier call")
        return value.node
    if type(value) is float:
        return trace.graph.constant(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        return node_of(trace, value.item())
    if not isinstance(value, (*REAL, numbers.Real)):
        trace.refuse(f"it computes with a {type(value).__name__}, not a real number")
    return trace.graph.constant(float(value))


def kinds_of(value: Any) -> Kinds:
    kind: type = type(value)
    return value.kinds if type(value) is Traced else kinds_of_type(kind)


def trace_of(*operands: Any) -> Trace:
    for operand in operands:
        if type(operand) is Traced:
            return operand.trace
    raise TypeError("no operand is traced")


def apply(name: str, *operands: Any, kinds: Kinds = FLOAT) -> Traced:
    """An operation of the core, of which at least one operand is traced."""
    trace, code = trace_of(*operands), OPERATIONS[name]
    node = trace.apply(code, *[node_of(trace, v) for v in operands])
    return Traced(trace, node, kinds, (code, *operands))


def _arithmetic(name: str, operation: Any, *, reflected: bool = False) -> Callable[..., Any]:
    """An operator with a short way for floats."""
    code, general = OPERATIONS[name], _through(getattr(np, name), operation, reflected=reflected)

    def method(self: Traced, other: Any) -> Any:
        trace, kinds = self.trace, self.kinds
        if type(other) is Traced and other.trace is trace:
            node, others = other.node, other.kinds
        elif type(other) in (float, int, np.float64):
            node, others = trace.graph.constant(other), kinds_of(other)
        else:
            return general(self, other)
        if kinds is not FLOAT:
            kinds = result_kinds(operation, *((others, kinds) if reflected else (kinds, others)))
            if not kinds <= FLOATS:
                return general(self, other)
        first, second = (node, self.node) if reflected else (self.node, node)
        origin = (code, other, self) if reflected else (code, self, other)
        result = Traced(trace, trace.apply(code, first, second), kinds, origin)
        # The sign of a constant zero gives that of the infinity.
        return with_signed_zeros(result) if second == 0 and name == "divide" else result

    return method


def decided_if_need_be(value: Any) -> Any:
    """Code that has `is True` or `case True` needs Python's own truth value, on each path."""
    if type(value) is not Traced or value.kinds != {bool} or bool not in value.trace.identity_tests:
        return value
    if value.trace.branches is None:
        value.trace.refuse("it tests a truth value with `is`")
    return value.trace.branches.decide(value)


def _through(ufunc: np.ufunc, operation: Any, *, reflected: bool = False) -> Callable[..., Any]:
    """An operator that is a ufunc, but for the type of its result."""

    def method(*operands: Any) -> Any:
        operands = operands[::-1] if reflected else operands
        if not all(isinstance(v, (Traced, *REAL, numbers.Real)) for v in operands):
            is_repeated = ufunc is np.multiply and any(
                isinstance(v, list | tuple) for v in operands
            )
            if is_repeated and any(type(v) is Traced and v.kinds - FLOATS for v in operands):
                trace_of(*operands).refuse(
                    "it repeats a list a number of times that is not constant"
                )
            known = Traced, numbers.Real, np.generic, np.ndarray, list, tuple
            is_known = all(isinstance(v, known) for v in operands)
            return ufunc(*operands) if is_known else NotImplemented
        kinds = result_kinds(operation, *map(kinds_of, operands))
        # A product of truth values is the same whether it is an int or a bool.
        is_number = kinds <= (NUMBERS | TRUTHS if ufunc is np.multiply else NUMBERS)
        if len(kinds) > 1 and not is_number and not kinds <= TRUTHS:
            trace_of(*operands).refuse(TYPE_VARIES)
        if is_number and not kinds <= TRUTHS:
            operands = tuple(map(as_number, operands))
        if ufunc is np.power and int in kinds:  # Python's 2 ** -1 is a float
            return apply("power", *operands, kinds=kinds | PYTHON_FLOAT)
        return decided_if_need_be(retyped(ufunc(*operands), kinds))

    return method


def _both_ways(make: Callable[..., Any], *how: Any) -> tuple[Any, Any]:
    return make(*how), make(*how, reflected=True)


class Traced:
    """Stands for a number whose value depends on the state, the time or a parameter.

    A truth value is 1 or 0 in the graph.
    """

    __slots__ = ("kinds", "node", "origin", "trace")
    __hash__ = None  # type: ignore[assignment]
    # `ufuncs.py` and `functions.py` set these, since they make arrays.
    __array_ufunc__: ClassVar[Callable[..., Any]]
    __array_function__: ClassVar[Callable[..., Any]]
    # `tables.py` sets this.
    look_up: ClassVar[Callable[[Any, Any], Any]]

    def __init__(
        self, trace: Trace, node: int, kinds: Kinds = FLOAT, origin: Origin | None = None
    ) -> None:
        self.trace, self.node, self.kinds, self.origin = trace, node, kinds, origin

    def is_instance(self, classes: Any) -> bool:
        """Whether the number that it stands for is."""
        answers = {isinstance(kind(1), classes) for kind in self.kinds}
        if len(answers) > 1:
            self.trace.refuse(TYPE_VARIES)
        return answers.pop()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """A `match` statement and `singledispatch` ask for this, and not through the built-ins."""
        frame = sys._getframe(1)
        if frame.f_code.co_name == "__instancecheck__":  # of an abstract class
            frame = frame.f_back or frame
        if type(frame.f_globals) is dict:  # the user's code runs in a namespace of its own kind
            return Traced
        instruction = dis.opname[frame.f_code.co_code[frame.f_lasti]]
        if instruction == "LOAD_ATTR":
            self.trace.refuse("it asks for the class of a number, as singledispatch does")
        if instruction != "MATCH_CLASS":  # NumPy, which orders the operands of a ufunc by class
            return Traced
        if len(self.kinds) > 1:
            self.trace.refuse(TYPE_VARIES)
        return next(iter(self.kinds))

    __add__, __radd__ = _both_ways(_arithmetic, "add", operator.add)
    __sub__, __rsub__ = _both_ways(_arithmetic, "subtract", operator.sub)
    __mul__, __rmul__ = _both_ways(_arithmetic, "multiply", operator.mul)
    __truediv__, __rtruediv__ = _both_ways(_arithmetic, "divide", operator.truediv)
    __pow__, __rpow__ = _both_ways(_arithmetic, "power", operator.pow)
    __mod__, __rmod__ = _both_ways(_through, np.remainder, operator.mod)
    __floordiv__, __rfloordiv__ = _both_ways(_through, np.floor_divide, operator.floordiv)
    __and__, __rand__ = _both_ways(_through, np.bitwise_and, operator.and_)
    __or__, __ror__ = _both_ways(_through, np.bitwise_or, operator.or_)
    __xor__, __rxor__ = _both_ways(_through, np.bitwise_xor, operator.xor)
    __lt__, __gt__ = _both_ways(_through, np.less, operator.lt)
    __le__, __ge__ = _both_ways(_through, np.less_equal, operator.le)
    __eq__, __ne__ = _through(np.equal, operator.eq), _through(np.not_equal, operator.ne)
    __abs__, __pos__ = _through(np.absolute, abs), _through(np.positive, operator.pos)
    __invert__ = _through(np.invert, operator.invert)

    def __neg__(self) -> Any:
        if self.kinds <= FLOATS:
            return apply("negate", self, kinds=self.kinds)
        return _through(np.negative, operator.neg)(self)

    def _rounded(self, ufunc: np.ufunc) -> Any:
        return retyped(ufunc(retyped(self, FLOAT)) + 0.0, frozenset({int}))

    __floor__ = functools.partialmethod(_rounded, np.floor)
    __ceil__ = functools.partialmethod(_rounded, np.ceil)
    __trunc__ = functools.partialmethod(_rounded, np.trunc)

    def __round__(self, digits: int | None = None) -> Any:
        if digits:
            self.trace.refuse("it rounds to decimal places")
        if digits is None or not self.kinds & FLOATS:
            return self._rounded(np.rint)
        return retyped(np.rint(self), self.kinds)

    def _number(self, use: str) -> float:
        node = unfolded(self, keeps_signs=False)[0]
        value = self.trace.graph.value(node)
        if value is None:
            self.trace.refuse(use.format(self.trace.name_source(node)))
        return value

    def __bool__(self) -> bool:
        # A library's code may treat objects in another way than it treats numbers.
        if self.trace.branches is not None and is_asked_by_user():
            return self.trace.branches.decide(self)
        return bool(self._number("a library's code tests a value that depends on {}"))

    def __float__(self) -> float:
        return self._number(
            "a value that depends on {} goes where only a plain number can: into compiled code, "
            "a function that has no graph, or an array that is not of float64"
        )

    def __int__(self) -> int:
        return int(self._number(_AS_INTEGER))

    def __index__(self) -> int:
        if not self.kinds <= WHOLES | {bool}:
            raise TypeError("a float cannot be interpreted as an integer")
        return int(self._number(_AS_COUNT))

    def __format__(self, specification: str) -> str:
        """It is mostly for a log. But the text of a whole number may be part of a key."""
        branches = self.trace.branches
        if not self.kinds & FLOATS and (self.trace.is_strict or (branches and branches.has_joined)):
            self.trace.refuse("it makes text of a whole number that is not constant")
        return "<recorded>"

    def __repr__(self) -> str:
        return format(self)

    def __deepcopy__(self, memo: object) -> Traced:
        return self

    def __getattr__(self, name: str) -> Any:
        """Object arrays call `sin` and its kin as methods; the rest are those of an array."""
        if name[:1] == "_":
            raise AttributeError(name)
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return functools.partial(ufunc, self)
        if not any(hasattr(kind, name) for kind in self.kinds):
            raise AttributeError(f"a number has no attribute {name!r}")
        if name in ("real", "imag", "T"):
            return getattr(np.copy(self), name)[()]
        if name in ("astype", "copy"):
            return lambda *args: getattr(np.copy(self), name)(*args)[()]
        return getattr(np.copy(self), name)


numbers.Real.register(Traced)


def retyped(value: Any, kinds: Kinds) -> Any:
    """The same value, as a number of other types."""
    if type(value) is not Traced or value.kinds is kinds:
        return value
    return Traced(value.trace, value.node, kinds, value.origin)


def as_number(value: Any) -> Any:
    """A truth value as the integer 1 or 0."""
    if not kinds_of(value) & TRUTHS:
        return value
    if type(value) is not Traced:
        return int(value)
    return retyped(value, value.kinds - TRUTHS or WHOLE)


def cast(value: Any, kind: type) -> Any:
    """As an entry of an array of that type. A plain one is kept as Python's number."""
    if type(value) is not Traced:
        if type(value) is float and kind is np.float64:
            return value
        if isinstance(value, np.ndarray) and value.size == 1:
            return cast(value.item(), kind)
        return kind(value).item() if isinstance(value, REAL) else value
    if kind is np.float64:
        return retyped(value, FLOAT)
    if kind is np.bool_:
        return truth(value)
    is_exact = value.kinds <= TRUTHS | {kind} or (
        kind in WHOLES and all(np.can_cast(own, np.int64) for own in value.kinds)
    )
    if not is_exact:
        reason = f"it converts to {np.dtype(kind)}, and a graph is in float64"
        if issubclass(kind, np.floating):
            return inexact(reason, kind, value)
        value.trace.refuse(
            _AS_INTEGER.format(value.trace.name_source(value.node)) if kind in WHOLES else reason
        )
    return retyped(value, kinds_of_type(kind))


def inexact(reason: str, kind: type, *operands: Any) -> Traced:
    """A value that has no graph, and ends the recording if the result depends on it."""
    trace = trace_of(*operands)
    node = trace.inexact(reason, (reason, *(node_of(trace, v) for v in operands)))
    # Its logarithm, since a variable would be taken to be finite.
    return apply("log", Traced(trace, node), kinds=kinds_of_type(kind))


def as_computed(value: Any, *, keeps_signs: bool = False) -> Any:
    """The value with its NaN, and perhaps with the sign of its zero, which folding may lose."""
    if type(value) is not Traced or value.origin is None:
        return value
    return Traced(value.trace, unfolded(value, keeps_signs=keeps_signs)[0])


def with_signed_zeros(value: Traced) -> Traced:
    """For a result that depends on the signs of zeros. Its slope stays the folded one's."""
    exact = as_computed(value, keeps_signs=True)
    return value if exact.node == value.node else apply("along", exact, value, kinds=value.kinds)


def compare(name: str, a: Any, b: Any) -> Any:
    if Traced not in (type(a), type(b)):
        return getattr(np, name)(a, b)
    test = apply(name, as_computed(a), as_computed(b))
    return Traced(test.trace, test.node, TRUTH)


def truth(value: Any) -> Any:
    if type(value) is not Traced:
        return bool(value)
    if value.kinds <= TRUTHS:
        return retyped(value, TRUTH)
    if value.kinds <= WHOLES | TRUTHS:  # as `!= 0` would put each 0 on a switch
        return compare("less", 0.5, apply("multiply", value, value))
    return negation(compare("equal", value, 0.0))


def negation(value: Any) -> Any:
    if type(value) is not Traced:
        return not value
    return apply("subtract", 1.0, truth(value), kinds=TRUTH)


def where(condition: Any, a: Any, b: Any) -> Any:
    if type(condition) is not Traced:
        return a if condition else b
    if condition.kinds is not TRUTH:
        condition = truth(condition)
    trace, kinds, others = condition.trace, kinds_of(a), kinds_of(b)
    node = trace.apply(_SELECT, condition.node, node_of(trace, a), node_of(trace, b))
    return Traced(
        trace, node, kinds if kinds is others else joined(kinds, others), (_SELECT, condition, a, b)
    )
