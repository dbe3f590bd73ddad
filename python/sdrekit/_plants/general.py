"""A(x) and B(x, u) of a plant that is given as f(x, u)."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .factorised import Factorised, dependence_of
from .forms import (
    Combination,
    Composite,
    Form,
    Shape,
    build_careful,
    build_function,
    context_of,
    expression_of,
    final_expression,
)
from .input_structure import InputStructure, analyse_inputs
from .live import Check, keep_current
from .probed_clips import probe_ranges
from .recording.probes import trial_points
from .recording.record import include, record, variables
from .recording.trace import OPERATIONS, Trace
from .user_function import advise_on_cost

_INPUT_FACTORS = (1.0, 0.1, -1.0, 1e-3, 1e3, 1e-6, 1e6, 1e9)


class Rate(Combination):
    """f(x, u) as a function of x, for the input that the core holds, or else for u = 0.

    `joint` is f as a function of the vector (x, u). Its structure is that of its first recording.
    """

    def __init__(self, joint: Form, n: int, m: int) -> None:
        super().__init__(joint, n=n)
        self.joint, self.n, self.m, self.shape = joint, n, m, (n, 1)
        self._analysed: tuple[_core.Expression, _core.Expression] | None = None
        if (graph := expression_of(joint, n + m, self.shape, [])) is None:
            function = build_function("f(x, u)", joint, n + m, self.shape)
            self.structure = InputStructure(False, probe_ranges(function, n, m, self._context))
        else:
            within, self.structure = self._analyse(graph)
            self._analysed = graph, within

    def _analyse(self, graph: _core.Expression) -> tuple[_core.Expression, InputStructure]:
        return analyse_inputs(graph, self.n, self.m, self._context.parameters.defaults)

    def _terms(self, name: str, n: int, shape: Shape) -> list[tuple[str, Any, int, Shape]]:
        return [(name, self.joint, n + self.m, shape)]

    def _join(self, n: int, *graphs: _core.Expression) -> _core.Expression:
        (graph,), analysed = graphs, self._analysed
        if analysed is None or analysed[0] is not graph:
            within, structure = self._analyse(graph)
            if structure.ranges != self.structure.ranges or (
                self.structure.is_affine and not structure.is_affine
            ):
                raise ValueError(
                    "f now clips its input to another range, or is no longer affine in it, since a "
                    "variable that it reads has changed. Make the problem again"
                )
            analysed = self._analysed = graph, within
        return analysed[1]

    def _of_state(self, joint: _core.MatrixFunction) -> _core.MatrixFunction:
        return _core.of_state(joint, self.n, self.m)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return self._of_state(build_function(name, self.joint, n + self.m, shape))

    def _build_careful(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction | None:
        careful = build_careful(name, self.joint, n + self.m, shape)
        return careful and self._of_state(careful)

    def _place(self, part: _core.MatrixFunction) -> _core.MatrixFunction:
        return _core.shifted(self._of_state(part), np.zeros(self.n), self._compared_input)

    @functools.cached_property
    def _compared_input(self) -> Array:
        """One within the ranges that no model singles out, and at which f has the most values."""
        assert self._analysed is not None
        graph, values = self._analysed[0], self._context.parameters.defaults
        lower, upper = np.array(self.structure.ranges).T
        share = 0.6 + 0.1 * np.cos(np.arange(self.m))
        low = np.clip(0.0, lower, np.where(np.isfinite(lower), upper, upper - 1))
        u: Array = np.where(low == upper, share * lower, low + share * np.minimum(upper - low, 1.0))

        def count_values(u: Array) -> int:
            points = (np.concatenate([x, u]) for x in (np.zeros(self.n), *trial_points(self.n)))
            return sum(np.isfinite(_core.evaluate(graph, z, 0.0, values)).sum() for z in points)

        for j in range(self.m):
            if count_values(u) == 3 * self.n:
                break
            others = (np.where(np.arange(self.m) == j, factor * u, u) for factor in _INPUT_FACTORS)
            u = max((np.clip(other, lower, upper) for other in others), key=count_values)
        return u


class _StateJacobian(Composite):
    """A given ∂f/∂x of the vector (x, u), as a function of x for the input that the core holds."""

    def __init__(self, joint: Form, m: int) -> None:
        super().__init__(joint)
        self._joint, self._m = joint, m

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return _core.of_state(build_function(name, self._joint, n + self._m, shape), n, self._m)


def _with_roles_exchanged(rate: _core.Expression, n: int, m: int) -> _core.Expression:
    def exchanged(trace: Trace) -> Any:
        return include(trace, rate, variables(trace, "input", n), variables(trace, "state", m))

    return record(exchanged)


class InputMatrix(Composite):
    """The mean of ∂f/∂u from the held input to u, which is ∂f/∂u where those are the same."""

    def __init__(self, rate: Rate, *, is_secant: bool) -> None:
        super().__init__(rate, n=rate.n)
        self._rate, self._is_secant, self.shape = rate, is_secant, (rate.n, rate.m)

    def build_from(self, graph: _core.Expression | None) -> _core.MatrixFunction:
        """`graph` is the rate's, if it has one."""
        rate, name = self._rate, "f(x, u)"
        n, m = rate.n, rate.m
        if graph is not None and rate.structure.is_affine:
            return _core.graph_matrix("B(x)", graph.jacobian(m, OPERATIONS["input"]), None)
        if graph is None:
            function = _core.of_input(build_function(name, rate.joint, n + m, (n, 1)), n, m)
        else:
            graph = _with_roles_exchanged(graph, n, m)
            function = _core.graph_matrix(name, graph, None)
        if self._is_secant or (graph is None and m == 1):  # which then is the mean
            joint = build_function(name, rate.joint, n + m, (n, 1))
            form = _core.secant(function, joint.steps(n + m, self._context.conditions())[n:])
        elif graph is None:
            form = _core.mean_jacobian(function, None, False, m, advise_on_cost(rate))
        else:
            form = _core.graph_mean_jacobian(function, graph.jacobian(m))
        return _core.input_form(form)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            return [self.build_from(expression_of(self._rate, n, (n, 1), checks))]

        return keep_current(build, [dependence_of(self)])[0]

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        return final_expression("f", self._rate, n, (n, 1)).jacobian(shape[1], OPERATIONS["input"])


class FactorisedRate(Factorised):
    """One form serves about any state and for any held input."""

    drift: Rate
    _keeps_last_value = False  # which would not know the held input

    def build_parts(self, n: int, b: Any, m: int, *, about: bool) -> Sequence[_core.MatrixFunction]:
        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            a, drift = self._build_free(n, checks)
            if not isinstance(b, InputMatrix):
                return [a, drift, build_function("B", b, n, (n, m))]
            return [a, drift, b.build_from(expression_of(self.drift, n, (n, 1), []))]

        a, drift, input_matrix = keep_current(build, [*[dependence_of(self)] * 2, dependence_of(b)])
        return a, drift, input_matrix, a


def split_rate(
    joint: Form, n: int, m: int, form: str = "mean-jacobian", jacobian: Form | None = None
) -> tuple[FactorisedRate, Form | Array]:
    """A and B, from f as a function of the vector (x, u). A B that cannot change is a matrix."""
    rate = Rate(joint, n, m)
    slopes = None if jacobian is None else _StateJacobian(jacobian, m)
    a = FactorisedRate(rate, n, context_of(joint), form, slopes)
    b = InputMatrix(rate, is_secant=a.is_secant)
    if rate.native and rate.structure.is_affine:
        graph = final_expression("B", b, n, (n, m))
        if not any(graph.uses(OPERATIONS[kind]) for kind in ("state", "time", "parameter")):
            return a, _core.evaluate(graph, np.zeros(n), 0.0, np.empty(0))
    return a, b
