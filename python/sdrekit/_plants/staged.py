"""A problem's functions as a horizon takes them: as graphs, wherever they can be recorded."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .._support.sparse import as_dense
from .factorised import Factorised, dependence_of
from .forms import (
    Form,
    NoFormula,
    Shape,
    build_careful,
    build_function,
    expression_of,
    final_expression,
    is_native,
    paths_of,
)
from .general import FactorisedRate
from .live import Check, keep_current
from .model import Model
from .perturbed import Perturbed
from .recording.arrays import objects, traced
from .recording.record import include, record, variables
from .recording.trace import Refusal, Trace
from .user_function import offering_recording


def _graph_of(value: Any, n: int, shape: Shape, checks: list[Check]) -> _core.Expression | None:
    graph = expression_of(value, n, shape, checks)
    if graph is not None or not is_native(value):
        return graph
    try:
        return final_expression("it", value, n, shape)
    except NoFormula:
        return None


@dataclasses.dataclass(frozen=True)
class Staged:
    """A plan evaluates each function hundreds of times, so even A(x) is worth recording."""

    drift: Any
    """f(x), or f(x, u) with no `b`, or else A(x)."""
    is_matrix: bool
    b: Any
    q: Any
    r: Any

    @classmethod
    def of(cls, model: Model) -> Self:
        form = model.A
        while isinstance(form, Perturbed):
            form = form.base
        is_matrix = not isinstance(form, Factorised)
        drift, b, q, r = map(
            offering_recording, (form if is_matrix else form.drift, model.B, model.Q, model.R)
        )
        return cls(drift, is_matrix, None if isinstance(form, FactorisedRate) else b, q, r)

    @property
    def paths(self) -> dict[str, str]:
        parts = {"A" if self.is_matrix else "f": self.drift, "B": self.b, "Q": self.q, "R": self.r}
        found = (paths_of(name, part) for name, part in parts.items() if callable(part))
        return {name: path for paths in found for name, path in paths.items()}

    def build_rate(self, model: Model, plant: _core.Plant, n: int, m: int) -> _core.MatrixFunction:
        """ẋ as a function of the vector (x, u)."""

        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            own: list[Check] = []
            called = _core.joint_rate(plant)
            try:
                graph = self._record_rate(model, n, m, own)
            except (Refusal, _core.GraphSizeError):
                graph = None
            if graph is None:
                return [called]
            checks += own
            return [
                _core.graph_matrix("f(x, u)", graph, called if self._knows_limits(n, m) else None)
            ]

        dependence = (True, *dependence_of(self.drift, self.b)[1:])
        # The controller's own plant compares its recordings first, at each step.
        is_compared = getattr(model.A, "drift", None) is self.drift and (
            self.b is None or self.b is model.B
        )
        return keep_current(build, [dependence], compares=not is_compared, states=n)[0]

    def _knows_limits(self, n: int, m: int) -> bool:
        """Whether it has a value where its graph is 0/0, as a symbolic model does."""
        parts = (self.drift, (n, n if self.is_matrix else 1)), (self.b, (n, m))
        return any(
            isinstance(form, Form) and form.native and build_careful("it", form, n, shape)
            for form, shape in parts
        )

    def _record_rate(
        self, model: Model, n: int, m: int, checks: list[Check]
    ) -> _core.Expression | None:
        def part(name: str, value: Any, shape: Shape) -> Array | _core.Expression | None:
            if callable(value):
                return _graph_of(value, n, shape, checks)
            return as_dense(name, model.constant(name, n, m))

        drift = part("A", self.drift, (n, n if self.is_matrix else 1))
        b = None if self.b is None else part("B", self.b, (n, m))
        if drift is None or (b is None and self.b is not None):
            return None

        def rate(trace: Trace) -> Any:
            joint = variables(trace, "state", n + m)
            x, u = joint[:n], joint[n:]
            parts: Any = (
                include(trace, v, x, u) if isinstance(v, _core.Expression) else v
                for v in (drift, b)
            )
            first, second = parts
            total = _times(first, x) if self.is_matrix else first[:, 0]
            total = total if second is None else total + _times(second, u)
            return (
                total if model.mass is None else _times(np.linalg.inv(model.mass.toarray()), total)
            )

        return record(rate)

    def build_weight(self, name: str, n: int, size: int) -> _core.MatrixFunction | None:
        """Q or R; None where the plant's own serves as well."""
        weight, shape = self.q if name == "Q" else self.r, (size, size)
        if not callable(weight) or _graph_of(weight, n, shape, []) is None:
            return None

        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            if (graph := _graph_of(weight, n, shape, checks)) is None:
                return [build_function(f"{name}(x)", weight, n, shape)]
            return [_core.graph_matrix(f"{name}(x)", graph, None)]

        return keep_current(build, [dependence_of(weight)])[0]


def _times(matrix: Any, vector: Any) -> Any:
    """With no work for the zeros, which most entries of a large plant are."""
    rows = np.asarray(objects(matrix))
    return traced(
        np.array(
            [
                sum((row[j] * vector[j] for j in range(len(row)) if not _is_zero(row[j])), 0.0)
                for row in rows
            ],
            object,
        )
    )


def _is_zero(entry: object) -> bool:
    return isinstance(entry, float) and entry == 0
