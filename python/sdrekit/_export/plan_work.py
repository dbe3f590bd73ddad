"""What each piece of a bounded step of a planner may cost, in the unit of `work.py`."""

import dataclasses
import math

import numpy as np

from .law_code import LawCode
from .work import Work

# As in the core: the cap on a stage's substeps, and those beyond which an implicit one is cheaper.
MOST_SUBSTEPS = 16
_STABLE_SUBSTEPS, _LARGE_ORDER = 4, 32
# Five rounds on the active set, and twenty from inside, solve nearly every programme.
_HARD_ROUNDS = 25
# Each iteration of the budget has the work for so many rounds and roll-outs.
_ROUNDS, _TRIALS = 3, 2
# And each implicit point for one Jacobian and so many corrections.
_NEWTON_ROUNDS = 4
# The sine or cosine of an angle, with its wrapping.
_SINE = 250


def count_stable_substeps(n: int) -> int:
    return _STABLE_SUBSTEPS if n < _LARGE_ORDER else 1


def count_pieces(code: LawCode) -> dict[str, int]:
    """By the names that `c/predictive` gives them after WORK_OF_."""
    work = Work(code.constants, code.functions)
    sizes, of = work.sizes, work.of_model
    n, m, order, size, packed = (sizes[name] for name in ("N", "M", "NZ", "SIZE", "PACKED"))
    stages, rows, constraints = sizes["HORIZON"] + 1, sizes["ROWS"], sizes["CONSTRAINTS"]
    slopes, quaternions, moves = sizes["RATE_SLOPES"], sizes["QUATERNIONS"], sizes["WEIGHTS_MOVE"]
    loop = 7 * size + 15  # over a column
    column = (4 if size <= 16 else 7) * size + 15  # `add_column`, which is unrolled
    outer = 7 * packed + 16 * size

    def product(columns: int, depth: int) -> int:
        return columns * (depth * ((2 if size <= 16 else 5) * size + 12) + 6 * size + 40) + 40

    def congruence(name: str) -> int:
        listed = code.tables.get(f"{name}_rows", ())
        lengths = (outer if row < n else 7 * row + 16 * size for row in set(listed))
        return len(listed) * (column + 15) + sum(lengths) + len(set(listed)) * 2 * column + 50

    def curvature(name: str) -> int:
        count = sizes[f"{name.upper()}_CURVATURES"]
        return count and of(f"{name}_curvatures") + 10 * (count + n) + congruence(
            f"{name}_curvature"
        )

    deviation = (
        (8 + 20 * sizes["TARGET_MOVES"]) * size
        + 90 * sizes["ANGLES"]
        + 200 * quaternions
        + 10 * m
        + 80
    )
    turning = quaternions * (90 * size + 200)
    rate_slopes = of("rate_slopes") + 10 * slopes + 20
    value = order * (6 * order + 20)  # of a quadratic form
    inversion = work.of_inverse(n) + 14 * n * n + 30 * slopes + 100
    of_integrators = (order > n) * (deviation + (order - n) * (6 * n + 30) + 7 * n)
    sines = (order > n) * sizes["ANGLES"] * _SINE
    point = of("rate") + moves * of("weights") + deviation + 16 * sizes["WEIGHTS"] + 25 * n + 120
    point_slopes = rate_slopes + slopes * (column + 10) + 4 * n * loop + 30 * n + deviation + 200
    point_slopes += turning + congruence("weight") + curvature("rate")
    point_slopes += moves * (of("weights", "weight_slopes") + n * (column + 20))
    following = m * (8 * size + 50) + 10 * order + 60
    stage = (
        of("constraints")
        + 20 * constraints
        + of_integrators
        + sines
        + following
        + 2 * loop
        + 30 * n
        + 200
    )
    linearising = of("normals") + 10 * constraints * size + curvature("constraint")
    linearising += (2 * size + n) * loop // 2 + 8 * packed + 16 * sizes["CURVED"] + 300
    linearising += (order > n) * (
        of_integrators + sines + turning + n * loop + (order - n) * n * column
    )
    posing = (
        45 * size + deviation + constraints * (12 * m + 28 * size + 220) + 70 * (rows - constraints)
    )
    sweep = 2 * loop + product(1, order) + 45 * rows + constraints * loop + m * (loop + 25) + 60
    forward = (m + order + constraints) * (loop + 10) + 45 * rows + loop + 40
    factoring = (
        12 * packed
        + 22 * sizes["CURVED"]
        + 25 * size
        + product(order, order)
        + product(size, order)
        + order * loop // 2
    )
    factoring += (
        35 * rows + constraints * size * (loop + 10) + m * size * (loop + 15) + 5 * order * order
    )
    costates = sweep + 12 * packed + product(1, size) + loop + 15 * constraints
    terminal = deviation + turning + order * ((order + 2) * column + outer + loop) + 100
    storing = stages * ((m + 1) * loop + 8 * constraints + 16 * rows)
    closing = 4 * (deviation + value) + 3 * value + 24 * order * size + 300
    guessing = 2 * deviation + m * (7 * order + 150 + _SINE) + 45 * size + 200
    return {
        "POINT": point,
        "POINT_SLOPES": point_slopes,
        "IMPLICIT_SLOPES": inversion + size * n * (6 * n + 30) + n * loop,
        "STAGE": stage,
        "TRIAL": stage + value + deviation + stages * 35 * constraints + 100,
        "START": stages * (guessing + 24 * rows + loop + 60 * constraints + 12 * m * n)
        + stage
        + 2 * storing
        + 3 * closing,
        "ITERATION": stages * (linearising + posing + costates + loop) + terminal + 500,
        "RECURSION": stages * (factoring + 2 * (sweep + forward) + 210 * rows) + 300,
        "KEEPING": storing + closing,
        "NEWTON_ROUND": of("rate") + n * (6 * n + 50) + 120,
        "NEWTON_MATRIX": rate_slopes + inversion,
        "FITTING": 8 * (rate_slopes + 35 * slopes + n * (6 * n + 40) + 150) + 3 * n * n + 400,
        "SCALING": of("q", "r")
        + rate_slopes
        + 20 * slopes
        + work.of_scales
        + 8 * order * size
        + 60 * size,
        "SAMPLE": 30 * size + 100 * (sizes["ANGLES"] + quaternions) + 150,
    }


@dataclasses.dataclass(frozen=True)
class _Rule:
    """An integrator, and the work of the pieces with it, as `c/predictive/meter.h` counts that."""

    work: dict[str, int]
    stages: int
    points: int
    """Of a substep: 4 for the explicit method, 2 for the implicit one, and 1 for a map."""
    substeps: int

    def of_stage(self, substeps: int) -> int:
        point = self.work["POINT"] + (self.points == 2) * self.work["NEWTON"]
        return self.work["STAGE"] + self.points * substeps * point

    def of_iteration(self, rounds: int, trials: int) -> int:
        work, is_implicit = self.work, self.points == 2
        point = work["POINT_SLOPES"] + is_implicit * (work["IMPLICIT_SLOPES"] + work["NEWTON"])
        trial = work["TRIAL"] + self.stages * self.of_stage(self.substeps)
        linearising = work["ITERATION"] + self.stages * self.points * self.substeps * point
        return linearising + rounds * work["RECURSION"] + trials * trial

    def of_plan(self, iterations: int) -> int:
        """A roll-out, so many iterations with one hard programme, and the check."""
        work, finer = self.work, (3 + (self.points == 2)) * self.substeps + 1
        check = (self.points > 1) * self.stages * (self.of_stage(finer) + 2 * work["STAGE"])
        start = work["START"] + self.stages * self.of_stage(self.substeps)
        return (
            start
            + iterations * self.of_iteration(_ROUNDS, _TRIALS)
            + work["HARD_PROGRAMME"]
            + check
        )


def _rule_at_target(code: LawCode, step: float) -> tuple[int, int]:
    """The points and the substeps that the plant's fastest rate there calls for."""
    design = code.design
    if design.model.is_map:
        return 1, 1
    a, _ = design.plant.slopes_at(design.first_target, design.first_input, design.parameters)
    stable = math.ceil(step * np.abs(np.linalg.eigvals(np.abs(a))).max() / 2)
    return (4, max(stable, 1)) if stable <= count_stable_substeps(design.plant.n) else (2, 2)


def find_budget(code: LawCode, step: float, iterations: int) -> dict[str, int]:
    """The constants of a bounded step. The substeps are capped where one iteration still fits."""
    work, of_law = count_pieces(code), code.count_work()
    sizes = Work(code.constants, code.functions).sizes
    work["NEWTON"] = work["NEWTON_MATRIX"] + _NEWTON_ROUNDS * work["NEWTON_ROUND"]
    work["HARD_PROGRAMME"] = _HARD_ROUNDS * work["RECURSION"]
    rule = _Rule(work, sizes["HORIZON"], *_rule_at_target(code, step))
    planning = rule.of_plan(iterations)
    explicit, implicit = (
        sum(
            _Rule(work, rule.stages, points, s + 1).of_plan(1) <= planning
            for s in range(MOST_SUBSTEPS)
        )
        for points in (4, 2)
    )
    explicit = max(explicit, 1)
    # Outside the pieces: the predictions of one stage, a cold start, giving up, and anti-windup.
    longest = 2 * work["STAGE"] + 4 * max(explicit, implicit) * work["POINT"]
    work["OVERHEAD"] = 2 * longest + 5 * work["KEEPING"] + work["SCALING"] + 6000
    work["OVERHEAD"] += (
        sizes["TARGET_SAMPLES"] * work["SAMPLE"] + (sizes["NI"] > 0) * work["RECURSION"]
    )
    targets = (sizes["TARGET_SAMPLES"] + 3 * sizes["TARGET_MOVES"]) * of_law["WORK_OF_TARGET"]
    guiding = targets + 6 * of_law["WORK_OF_GAIN"]
    work["STEP"] = work["OVERHEAD"] + guiding + 2 * work["FITTING"] + planning
    return (
        of_law
        | {f"WORK_OF_{name}": value for name, value in work.items()}
        | {
            "MOST_SUBSTEPS": explicit,
            "MOST_IMPLICIT_SUBSTEPS": implicit,
            "STABLE_SUBSTEPS": min(count_stable_substeps(sizes["N"]), explicit),
        }
    )
