"""SymPy expressions as a graph. Each distinct part is visited once, and none is expanded."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ..recording.rules import RULES, logarithm
from ..recording.scalars import Traced, apply, node_of, where
from ..recording.trace import Trace


def _of_inverse(name: str) -> Callable[[Any], Any]:
    return lambda a: RULES[name](1.0 / a)


def _inverse_of(name: str) -> Callable[[Any], Any]:
    return lambda a: 1.0 / RULES[name](a)


def _folded(name: str) -> Callable[..., Any]:
    return lambda *values: functools.reduce(RULES[name], values)


def _piecewise(*pairs: tuple[Any, Any]) -> Any:
    result = math.nan
    for value, condition in reversed(pairs):
        result = where(condition, value, result)
    return result


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _TRIGONOMETRIC, strict=True))
_RULES: dict[str, Callable[..., Any]] = {
    **{name: RULES[name] for name in (*_TRIGONOMETRIC, "exp", "sign", "floor", "erf", "erfc")},
    **{name: RULES[name] for name in ("expm1", "log1p", "exp2", "log2", "log10", "hypot")},
    **{f"a{name}": RULES[f"arc{name}"] for name in _TRIGONOMETRIC},
    **{name: _inverse_of(base) for name, base in _RECIPROCALS.items()},
    **{f"a{name}": _of_inverse(f"arc{base}") for name, base in _RECIPROCALS.items()},
    **dict.fromkeys(("re", "conjugate", "UnevaluatedExpr"), RULES["positive"]),
    "im": lambda a: 0 * a,
    "cot": lambda a: np.cos(a) / np.sin(a),
    "log": logarithm,
    "sinc": lambda a: apply("sinc", a, 0),
    "atan2": RULES["arctan2"],
    "ceiling": RULES["ceil"],
    "frac": lambda a: a - np.floor(a),
    "Abs": RULES["absolute"],
    "Mod": RULES["remainder"],
    "Heaviside": RULES["heaviside"],
    "Add": _folded("add"),
    "Min": _folded("minimum"),
    "Max": _folded("maximum"),
    "And": _folded("logical_and"),
    "Or": _folded("logical_or"),
    "Xor": _folded("logical_xor"),
    "Not": RULES["logical_not"],
    "ITE": where,
    "Piecewise": _piecewise,
    "ExprCondPair": lambda value, condition: (value, condition),
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": operator.eq,
    "Unequality": operator.ne,
}


def subexpressions(roots: Sequence[Any], is_leaf: Callable[[Any], bool]) -> Iterator[Any]:
    """Each one after its own parts, with no recursion."""
    seen: set[int] = set()
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        expression, is_ready = pending.pop()
        if is_ready:
            yield expression
        elif id(expression) not in seen:
            seen.add(id(expression))
            pending.append((expression, True))
            if not is_leaf(expression):
                pending += [(part, False) for part in reversed(expression.args)]


class _Translation:
    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self.values: dict[int, Any] = {}

    def number(self, value: Any) -> Traced:
        return Traced(self._trace, node_of(self._trace, value))

    def __call__(self, expression: Any) -> Any:
        if not expression.args:
            is_truth = isinstance(expression, sympy.logic.boolalg.BooleanAtom)
            return self.number(bool(expression) if is_truth else float(expression))
        if expression.is_Mul or expression.is_Pow:
            return self._product(sympy.Mul.make_args(expression))
        name, parts = type(expression).__name__, [self.values[id(a)] for a in expression.args]
        if name in _RULES and type(expression).__module__.startswith("sympy."):
            return _RULES[name](*parts)
        numbers = [
            self._trace.graph.value(p.node) if isinstance(p, Traced) else None for p in parts
        ]
        if None in numbers:
            self._trace.refuse(f"SymPy's {name} has no graph")
        return self.number(float(expression.func(*numbers)))

    def _product(self, factors: Sequence[Any]) -> Any:
        """One division, with sin(u)/u as the smooth function that it is."""
        powers: list[Any] = [list(f.args) if f.is_Pow else [f, 1] for f in factors]
        above: list[Any] = []
        below: list[Any] = []
        for sine in (p for p in powers if isinstance(p[0], sympy.sin) and _is_whole(p[1], 1)):
            angle = sine[0].args[0]
            parts = sympy.Mul.make_args(angle)
            for divisor in (p for p in powers if _is_whole(p[1], -1) and p[0] in parts):
                count = int(min(sine[1], -divisor[1]))
                sine[1], divisor[1] = int(sine[1]) - count, int(divisor[1]) + count
                rest = math.prod(self.values[id(part)] for part in parts if part != divisor[0])
                above.append((apply("sinc", self.values[id(angle)], 0) * rest) ** count)
        for base, exponent in powers:
            if isinstance(exponent, int) or exponent.is_Number:
                power = self.values[id(base)] ** abs(float(exponent))
                (above if exponent >= 0 else below).append(power)
            else:
                above.append(self.values[id(base)] ** self.values[id(exponent)])
        return math.prod(above) / math.prod(below)


def _is_whole(exponent: Any, sign: int) -> bool:
    return bool((isinstance(exponent, int) or exponent.is_Integer) and sign * exponent > 0)


def is_variable(expression: Any) -> bool:
    kinds = sympy.Symbol, sympy.core.function.AppliedUndef, sympy.Derivative
    return isinstance(expression, kinds)


def translate(trace: Trace, entries: Sequence[Any], variables: Mapping[Any, Any]) -> list[Any]:
    """`variables` has a traced number for each symbol."""
    translation = _Translation(trace)
    for part in subexpressions(entries, is_variable):
        translation.values[id(part)] = variables[part] if is_variable(part) else translation(part)
    return [translation.values[id(entry)] for entry in entries]
