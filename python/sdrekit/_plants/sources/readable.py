"""A(x) as a SymPy matrix, for people to read."""

from typing import Any

import sympy

from .symbolic_form import Formulas


def _differentiate(expression: Any, state: Any) -> Any:
    """The derivative, away from any jumps."""
    return expression.diff(state).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def _at_zero(expression: Any, state: Any) -> Any:
    value = expression.subs(state, 0)
    return value if value.is_finite else sympy.limit(expression, state, 0)


def _mean_gradient(term: Any, state: Any, states: list[Any]) -> Any:
    """∫₀¹ (∂term/∂state)(s·x) ds, in closed form where that takes no search."""
    slope = _differentiate(term, state)
    if term.is_polynomial(*states):
        parts = sympy.Add.make_args(sympy.expand(slope))
        return sum(part / (sympy.total_degree(part, *states) + 1) for part in parts)
    if term.free_symbols & set(states) == {state}:
        secant = (term - _at_zero(term, state)) / state
        return sympy.Piecewise((secant, sympy.Ne(state, 0)), (_at_zero(slope, state), True))
    s = sympy.Dummy("s", positive=True)
    return sympy.Integral(slope.xreplace({x: s * x for x in states}), (s, 0, 1))


def _whole_if_possible(value: float) -> Any:
    """So that a parameter in an exponent leaves a polynomial."""
    return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(value, 17)


def readable_form(drift: Formulas) -> Any:
    """With the parameters' first values in it."""
    entries, symbols = drift.with_real_symbols()
    states = symbols[: len(drift.states)]
    others = drift.others(drift.time, drift.context.parameters.defaults).values()
    values = {
        symbol: value if value is drift.time else _whole_if_possible(value)
        for symbol, value in zip(symbols[len(states) :], others, strict=True)
    }
    rates = [entry.xreplace(values) for entry in entries]

    def entry(i: int, j: int) -> Any:
        terms = [term for term in sympy.Add.make_args(rates[i]) if term.has(states[j])]
        return sum(_mean_gradient(term, states[j], states) for term in terms)

    matrix = sympy.Matrix(len(states), len(states), entry)
    return sympy.ImmutableMatrix(matrix.xreplace(dict(zip(states, drift.states, strict=True))))
