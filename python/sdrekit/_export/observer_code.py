"""The unit of an observer."""

import math

import numpy as np

from .._plants.factorised import Origin
from .._plants.forms import final_expression
from .._plants.recording.record import include, record, variables
from .._settings.sensing import Sensing
from .._support import _core
from .._support.arrays import Array
from .formulas import Formulas, Style, literal
from .functions import without_noise, write_model
from .graphs import Plant, count_unweighted, symmetric
from .plant_code import PlantCode, takes_time
from .unit import Constants, Unit
from .work import Work, count_halvings

# The steps of a prediction: with no bound on the work, and with one for a plant that is not stiff.
_FLOW_STEPS, _BOUNDED_FLOW_STEPS = 2000, 6
# Its least tolerance, in double and in single precision.
_FLOW_TOLERANCE = 1e-12, 1e-5


def _output_graphs(sensing: Sensing) -> tuple[_core.Expression, _core.Expression, _core.Expression]:
    """y(x), its Jacobian, and C(x). With an h, that is the Jacobian too."""
    n, outputs = sensing.x0.size, sensing.outputs
    if outputs.h is not None:
        y = final_expression("h", outputs.h, n, (outputs.count, 1))
        return y, y.jacobian(n), y.jacobian(n)
    c = final_expression("C", outputs.C, n, (outputs.count, n))
    y = record(lambda trace: include(trace, c) @ variables(trace, "state", n))
    return y, y.jacobian(n), c


def _first_scales(sensing: Sensing, w: _core.Expression, a: Array) -> Array:
    """Until there is a P: a state strays as far as its noise and its neighbours drive it."""
    spread = np.sqrt(np.abs(np.diag(_core.evaluate(w, sensing.x0, 0.0, sensing.values))))
    for _ in spread:
        spread = np.where(spread > 0, spread, np.abs(a) @ spread)
    spread = np.where((spread > 1e-30) & (spread < 1e30), spread, 1.0)
    return np.append(1 / spread, np.ones(sensing.inputs))


def _count_work(code: PlantCode, flow_steps: int, halvings: int) -> dict[str, int]:
    work = Work(code.constants, code.functions)
    sizes, of = work.sizes, work.of_model
    n, p = sizes["N"], sizes["MB"]
    has_mean = not (sizes["LINEARISES"] or sizes["FORM_IS_GIVEN"])
    freezing = of("a", "w", "v", "c", "output_slopes") + work.of_jacobian + work.of_turning
    freezing += work.of_mean_frame * has_mean + work.of_sampling_frame + work.of_passes(3)
    freezing += 20 * (sizes["PARAMETERS"] + p * p) + 300
    overhead = 2 * of("rate") + 2 * (of("outputs") + p * (120 + 25 * sizes["ODD_READINGS"]))
    overhead += 5 * work.of_product(p + 1) + work.of_inverse(p) + work.of_passes(p + 4, p)
    overhead += work.of_passes(2) + 150 * n + 1000 * (1 + sizes["QUATERNIONS"])
    overhead += (of("rate", "rate", "rate", "rounding") + 80 * n) * has_mean
    overhead += (work.of_inverse(n) + work.of_passes(4)) * (1 - sizes["DISCRETE"])
    flow_step = 6 * of("rate") + 300 * n + 900
    flow = flow_steps * flow_step * (1 - sizes["IS_MAP"])
    prices = work.price_gain(freezing, has_mean, halvings)
    return prices | {
        "WORK_OF_FLOW_STEP": flow_step,
        "WORK_OF_OVERHEAD": overhead,
        "WORK_OF_STEP": overhead + flow + prices["WORK_OF_GAIN"],
    }


def observer_unit(
    sensing: Sensing, style: Style, places: list[int], clock: float | None, shared: Constants
) -> Unit:
    """`places` are those of its parameters among the export's. `clock` is the time from one step
    to the next, where that is fixed.
    """
    model, outputs, x0 = sensing.model, sensing.outputs, sensing.x0
    n, m, p = x0.size, sensing.inputs, outputs.count
    sensing.require("export_c")
    plant = Plant.of(model, n, m)
    plant.refuse_gap(x0, sensing.values)
    y, slopes, c = _output_graphs(sensing)
    w = symmetric(final_expression("W", sensing.W, n, (n, n)))
    v = symmetric(final_expression("V", sensing.V, n, (p, p)))
    code = PlantCode(plant, style, n, p, model.sample_time, sensing.tol)
    code.add("outputs", "y.", y, p)
    code.add_rows("output_slopes", "Its Jacobian.", Formulas(slopes), p)
    code.add_rows("c", "C(x).", Formulas(c), p)
    code.add_rows("w", "W(x).", Formulas(w), n)
    code.add_rows("v", "V(x).", Formulas(v), p, p)

    held = sensing.find_first_input()
    a, _ = plant.slopes_at(model.normalised(x0), held, sensing.values)
    halvings = count_halvings(a, clock or 0.0)
    # An explicit step is stable up to three time constants.
    stable_steps = math.ceil((clock or 0.0) * np.abs(np.linalg.eigvals(a)).max() / 3)
    flow_steps = _BOUNDED_FLOW_STEPS + 2 * stable_steps if style.is_bounded else _FLOW_STEPS
    tolerance = min(max(100 * sensing.tol, _FLOW_TOLERANCE[style.is_single]), 1e-4)
    is_general = outputs.h is not None or not model.is_affine or bool(model.quaternions)
    # Where the origin may be an equilibrium, the firmware looks at that itself.
    is_steady = not places and not takes_time(plant.rate)
    is_general |= is_steady and model.origin(n) is Origin.MOVES
    code.constants |= {
        "CONTROLS": p,
        "DISTURBANCES": 0,
        "BUDGET": 0,
        "PARAMETERS": len(places),
        "UNWEIGHTED": count_unweighted(w),
        "ODD_READINGS": outputs.odd.shape[1],
        "LINEARISES": int(is_general and plant.a is None),
        "TAKES_TIME": int(takes_time(plant.rate, y, w, v)),
        "CLOCK": literal(clock or 0.0, style.is_single),
        "FLOW_STEPS": min(flow_steps, _FLOW_STEPS),
        "FLOW_TOLERANCE": literal(tolerance, style.is_single),
    }
    tables: dict[str, Array | list[int]] = {
        "first_parameters": sensing.values,
        "parameter_places": places,
        "first_estimate": x0,
        "first_input": without_noise(held, style),
        "first_scales": _first_scales(sensing, w, a),
        "output_periods": outputs.periods if outputs.periods.size else np.zeros(p),
        "odd_outputs": outputs.odd.T,
    }
    work = _count_work(code, min(flow_steps, _FLOW_STEPS), halvings)
    text = write_model(tables | code.tables, code.functions.values(), style)
    return Unit("observer/observer.c", {**shared, **code.constants, **work}, text, "observer")
