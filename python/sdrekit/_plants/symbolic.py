"""Problems from SymPy expressions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from .._support.arrays import as_number, as_real
from .forms import Form
from .lambdify import SymbolicMatrix, differentiate
from .matrix_sum import Entry, Monomial, polynomial_mean_jacobian, sum_of_entries
from .mean_jacobian import MeanJacobian


class _Translator:
    """Puts values for the parameters, and real symbols for the states."""

    def __init__(self, states: Any, parameters: Mapping[Any, float] | None) -> None:
        self.given = list(states) if np.iterable(states) or hasattr(states, "shape") else [states]
        kinds = (sympy.Symbol, sympy.core.function.AppliedUndef)
        distinct = all(isinstance(s, kinds) for s in self.given) and len(set(self.given))
        if distinct != len(self.given) or not self.given:
            raise TypeError(f"states must be distinct SymPy symbols, got {states!r}")
        self.states = [sympy.Symbol(f"x{i}_", real=True) for i in range(len(self.given))]
        self._values = {
            str(key): sympy.Float(as_number(f"parameters[{key}]", value), 17)
            for key, value in (parameters or {}).items()
        }
        if clash := set(self._values) & set(map(str, self.given)):
            raise ValueError(f"parameters must not name a state, got {', '.join(sorted(clash))}")

    def matrix(self, name: str, value: Any) -> Any:
        try:
            entries = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
            entries = entries.reshape(-1, 1) if entries.ndim < 2 else entries
            matrix = sympy.Matrix(
                *entries.shape, [sympy.sympify(e, strict=True) for e in entries.flat]
            )
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must hold SymPy expressions or numbers, got {value!r}"
            ) from None
        matrix = matrix.xreplace(dict(zip(self.given, self.states, strict=True)))
        others = matrix.free_symbols - set(self.states)
        missing = {str(s) for s in others if str(s) not in self._values}
        missing |= set(map(str, matrix.atoms(sympy.core.function.AppliedUndef)))
        if missing:
            raise ValueError(
                f"{name} has symbols that are neither states nor in parameters: "
                f"{', '.join(sorted(missing))}"
            )
        matrix = matrix.xreplace({s: self._whole_if_possible(self._values[str(s)]) for s in others})
        if matrix.has(sympy.I, sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
            raise ValueError(f"{name} must be real and finite, got {self.back(matrix)}")
        return matrix

    @staticmethod
    def _whole_if_possible(value: Any) -> Any:
        """So that a parameter in an exponent leaves a polynomial."""
        return sympy.Integer(int(value)) if float(value).is_integer() else value

    def back(self, matrix: Any) -> Any:
        return sympy.ImmutableMatrix(
            matrix.xreplace(dict(zip(self.states, self.given, strict=True)))
        )


def _monomials(expression: Any, states: list[Any]) -> list[tuple[float, Monomial]]:
    return [
        (float(coefficient), tuple((i, int(p)) for i, p in enumerate(powers) if p))
        for powers, coefficient in sympy.Poly(expression, *states).terms()
    ]


def _is_polynomial(matrix: Any, states: list[Any]) -> bool:
    return all(entry.is_polynomial(*states) for entry in matrix)


def _coefficient(name: str, value: Any, translator: _Translator) -> Any:
    """B, Q or R in the fastest form that it has."""
    if not isinstance(value, sympy.Basic | sympy.MatrixBase | list | tuple) and (
        getattr(value, "dtype", None) != np.dtype(object)
    ):
        return value
    matrix, states = translator.matrix(name, value), translator.states
    if name == "B" and len(states) == 1:
        matrix = matrix.reshape(1, len(matrix))
    if not matrix.free_symbols:
        return as_real(name, matrix.tolist())
    if name == "Q" and matrix.shape == (1, 1):
        matrix = matrix[0] * sympy.eye(len(states))
    if not _is_polynomial(matrix, states):
        return SymbolicMatrix(matrix, states)
    entries: list[Entry] = [
        (monomial, row, col, coefficient)
        for row, col in np.ndindex(*matrix.shape)
        for coefficient, monomial in _monomials(matrix[row, col], states)
    ]
    return sum_of_entries(np.zeros(matrix.shape), entries)


def _at_zero(expression: Any, state: Any) -> Any:
    value = expression.subs(state, 0)
    return value if value.is_finite else sympy.limit(expression, state, 0)


def _mean_gradient(term: Any, state: Any, states: list[Any]) -> Any:
    """∫₀¹ (∂term/∂state)(s·x) ds, in closed form where that takes no search."""
    slope = differentiate(term, state)
    if term.is_polynomial(*states):
        parts = sympy.Add.make_args(sympy.expand(slope))
        return sum(part / (sympy.total_degree(part, *states) + 1) for part in parts)
    if term.free_symbols == {state}:
        secant = (term - _at_zero(term, state)) / state
        return sympy.Piecewise((secant, sympy.Ne(state, 0)), (_at_zero(slope, state), True))
    s = sympy.Dummy("s", positive=True)
    return sympy.Integral(slope.xreplace({x: s * x for x in states}), (s, 0, 1))


def _readable_form(drift: Any, states: list[Any]) -> Any:
    def entry(i: int, j: int) -> Any:
        terms = [term for term in sympy.Add.make_args(drift[i]) if term.has(states[j])]
        return sum(_mean_gradient(term, states[j], states) for term in terms)

    return sympy.Matrix(len(states), len(states), entry)


def translate(
    f: Any, others: dict[str, Any], symbols: Sequence[Any], parameters: Mapping[Any, float] | None
) -> tuple[tuple[Any, Any, Any, Any], Any]:
    """A, B, Q and R in their fastest forms, and A(x) as a SymPy matrix."""
    translator = _Translator(symbols, parameters)
    states, drift = translator.states, translator.matrix("f", f)
    n = len(states)
    if len(drift) != n or 1 not in drift.shape:
        raise ValueError(
            f"f must have one expression for each of the {n} states, got {drift.shape}"
        )
    drift = drift.reshape(n, 1)
    b = _coefficient("B", others["B"], translator)
    q = _coefficient("Q", others["Q"], translator)
    r = others["R"]
    if isinstance(r, sympy.Expr) and not r.is_Matrix and (shape := getattr(b, "shape", ())):
        r = r * sympy.eye(shape[1] if len(shape) == 2 else 1)
    r = _coefficient("R", r, translator)

    a: Form
    if _is_polynomial(drift, states):
        terms = [(row, *term) for row in range(n) for term in _monomials(drift[row], states)]
        a = polynomial_mean_jacobian(terms, n)
    else:
        jacobian = sympy.Matrix(n, n, lambda i, j: differentiate(drift[i], states[j]))
        a = MeanJacobian(SymbolicMatrix(drift, states), SymbolicMatrix(jacobian, states), n)
    return (a, b, q, r), translator.back(_readable_form(drift, states))
