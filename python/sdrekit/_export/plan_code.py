"""The unit of the predictive law."""

import numpy as np

from .._support.arrays import Array
from .design import Design
from .formulas import Style, literal
from .law_code import LawCode
from .plan_budget import find_budget
from .stage_code import StageCode
from .unit import Constants, Unit

# As in the core, a few digits of P will do.
_GUIDE_TOLERANCE = 1e-4
# The budget of a bounded step, where the controller has none.
_BOUNDED_ITERATIONS = 10


def _count_iterations(design: Design, style: Style) -> int:
    """Of one step; 0 for no bound."""
    assert design.settings.horizon is not None
    return design.settings.horizon.max_iterations or _BOUNDED_ITERATIONS * style.is_bounded


def describe_plans(design: Design, style: Style) -> list[str]:
    """Paragraphs for the header."""
    horizon, iterations = design.settings.horizon, _count_iterations(design, style)
    assert horizon is not None
    return [
        f"It plans {horizon.stages} stages of {horizon.step:g} ahead. Step it at least every "
        f"{design.model.sample_time or horizon.step:g} with the true t, and hold u between."
        + f" A step takes at most {iterations} iterations."
        * bool(iterations),
        "Return codes: 0 converged, 1 feasible, 2 unresolved, 3 bad input, 4 infeasible, 5 no "
        "plan. The enums below say more.",
    ]


def predictive_unit(design: Design, style: Style, parameters: Array, shared: Constants) -> Unit:
    horizon, iterations = design.settings.horizon, _count_iterations(design, style)
    assert horizon is not None
    code = LawCode(design, style, parameters, horizon.step, _GUIDE_TOLERANCE)
    StageCode(code).add()
    rows = horizon.constraint_count + 2 * design.plant.m * bool(np.isfinite(design.limits).any())
    code.constants |= {
        "HORIZON": horizon.stages,
        "ROWS": rows,
        "NO_ROWS": int(rows == 0),
        "TARGET_SAMPLES": 1 + 4 * horizon.stages * int(code.constants["TARGET_MOVES"]),
        "MOST_ITERATIONS": iterations,
        "CALL_PERIOD": literal(design.model.sample_time or horizon.step, style.is_single),
        "PLAN_TOLERANCE": literal(horizon.tol, style.is_single),
    }
    work = find_budget(code, horizon.step, iterations)
    return Unit("predictive/law.c", {**shared, **code.constants, **work}, code.write())
