"""A(x) from f(x): about the origin, or about any state with the input that holds it."""

import enum
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array, MatrixLike, as_choice, as_number, as_vector
from .._support.errors import warn
from .callback import probing
from .forms import (
    Composite,
    Form,
    Shape,
    build_function,
    build_graph,
    expression_of,
    give_up,
    is_native,
    uses_parameters,
    uses_time,
)
from .live import Check, Dependence, keep_current
from .parameters import Context
from .recording.record import include, record, variables
from .recording.trace import Refusal, Trace
from .user_function import advise_on_cost

FORMS = ("mean-jacobian", "secant")


class Origin(enum.Enum):
    """What f does at x = 0."""

    RESTS = enum.auto()
    NEARLY_RESTS = enum.auto()
    """f(0) is not 0, but would be round-off in other units."""
    MOVES = enum.auto()
    """f(0) is not 0, or has no value."""


def _judge_origin(drift: _core.MatrixFunction, n: int, conditions: _core.Conditions) -> Origin:
    offset = drift(np.zeros(n), conditions)
    # Round-off in f is tiny beside the change of its own row over a difference step.
    if not offset.any() or (np.abs(offset) <= 1e-10 * drift.variation(n, conditions)).all():
        return Origin.RESTS
    steps = np.diag(drift.steps(n, conditions))
    slope = max(np.abs(drift(step, conditions) - offset).max() / step.max() for step in steps)
    return Origin.NEARLY_RESTS if np.abs(offset).max() <= 1e-13 * max(1.0, slope) else Origin.MOVES


def dependence_of(*values: object) -> Dependence:
    return (
        any(map(callable, values)),
        any(map(uses_time, values)),
        any(map(uses_parameters, values)),
    )


class Factorised(Composite):
    """A(x)x = f(x) − f(0). A given Jacobian is compared with f."""

    _keeps_last_value = True

    def __init__(
        self,
        drift: Form,
        n: int | None,
        context: Context,
        form: str = "mean-jacobian",
        jacobian: Form | None = None,
    ) -> None:
        super().__init__(drift, jacobian, n=n)
        self.drift, self.jacobian, self._context = drift, jacobian, context
        self.form = as_choice("form", form, FORMS)
        self.is_secant = form == "secant"
        self.shape = None if n is None else (n, n)
        self._jacobian_is_wrong: bool | None = None
        self._steps: dict[int, Array] = {}
        self._idle: list[tuple[int, _core.MatrixFunction]] = []
        if n is not None:
            self.origin(n)
            self._idle.append((n, self._build("A(x)", n, (n, n))))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}

    def __call__(self, x: MatrixLike, t: float = 0.0) -> Array:
        """The matrix at the state x and the time t."""
        state = as_vector("x", x, self._n)
        n = state.size
        try:
            size, function = self._idle.pop()  # so that no other thread has it
        except IndexError:
            size = 0
        if size != n:
            function = self._build("A(x)", n, (n, n))
        value = function(state, self._context.conditions(as_number("t", t)))
        self._idle.append((n, function))
        return value

    def origin(self, n: int, values: Array | None = None) -> Origin:
        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            graph = expression_of(self.drift, n, (n, 1), checks)
            return [build_graph("f(x)", self.drift, n, (n, 1), graph)]

        (drift,) = keep_current(build, [dependence_of(self.drift)])
        with probing():
            return _judge_origin(drift, n, self._context.conditions(values=values))
        return Origin.MOVES

    @property
    def is_steady(self) -> bool:
        """Whether f(0) stays what it is."""
        return self.native and not uses_time(self) and not uses_parameters(self)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return keep_current(lambda checks: self._build_free(n, checks)[:1], [dependence_of(self)])[
            0
        ]

    def build_parts(self, n: int, b: Any, m: int, *, about: bool) -> Sequence[_core.MatrixFunction]:
        """A, f and B, and the form about a base if that is wanted."""

        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            a, drift = self._build_free(n, checks)
            b_graph = expression_of(b, n, (n, m), checks) if callable(b) else None
            input_matrix = build_graph("B(x)" if callable(b) else "B", b, n, (n, m), b_graph)
            if not about:
                return [a, drift, input_matrix]
            centred = self._build_forced(n, drift, input_matrix, b, b_graph) if callable(b) else a
            return [a, drift, input_matrix, centred]

        dependences = [
            dependence_of(self),
            dependence_of(self),
            dependence_of(b),
            dependence_of(self, b),
        ]
        return keep_current(build, dependences[: 3 + about])

    def _build_free(self, n: int, checks: list[Check]) -> list[_core.MatrixFunction]:
        """A and f."""
        own: list[Check] = []
        graph = expression_of(self.drift, n, (n, 1), own)
        try:
            slopes = None if graph is None or self.is_secant else graph.jacobian(n)
        except _core.GraphSizeError as error:
            give_up(self.drift, f"it is too large: {error}")
            graph = slopes = None
        checks += own if graph is not None else []
        drift = build_graph("f(x)", self.drift, n, (n, 1), graph)
        jacobian = self._build_jacobian(n, drift)
        if graph is None and jacobian is not None:
            drift = _core.differentiable(drift, jacobian)
        if self.is_secant:
            if graph is None and self._keeps_last_value:
                drift = _core.last_value(drift)
            return [_core.secant(drift, self._find_steps(n, drift)), drift]
        if slopes is not None:
            return [_core.graph_mean_jacobian(drift, slopes), drift]
        is_wrong, advice = bool(self._jacobian_is_wrong), advise_on_cost(self.drift)
        return [_core.mean_jacobian(drift, jacobian, is_wrong, n, advice), drift]

    def _build_jacobian(self, n: int, drift: _core.MatrixFunction) -> _core.MatrixFunction | None:
        if self.jacobian is None:
            return None
        jacobian = build_function("jacobian(x)", self.jacobian, n, (n, n))
        if self._jacobian_is_wrong is None:
            conditions = self._context.conditions()
            with probing():
                jacobian(np.zeros(n), conditions)  # a fault of its own is the better message
            fault = _core.check_jacobian(drift, jacobian, conditions)
            self._jacobian_is_wrong = bool(fault)
            if fault:
                warn(fault)
        return jacobian

    def _find_steps(self, n: int, drift: _core.MatrixFunction) -> Array:
        if n not in self._steps:
            self._steps[n] = drift.steps(n, self._context.conditions())
        return self._steps[n]

    def _build_forced(
        self,
        n: int,
        drift: _core.MatrixFunction,
        input_matrix: _core.MatrixFunction,
        b: Form,
        b_graph: _core.Expression | None,
    ) -> _core.MatrixFunction:
        """The form of f(x) + B(x)u."""
        forced = _core.forced(drift, input_matrix)
        graph = expression_of(self.drift, n, (n, 1), [])
        if graph is not None and b_graph is not None:

            def rate(trace: Trace) -> Any:
                u = variables(trace, "input", b_graph.shape[1])
                return include(trace, graph)[:, 0] + include(trace, b_graph) @ u

            try:
                joint = record(rate)
                whole = _core.graph_matrix("(f(x) + B(x)u)", joint, forced)
                if not self.is_secant:
                    return _core.graph_mean_jacobian(whole, joint.jacobian(n))
            except (Refusal, _core.GraphSizeError) as error:
                if is_native(b):
                    give_up(b, f"with f, it is too large: {error}")
        if self.is_secant:
            return _core.secant(forced, self._steps[n])
        jacobian = self._build_jacobian(n, drift)
        jacobian = jacobian and _core.forced_jacobian(jacobian, input_matrix)
        is_wrong, advice = bool(self._jacobian_is_wrong), advise_on_cost(self.drift, b)
        return _core.mean_jacobian(forced, jacobian, is_wrong, n, advice)

    def _paths(self, name: str) -> dict[str, str]:
        return super()._paths("f")
