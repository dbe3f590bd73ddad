"""The native form M₀ + Σ fⱼ(x)·Mⱼ, and the polynomial plants that reduce to it."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_count,
    as_number,
    as_real,
    as_vector,
    fit_vector,
)
from .._support.sparse import SHOWN_SPARSE_ORDER, Sparse, as_matrix
from .forms import (
    Compiled,
    Form,
    Function,
    Shape,
    build_function,
    compiled_pointer,
    final_expression,
    is_native,
)
from .recording.record import include, record, variables
from .recording.trace import Trace

Monomial: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of a state and its exponent."""
Factor: TypeAlias = Monomial | Function
Entry: TypeAlias = tuple[Factor, int, int, float]
"""A factor, and the row, column and value of an entry that it multiplies."""

_MAX_EXPONENT = 10_000


def as_monomial(name: str, powers: object) -> Monomial:
    if not isinstance(powers, Mapping):
        raise TypeError(
            f"{name} must be a monomial such as {{0: 2, 3: 1}} for x[0]² x[3], "
            f"got {type(powers).__name__}"
        )
    pairs = [
        (as_count(f"a state in {name}", state, 0), as_count(f"an exponent in {name}", power, 0))
        for state, power in powers.items()
    ]
    if any(power > _MAX_EXPONENT for _, power in pairs):
        raise ValueError(f"{name} must have exponents of at most {_MAX_EXPONENT}, got {powers}")
    return tuple(sorted(pair for pair in pairs if pair[1] > 0))


def _unpack(name: str, term: Any, length: int, expected: str) -> Sequence[Any]:
    if not isinstance(term, tuple | list) or len(term) != length:
        raise TypeError(f"{name} must be {expected}, got {term!r}")
    return term


class MatrixSum(Form):
    """M(x) = M₀ + Σ fⱼ(x)·Mⱼ, for use as A, B, Q or R of a `Problem`.

    The core uses the zeros of the matrices. With monomials and compiled functions alone no Python
    runs in the loop, and with monomials the derivatives are exact. Call it to get the matrix at x.

    Args:
        constant: M₀.
        terms: Pairs (fⱼ, Mⱼ). An fⱼ is a monomial such as `{0: 2, 3: 1}` for x[0]² x[3], a compiled
            callback that writes one number, or a Python function that returns one.
    """

    def __init__(self, constant: MatrixLike, terms: Iterable[tuple[Any, MatrixLike]]) -> None:
        base = as_matrix("constant", constant, None)
        entries: list[Entry] = []
        for j, term in enumerate(terms):
            name = f"terms[{j}]"
            given, matrix = _unpack(name, term, 2, "a pair (function, matrix)")
            factor: Factor = given
            if compiled_pointer(given) is not None:
                factor = Compiled(name, given, None, (1, 1))
            elif not callable(given):
                factor = as_monomial(name, given)
            name = f"the matrix of {name}"
            part = scipy.sparse.coo_array(as_matrix(name, matrix, *base.shape))
            found = zip(part.row.tolist(), part.col.tolist(), part.data.tolist(), strict=True)
            entries += [(factor, *entry) for entry in found]
        self._assemble(base, entries)

    def _assemble(self, constant: Array | Sparse, entries: list[Entry]) -> None:
        """Number the distinct factors, monomials first."""

        def key(factor: Factor) -> object:
            return factor if isinstance(factor, tuple) else id(factor)

        factors = {key(entry[0]): entry[0] for entry in entries}.values()
        self._monomials = [factor for factor in factors if isinstance(factor, tuple)]
        self._functions = [factor for factor in factors if not isinstance(factor, tuple)]
        ordered: list[Factor] = [*self._monomials, *self._functions]
        order = {key(factor): j for j, factor in enumerate(ordered)}
        places = [(order[key(factor)], row, col) for factor, row, col, _ in entries]
        self._places = np.array(places, np.intp).reshape(-1, 3)
        self._values = np.array([entry[3] for entry in entries], np.float64)
        self._constant = scipy.sparse.csc_array(constant)
        self._last_state = max(
            (monomial[-1][0] for monomial in self._monomials if monomial), default=0
        )
        self.shape = (constant.shape[0], constant.shape[1])
        self.native = all(map(is_native, self._functions))

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        if self._last_state >= n:
            raise ValueError(f"{name} uses x[{self._last_state}], but x has length {n}")
        weights = [_core.monomials(name, self._monomials)]
        weights += [build_function(f"a term of {name}", f, n, (1, 1)) for f in self._functions]
        return _core.matrix_sum(name, self._constant, self._places, self._values, weights)

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        parts = [final_expression(f"a term of {name}", f, n, (1, 1)) for f in self._functions]

        def total(trace: Trace) -> Any:
            x, entries = variables(trace, "state", n), self._constant.toarray().astype(object)
            weights = [math.prod(x[i] ** power for i, power in each) for each in self._monomials]
            weights += [include(trace, part).item() for part in parts]
            for (term, row, column), value in zip(self._places, self._values.tolist(), strict=True):
                entries[row, column] += value * weights[term]
            return entries

        return record(total)

    def __call__(self, x: MatrixLike, t: float = 0.0) -> Any:
        """The matrix at the state x and the time t. From 10,000 rows on, it is sparse."""
        if self._constant.shape[0] < SHOWN_SPARSE_ORDER:
            return super().__call__(x, t)
        state, conditions = as_vector("x", x), self._context.conditions(as_number("t", t))
        function = self._build("the function", state.size, self._constant.shape)
        value = scipy.sparse.csc_array(function.sparse(state, conditions))
        value.eliminate_zeros()
        return value

    def _parts(self) -> list[Any]:
        return self._functions

    def __repr__(self) -> str:
        terms = len(self._monomials) + len(self._functions)
        return f"MatrixSum(shape={self.shape}, {terms} terms)"


def sum_of_entries(constant: Array | Sparse, entries: list[Entry]) -> MatrixSum:
    total = MatrixSum.__new__(MatrixSum)
    total._assemble(constant, entries)  # noqa: SLF001  (a second constructor)
    return total


def with_factors(total: MatrixSum, change: Callable[[int, Function], Function]) -> MatrixSum:
    """The same sum, with each function that is no monomial changed."""
    other = copy.copy(total)
    functions = [change(j, function) for j, function in enumerate(total._functions)]  # noqa: SLF001
    other._functions, other.native = functions, all(map(is_native, functions))  # noqa: SLF001
    return other


def diagonal_polynomial(linear: Array | Sparse, coefficients: object) -> MatrixSum:
    """linear + diag(c₀ + c₁x + c₂x² + …)."""
    n = linear.shape[0]
    try:
        powers = list(enumerate(_items(coefficients)))
    except TypeError:
        raise TypeError(f"reaction must be a sequence, got {type(coefficients).__name__}") from None
    entries: list[Entry] = []
    for power, coefficient in powers:
        name = f"reaction[{power}]"
        values = as_real(name, coefficient)
        values = np.full(n, values.item()) if values.size == 1 else fit_vector(name, values, n)
        for i in np.flatnonzero(values).tolist():
            entries.append((((i, power),) if power else (), i, i, values[i]))
    return sum_of_entries(linear, entries)


def _items(coefficients: Any) -> Iterable[Any]:
    """The items of a sequence; a single row, as MATLAB stores a list, counts as its entries."""
    if isinstance(coefficients, np.ndarray) and coefficients.ndim == 2 and len(coefficients) == 1:
        return list(np.asarray(coefficients)[0])
    return list(coefficients)


def parse_polynomial(terms: Iterable[Any]) -> list[tuple[int, float, Monomial]]:
    parsed = []
    for k, term in enumerate(terms):
        name = f"terms[{k}]"
        row, coefficient, powers = _unpack(name, term, 3, "(row, coefficient, monomial)")
        row, monomial = as_count(f"the row of {name}", row, 0), as_monomial(name, powers)
        parsed.append((row, as_number(f"the coefficient of {name}", coefficient), monomial))
    return parsed


def require_states(terms: list[tuple[int, float, Monomial]], n: int) -> None:
    for row, _, monomial in terms:
        if (last := max([row, *(state for state, _ in monomial)])) >= n:
            raise ValueError(f"terms must use indices below the {n} states, got {last}")


def has_offset(terms: list[tuple[int, float, Monomial]], n: int) -> bool:
    """Whether the constant terms fail to cancel."""
    at_origin, sizes = np.zeros(n), np.zeros(n)
    for row, coefficient, monomial in terms:
        if not monomial:
            at_origin[row] += coefficient
            sizes[row] += abs(coefficient)
    return bool((np.abs(at_origin) > 1e-14 * sizes).any())


def polynomial_expression(terms: list[tuple[int, float, Monomial]], n: int) -> _core.Expression:
    def rates(trace: Trace) -> list[Any]:
        x, sums = variables(trace, "state", n), [0.0] * n
        for row, coefficient, monomial in terms:
            sums[row] += coefficient * math.prod(x[state] ** power for state, power in monomial)
        return sums

    return record(rates)


def polynomial_mean_jacobian(terms: list[tuple[int, float, Monomial]], n: int) -> MatrixSum:
    """∫₀¹ Df(s·x) ds in closed form: each monomial's gradient over its degree."""
    entries: list[Entry] = []
    for row, coefficient, monomial in terms:
        degree = sum(power for _, power in monomial)
        for state, power in monomial:
            lowered = ((s, p - (s == state)) for s, p in monomial)
            factor = tuple(pair for pair in lowered if pair[1] > 0)
            entries.append((factor, row, state, coefficient * power / degree))
    return sum_of_entries(scipy.sparse.csc_array((n, n)), entries)
