"""What an export is made from: a controller's plant and target as graphs, and its numbers."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._equations.low_rank import LowRank, expand
from .._plants.coefficients import shape_of
from .._plants.factorised import Factorised
from .._plants.forms import NoFormula, Shape, final_expression
from .._plants.general import FactorisedRate
from .._plants.model import Model
from .._plants.recording.record import include, record, variables
from .._plants.recording.trace import Refusal, Trace
from .._plants.shared_state import describe_shared_state
from .._settings.limits import fit_limits
from .._settings.settings import Settings
from .._settings.targets import lift_and_free, output_matrix
from .._support import _core
from .._support.arrays import Array, as_indices, as_weight, fit_vector
from .._support.sparse import as_dense

# The solver's products are dense, and its struct holds some twenty matrices.
MAX_ORDER = 128
# A 0/0 loses at least twice these digits of a derivative at this fraction of the states' scale.
_NEAR_ORIGIN = 1e-6


@dataclasses.dataclass(frozen=True)
class Design:
    """The graphs are of the plant with its mass divided out. A map's are not yet increments."""

    model: Model
    settings: Settings
    parameters: Array
    a: _core.Expression | None
    """None where A(x) is the mean Jacobian of f."""
    b: _core.Expression
    q: _core.Expression
    r: _core.Expression
    drift: _core.Expression
    rate: _core.Expression
    """f(x) + B(x)u."""
    path: _core.Expression
    """Of the 1-vector (t): the target, and below it the rate that the input is to give it."""
    feedforward: _core.Expression | None
    free: Array
    """Rows along which the target moves to find an equilibrium."""
    first_unknowns: Array
    """How far it does so, and then its input."""
    integrated: Array
    integral_weight: Array
    limits: Array
    angles: list[int]


def _divided(model: Model, graph: _core.Expression) -> _core.Expression:
    if model.mass is None:
        return graph
    inverse = np.linalg.inv(model.mass.toarray())
    return record(lambda trace: inverse @ include(trace, graph))


def _graph_of(model: Model, name: str, n: int, m: int) -> _core.Expression:
    value = getattr(model, name)
    if not callable(value):
        value = model.constant(name, n, m)
        value = as_dense(name, expand(value) if isinstance(value, LowRank) else value)
    graph = final_expression(name, value, n, shape_of(name, n, m))
    if name in "QR":
        return record(lambda trace: _symmetric_part(include(trace, graph)))
    return _divided(model, graph)


def _symmetric_part(matrix: Any) -> Any:
    for i, j in zip(*np.tril_indices(len(matrix), -1), strict=True):
        matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
    return matrix


def _refuse_gap(design: Design) -> None:
    """The core takes differences near a 0/0, since the formula's derivative is noise there."""
    n, free = design.b.shape[0], len(design.free)

    def at(graph: _core.Expression, x: Array) -> Array:
        return _core.evaluate(graph, x, 0.0, design.parameters)

    def has_gap(x: Array) -> bool:
        denominators = design.drift.denominators()
        vanishes = denominators.shape[0] and not at(denominators, x).all()
        return bool(vanishes and np.isfinite(at(design.drift, x)).all())

    target = at(design.path, np.zeros(1))[:n, 0] + design.first_unknowns[:free] @ design.free
    if not has_gap(np.zeros(n)):
        return
    # A term such as exp(−E/T) loses no digits on the way from a target to the origin.
    slopes, near = design.drift.jacobian(n), _NEAR_ORIGIN * target
    errors = np.finfo(float).eps * at(slopes.rounding(), near)
    if has_gap(target) or (errors > _NEAR_ORIGIN * np.abs(at(slopes, near))).any():
        raise NoFormula(
            "f divides by a term that is 0 at the origin, so its derivative has no digits there. "
            "Write it with np.sinc, or give A(x) itself"
        )


def _plant(model: Model, n: int, m: int) -> dict[str, Any]:
    if fault := describe_shared_state([model.A, model.B, model.Q, model.R], n):
        raise NoFormula(fault)
    b, q, r = (_graph_of(model, name, n, m) for name in "BQR")
    if isinstance(model.A, Factorised):
        a, drift = None, _divided(model, final_expression("f", model.A.drift, n, (n, 1)))
    else:
        a = given = _graph_of(model, "A", n, m)
        drift = record(lambda trace: include(trace, given) @ variables(trace, "state", n))
    rate = drift
    if not isinstance(model.A, FactorisedRate):
        rate = record(
            lambda trace: (
                include(trace, drift)[:, 0] + include(trace, b) @ variables(trace, "input", m)
            )
        )
    return {"a": a, "b": b, "q": q, "r": r, "drift": drift, "rate": rate}


def _of_time(name: str, value: Any, shape: Shape) -> _core.Expression:
    try:
        return final_expression(
            name, value if callable(value) else fit_vector(name, value, shape[0]), 1, shape
        )
    except NoFormula as cause:
        raise NoFormula(f"{cause}. Leave it out, and set the target from the firmware") from None


def _trace_trajectory(model: Model, graph: _core.Expression) -> Callable[[Trace], Any]:
    def path(trace: Trace) -> Any:
        state = include(trace, graph)
        if not model.is_map:
            return np.vstack([state, include(trace, graph.jacobian(1))])
        later = variables(trace, "state", 1) + model.sample_time
        return np.vstack([state, include(trace, graph, later) - state])

    return path


def _target(model: Model, settings: Settings, n: int, m: int, values: Array) -> dict[str, Any]:
    spec = settings.target.build(model, n, m, values, is_watched=True)
    free, unknowns = np.empty((n, 0)), np.zeros(m)
    if settings.trajectory is not None:
        path = record(_trace_trajectory(model, _of_time("trajectory", settings.trajectory, (n, 1))))
    else:
        rest, held = _core.place_target(model.plant(n, m, values, about=True), spec, False)
        if settings.reference is None:
            lift, wanted = np.eye(n), _of_time("setpoint", rest, (n, 1))
        else:
            lift, free = lift_and_free(output_matrix(settings.output, n))
            wanted = _of_time("reference", settings.reference, (lift.shape[1], 1))
        path = record(lambda trace: np.vstack([lift @ include(trace, wanted), np.zeros((n, 1))]))
        if not spec.is_origin:
            offset = rest - _core.evaluate(path, np.zeros(1), 0.0, values)[:n, 0]
            lengths = np.linalg.norm(free, axis=0)
            along = np.linalg.lstsq(free / lengths, offset, rcond=None)[0] / lengths
            unknowns = np.concatenate([along, held])
    given = settings.feedforward
    return {
        "path": path,
        "feedforward": None if given is None else _of_time("feedforward", given, (m, 1)),
        "free": free.T,
        "first_unknowns": unknowns,
    }


def find_design(model: Model, settings: Settings, n: int, m: int, values: Array) -> Design:
    """Raises ValueError for what cannot be exported."""
    count = settings.integrators(n)
    settings.require(model, "export_c")
    if n + count > MAX_ORDER:
        raise ValueError(f"a plant of over {MAX_ORDER} states cannot be exported to C")
    unlimited = np.full(m, -np.inf), np.full(m, np.inf)
    limits = unlimited if settings.limits is None else fit_limits(settings.limits, m)
    weight = as_weight("integral", settings.integral, count) if count else np.empty((0, 0))
    try:
        design = Design(
            model,
            settings,
            values,
            integrated=output_matrix(settings.output, n)[:count],
            integral_weight=weight,
            limits=np.array(limits),
            angles=as_indices("angles", settings.angles or [], n, model.context.state_names),
            **_plant(model, n, m),
            **_target(model, settings, n, m, values),
        )
        if design.a is None:
            _refuse_gap(design)
    except (NoFormula, Refusal) as cause:
        raise ValueError(f"this controller cannot be exported to C: {cause}") from None
    return design
