"""A plant as graphs that stand with no Python behind them."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._equations.low_rank import LowRank, expand
from .._plants.coefficients import shape_of
from .._plants.factorised import Factorised
from .._plants.forms import NoFormula, final_expression
from .._plants.general import FactorisedRate
from .._plants.model import Model
from .._plants.recording.record import include, record, variables
from .._plants.recording.trace import Trace
from .._plants.shared_state import describe_shared_state
from .._support import _core
from .._support.arrays import Array
from .._support.sparse import as_dense
from .formulas import Formulas

# A 0/0 loses at least twice these digits of a derivative at this fraction of the states' scale.
_NEAR_ORIGIN = 1e-6


def divided(model: Model, graph: _core.Expression) -> _core.Expression:
    if model.mass is None:
        return graph
    inverse = np.linalg.inv(model.mass.toarray())
    return record(lambda trace: inverse @ include(trace, graph))


def _symmetric_part(matrix: Any) -> Any:
    for i, j in zip(*np.tril_indices(len(matrix), -1), strict=True):
        matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
    return matrix


def symmetric(graph: _core.Expression) -> _core.Expression:
    return record(lambda trace: _symmetric_part(include(trace, graph)))


def graph_of(model: Model, name: str, n: int, m: int) -> _core.Expression:
    """A, B, Q or R."""
    value = getattr(model, name)
    if not callable(value):
        value = model.constant(name, n, m)
        value = as_dense(name, expand(value) if isinstance(value, LowRank) else value)
    graph = final_expression(name, value, n, shape_of(name, n, m))
    return symmetric(graph) if name in "QR" else divided(model, graph)


def count_unweighted(weight: _core.Expression) -> int:
    """How many entries of its diagonal are not positive constants."""
    formulas = Formulas(weight)
    diagonal = (formulas.nodes[formulas.entries[i, i]] for i in range(weight.shape[0]))
    return sum(node.op != "constant" or not node.value > 0 for node in diagonal)


@dataclasses.dataclass(frozen=True)
class Plant:
    """The graphs have the mass divided out. A map's are not yet increments."""

    model: Model
    n: int
    m: int
    a: _core.Expression | None
    """None where A(x) is the mean Jacobian of f."""
    b: _core.Expression
    drift: _core.Expression
    rate: _core.Expression
    """f(x, u)."""
    joint: _core.Expression
    """The same if it is affine in u. Otherwise it takes the vector (x, u), and is as long."""

    @classmethod
    def of(cls, model: Model, n: int, m: int) -> Self:
        if fault := describe_shared_state([model.A, model.B, model.Q, model.R], n):
            raise NoFormula(fault)
        b = graph_of(model, "B", n, m)
        if isinstance(model.A, Factorised):
            a, drift = None, divided(model, final_expression("f", model.A.drift, n, (n, 1)))
        else:
            a = given = graph_of(model, "A", n, m)
            drift = record(lambda trace: include(trace, given) @ variables(trace, "state", n))

        def forced(trace: Trace) -> Any:
            return include(trace, drift)[:, 0] + include(trace, b) @ variables(trace, "input", m)

        def joined(trace: Trace) -> Any:
            both = variables(trace, "state", n + m)
            return np.vstack([include(trace, drift, both[:n], both[n:]), np.zeros((m, 1))])

        rate = drift if isinstance(model.A, FactorisedRate) else record(forced)
        return cls(model, n, m, a, b, drift, rate, rate if model.is_affine else record(joined))

    def slopes_at(self, x: Array, u: Array, values: Array) -> tuple[Array, Array]:
        """∂f/∂x and ∂f/∂u at t = 0, with 0 for a slope that has no value."""
        parts = self.rate.jacobian(self.n), self.b
        both = record(lambda trace: np.hstack([include(trace, part, (), u) for part in parts]))
        slopes = np.nan_to_num(_core.evaluate(both, x, 0.0, values), posinf=0.0, neginf=0.0)
        return slopes[:, : self.n], slopes[:, self.n :]

    def refuse_gap(self, target: Array, values: Array) -> None:
        """The core takes differences near a 0/0, since the formula's derivative is noise there."""

        def at(graph: _core.Expression, x: Array) -> Array:
            return _core.evaluate(graph, x, 0.0, values)

        def has_gap(x: Array) -> bool:
            denominators = self.drift.denominators()
            vanishes = denominators.shape[0] and not at(denominators, x).all()
            return bool(vanishes and np.isfinite(at(self.drift, x)).all())

        if self.a is not None or not has_gap(np.zeros(self.n)):
            return
        # A term such as exp(−E/T) loses no digits on the way from a target to the origin.
        slopes, near = self.drift.jacobian(self.n), _NEAR_ORIGIN * target
        errors, usual = at(slopes.rounding(), near), at(slopes.rounding(), target)
        is_noise = np.finfo(float).eps * errors > _NEAR_ORIGIN * np.abs(at(slopes, near))
        # So is a slope whose terms cancel everywhere, but its error does not grow on the way.
        if has_gap(target) or (is_noise & (errors * _NEAR_ORIGIN**0.5 > usual)).any():
            raise NoFormula(
                "f divides by a term that is 0 at the origin, so its derivative has no digits "
                "there. Write it with np.sinc, or give A(x) itself"
            )
