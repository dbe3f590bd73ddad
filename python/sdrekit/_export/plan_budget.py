"""The work that a bounded step of a planner gets, and the integrators that fit into it."""

import dataclasses
import math

import numpy as np

from .law_code import LawCode
from .plan_prices import PlanPrices

# As in the core: the cap on a stage's substeps, and those beyond which an implicit one is cheaper.
_MOST_SUBSTEPS = 16
_STABLE_SUBSTEPS, _LARGE_ORDER = 4, 32
# The points of a substep of each method.
_EXPLICIT, _IMPLICIT, _MAP = 4, 2, 1
# A hard programme takes five rounds on the active set, and twenty from inside.
_HARD_ROUNDS = 25
# Each iteration of the budget has the work for so many rounds and roll-outs, each implicit point
# for one Jacobian and so many corrections, and the guide for so many gains.
_ROUNDS, _TRIALS, _NEWTON_ROUNDS, _GAINS = 3, 2, 4, 6


@dataclasses.dataclass(frozen=True)
class _Pieces:
    """Their work with one integrator, as `c/predictive/meter.h` counts it."""

    work: dict[str, int]
    stages: int
    points: int
    substeps: int

    def of_stages(self, substeps: int) -> int:
        point = self.work["POINT"] + (self.points == _IMPLICIT) * self.work["NEWTON"]
        return self.stages * (self.work["STAGE"] + self.points * substeps * point)

    def of_plan(self, iterations: int) -> int:
        """A roll-out, so many iterations with one hard programme, and the check."""
        work, is_implicit = self.work, self.points == _IMPLICIT
        path = self.of_stages(self.substeps)
        point = work["POINT_SLOPES"] + is_implicit * (work["IMPLICIT_SLOPES"] + work["NEWTON"])
        iteration = work["ITERATION"] + self.stages * self.points * self.substeps * point
        iteration += _ROUNDS * work["RECURSION"] + _TRIALS * (work["TRIAL"] + path)
        total = work["START"] + path + iterations * iteration + work["HARD_PROGRAMME"]
        check = self.of_stages((3 + is_implicit) * self.substeps + 1)
        return total + (self.points != _MAP) * (check + 2 * self.stages * work["STAGE"])


def _count_stable_substeps(code: LawCode) -> int:
    return _STABLE_SUBSTEPS if code.design.plant.n < _LARGE_ORDER else 1


def _choose_at_target(code: LawCode, step: float) -> tuple[int, int]:
    """The method and the substeps that the plant's fastest rate there calls for."""
    design = code.design
    if design.model.is_map:
        return _MAP, 1
    a, _ = design.plant.slopes_at(design.first_target, design.first_input, design.parameters)
    stable = max(math.ceil(step * np.abs(np.linalg.eigvals(np.abs(a))).max() / 2), 1)
    return (_EXPLICIT, stable) if stable <= _count_stable_substeps(code) else (_IMPLICIT, 2)


def find_budget(code: LawCode, step: float, iterations: int) -> dict[str, int]:
    """The constants of the work. A bound caps the substeps where one iteration still fits."""
    prices, of_law = PlanPrices(code), code.count_work()
    work, sizes = prices.count_pieces(), prices.sizes
    work["NEWTON"] = work["NEWTON_MATRIX"] + _NEWTON_ROUNDS * work["NEWTON_ROUND"]
    work["HARD_PROGRAMME"] = _HARD_ROUNDS * work["RECURSION"]
    planning = _Pieces(work, sizes["HORIZON"], *_choose_at_target(code, step)).of_plan(iterations)

    def count_substeps(points: int) -> int:
        rules = (_Pieces(work, sizes["HORIZON"], points, k + 1) for k in range(_MOST_SUBSTEPS))
        return sum(not sizes["BOUNDED"] or rule.of_plan(1) <= planning for rule in rules)

    explicit, implicit = max(count_substeps(_EXPLICIT), 1), count_substeps(_IMPLICIT)
    # Outside the pieces: two predictions of a stage, a cold start, giving up, and anti-windup.
    prediction = 2 * work["STAGE"] + max(_EXPLICIT * explicit, _IMPLICIT * implicit) * work["POINT"]
    overhead = 2 * prediction + 5 * work["KEEPING"] + work["SCALING"] + 6000
    overhead += sizes["TARGET_SAMPLES"] * work["SAMPLE"] + (sizes["NI"] > 0) * work["RECURSION"]
    targets = (sizes["TARGET_SAMPLES"] + 3 * sizes["TARGET_MOVES"]) * of_law["WORK_OF_TARGET"]
    work |= {"OVERHEAD": overhead, "GUIDING": _GAINS * of_law["WORK_OF_GAIN"]}
    work["STEP"] = overhead + targets + work["GUIDING"] + 2 * work["FITTING"] + planning
    return {
        **of_law,
        **{f"WORK_OF_{name}": value for name, value in work.items()},
        "FIRST_SUBSTEPS": _MOST_SUBSTEPS,
        "MOST_SUBSTEPS": explicit,
        "MOST_IMPLICIT_SUBSTEPS": implicit,
        "STABLE_SUBSTEPS": min(_count_stable_substeps(code), explicit),
    }
