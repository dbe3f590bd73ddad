"""f and B of a mechanism, M(q)q̈ + C(q, q̇)q̇ + g(q) = B(q)u with x = (q, q̇)."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support import _core
from ..._support.arrays import Array, as_real, as_square, fit_columns, fit_vector, frozen
from ..._support.errors import format_state
from ..callback import Callback
from ..forms import (
    Combination,
    Form,
    Shape,
    ask,
    build_function,
    fit_column,
    fit_matrix,
    give_up,
    uses_time,
)
from ..live import Check
from ..parameters import Context
from ..recording.record import include, record, variables
from ..recording.trace import Refusal
from ..signature import Own
from ..user_function import UserFunction


def _positions(x: Any) -> Sequence[Any]:
    return (x[: len(x) // 2],)


def _positions_and_rates(x: Any) -> Sequence[Any]:
    return x[: len(x) // 2], x[len(x) // 2 :]


_OF_Q, _OF_Q_AND_RATE = Own(("q",), _positions), Own(("q", "dq"), _positions_and_rates)


def _joints(n: int) -> int:
    if n % 2:
        raise ValueError(f"a manipulator's state is (q, dq), so its length must be even, got {n}")
    return n // 2


class _Mechanics(Combination):
    """A formula in M and other terms, for plain numbers and traced ones alike."""

    def __init__(self, terms: dict[str, Any], context: Context) -> None:
        super().__init__(*terms.values())
        self._given, self._context = terms, context

    @abc.abstractmethod
    def _shapes(self, joints: int, columns: int) -> list[Shape]:
        """Of the terms."""

    @abc.abstractmethod
    def _formula(self, x: Any, *terms: Any) -> Any: ...

    def _terms(self, name: str, n: int, shape: Shape) -> list[tuple[str, Any, int, Shape]]:
        shapes = self._shapes(_joints(n), shape[1])
        return [
            (key, _fitted(key, term, size), n, size)
            for (key, term), size in zip(self._given.items(), shapes, strict=True)
        ]

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression | None:
        try:
            return super()._expression(n, shape, checks)
        except Refusal as refusal:
            self._give_up(str(refusal))
            return None

    def _join(self, n: int, *graphs: _core.Expression) -> _core.Expression:
        return record(
            lambda trace: self._formula(
                variables(trace, "state", n), *(include(trace, graph) for graph in graphs)
            )
        )

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        if self.native and (graph := self._expression(n, shape, [])) is not None:
            return _core.graph_matrix(name, graph, None)
        functions = [build_function(*term) for term in self._terms(name, n, shape)]

        def value(x: Array, t: float, values: Array) -> Array:
            conditions = self._context.conditions(t, values)
            terms = [function(x, conditions) for function in functions]
            try:
                return np.asarray(self._formula(x, *terms))
            except np.linalg.LinAlgError:
                raise np.linalg.LinAlgError(
                    f"M(q) must be invertible, but is singular at q = {format_state(x[: n // 2])}"
                ) from None

        return Callback(name, value, takes_time=uses_time(self)).build(shape)

    def _give_up(self, reason: str) -> None:
        for term in self._parts():
            if isinstance(term, Form):
                give_up(term, reason)


def _fitted(name: str, term: Any, shape: Shape) -> Any:
    """A constant in its shape. For C and g, a number stands for every joint."""
    if term is None:
        return np.eye(shape[0])
    if isinstance(term, Form):
        return term
    if name == "g":
        return np.full(shape, term.item()) if term.size == 1 else fit_vector(name, term, shape[0])
    if term.size == 1 and name != "B":
        return term.item() * np.eye(shape[0])
    return fit_columns(name, term, *shape)


class _Drift(_Mechanics):
    def _shapes(self, joints: int, columns: int) -> list[Shape]:
        return [(joints, joints), (joints, joints), (joints, 1)]

    def _formula(self, x: Any, *terms: Any) -> Any:
        mass, coriolis, gravity = terms
        rates = x[len(x) // 2 :]
        return np.concatenate([rates, -np.linalg.solve(mass, coriolis @ rates + gravity[:, 0])])


class _InputMatrix(_Mechanics):
    def _shapes(self, joints: int, columns: int) -> list[Shape]:
        return [(joints, joints), (joints, columns)]

    def _formula(self, x: Any, *terms: Any) -> Any:
        mass, actuation = terms
        return np.vstack([np.zeros(actuation.shape), np.linalg.solve(mass, actuation)])

    def __call__(self, x: Any, t: float = 0.0) -> Array:
        state = as_real("x", x).ravel()
        function = self._build("B(x)", state.size, self._ask(state).shape)
        return function(state, self._context.conditions(t))

    def _ask(self, x: Array) -> Any:
        joints, actuation = _joints(x.size), self._given["B"]
        if callable(actuation):
            actuation = as_real("B(q)", ask(actuation, x), finite=False)
        inputs = joints if actuation is None else fit_columns("B", actuation, joints).shape[1]
        return np.zeros((x.size, inputs))


def manipulator_parts(given: dict[str, Any], context: Context) -> tuple[Form, Form, int | None]:
    """f, B(x), and the number of joints if a constant shows it."""
    terms: dict[str, Any] = {}
    for name, value in given.items():
        if callable(value):
            own = _OF_Q_AND_RATE if name == "C" else _OF_Q
            terms[name] = UserFunction(
                name, value, context, fit_column if name == "g" else fit_matrix, own
            )
        elif value is None and name == "B":
            terms[name] = None
        else:
            terms[name] = frozen((as_square if name in "MC" else as_real)(name, value))
    constants = {name: term for name, term in terms.items() if isinstance(term, np.ndarray)}
    if "M" in constants and np.linalg.slogdet(constants["M"])[0] == 0:
        raise ValueError("M must be invertible, got a singular matrix")
    sizes = [
        term.size if name == "g" else len(term) for name, term in constants.items() if term.size > 1
    ]
    return (
        _Drift({name: terms[name] for name in "MCg"}, context),
        _InputMatrix({name: terms[name] for name in "MB"}, context),
        sizes[0] if sizes else None,
    )
