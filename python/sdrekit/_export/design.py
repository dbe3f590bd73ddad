"""What a law is made from: a controller's plant, weights and target as graphs, and its numbers."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._plants.forms import NoFormula, Shape, final_expression
from .._plants.model import Model
from .._plants.recording.record import include, record, variables
from .._plants.recording.trace import Trace
from .._settings.limits import fit_limits
from .._settings.settings import Settings
from .._settings.targets import lift_and_free, output_matrix
from .._support import _core
from .._support.arrays import Array, as_indices, as_weight, fit_columns, fit_vector
from .graphs import Plant, divided, graph_of

# The solver's products are dense, and its struct holds some twenty matrices.
MAX_ORDER = 128


@dataclasses.dataclass(frozen=True)
class Design:
    plant: Plant
    settings: Settings
    parameters: Array
    q: _core.Expression
    r: _core.Expression
    h: _core.Expression | None
    """The disturbance's matrix, for H∞."""
    path: _core.Expression
    """Of the 1-vector (t): the target, and below it the rate that the input is to give it."""
    feedforward: _core.Expression | None
    free: Array
    """Rows along which the target moves to find an equilibrium."""
    first_unknowns: Array
    """How far it does so, and then its input."""
    first_target: Array
    integrated: Array
    integral_weight: Array
    limits: Array
    angles: list[int]

    @property
    def model(self) -> Model:
        return self.plant.model

    @property
    def first_input(self) -> Array:
        return self.first_unknowns[len(self.free) :]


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


def _target(
    model: Model, settings: Settings, n: int, limits: Array, values: Array
) -> dict[str, Any]:
    m = limits.shape[1]
    spec = settings.target.build(model, n, m, values, is_watched=True)
    free, unknowns = np.empty((n, 0)), np.zeros(m)
    plant = model.plant(n, m, values, about=True)
    if not model.is_affine and settings.limits is not None:
        plant.lower, plant.upper = limits
    if settings.trajectory is not None:
        path = record(_trace_trajectory(model, _of_time("trajectory", settings.trajectory, (n, 1))))
        rest = _core.evaluate(path, np.zeros(1), 0.0, values)[:n, 0]
        if not model.is_affine:  # the firmware's search needs a start
            unknowns = _core.place_target(plant, spec, False)[1]
    else:
        rest, held = _core.place_target(plant, spec, False)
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
        "first_target": rest,
    }


def _disturbance_matrix(model: Model, settings: Settings, n: int) -> _core.Expression | None:
    if (game := settings.attenuation) is None:
        return None
    assert game.columns is not None
    matrix = game.H if callable(game.H) else fit_columns("H", game.H, n)
    return divided(model, final_expression("H", matrix, n, (n, game.columns)))


def find_design(model: Model, settings: Settings, n: int, m: int, values: Array) -> Design:
    """Raises ValueError or Refusal for what cannot be exported."""
    count = settings.integrators(n)
    settings.require(model, "export_c")
    if n + count > MAX_ORDER:
        raise ValueError(f"a plant of over {MAX_ORDER} states cannot be exported to C")
    unlimited = np.full(m, -np.inf), np.full(m, np.inf)
    limits = np.array(unlimited if settings.limits is None else fit_limits(settings.limits, m))
    weight = as_weight("integral", settings.integral, count) if count else np.empty((0, 0))
    design = Design(
        Plant.of(model, n, m),
        settings,
        values,
        graph_of(model, "Q", n, m),
        graph_of(model, "R", n, m),
        _disturbance_matrix(model, settings, n),
        integrated=output_matrix(settings.output, n)[:count],
        integral_weight=weight,
        limits=limits,
        angles=as_indices("angles", settings.angles or [], n, model.context.state_names),
        **_target(model, settings, n, limits, values),
    )
    design.plant.refuse_gap(design.first_target, values)
    return design
