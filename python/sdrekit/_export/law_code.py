"""What every law has: its plant, weights and target. And the unit of the SDRE's feedback law."""

import numpy as np

from .._plants.recording.record import include, record
from .._plants.recording.trace import OPERATIONS
from .._support.arrays import Array
from .design import Design
from .formulas import Formulas, Style
from .functions import without_noise, write_model
from .graphs import count_unweighted
from .plant_code import PlantCode, takes_time
from .unit import Constants, Unit
from .work import Work, count_halvings

# Rounds of the search for a target: with no bound on the work, and in one bounded step.
_TARGET_ROUNDS, _BOUNDED_TARGET_ROUNDS = 20, 3
# A bounded step of a plant that is not affine in u has the work for so many gains.
_INPUT_ROUNDS = 3


class LawCode(PlantCode):
    """For `c/law/parts.h`. The `parameters` are those of the whole export.

    Its Riccati equation is of this `period` and tolerance, and takes at most `budget` corrections.
    """

    def __init__(
        self,
        design: Design,
        style: Style,
        parameters: Array,
        period: float | None,
        tol: float,
        budget: int = 0,
    ) -> None:
        plant, game = design.plant, design.settings.attenuation
        n, m, count = plant.n, plant.m, len(design.integrated)
        columns = m + (0 if design.h is None else design.h.shape[1])
        super().__init__(plant, style, n + count, columns, period, tol)
        self.design, self._parameters, self._period = design, parameters, period
        is_timed = takes_time(plant.rate, plant.a, plant.b, design.q, design.r, design.h)
        paths = [graph for graph in (design.path, design.feedforward) if graph is not None]
        rounds = 1 if plant.model.is_affine and not len(design.free) else _BOUNDED_TARGET_ROUNDS
        self.constants |= {
            "NI": count,
            "CONTROLS": m,
            "DISTURBANCES": columns - m,
            "PARAMETERS": parameters.size,
            "FREE": len(design.free),
            "UNKNOWNS": len(design.free) + m,
            "ANGLES": len(design.angles),
            "UNWEIGHTED": count_unweighted(design.q),
            "BUDGET": min(budget, 100),
            "TARGET_ROUNDS": rounds if style.is_bounded else _TARGET_ROUNDS,
            "RESUMES_SEARCH": int(style.is_bounded and rounds > 1),
            "TAKES_TIME": int(is_timed),
            "TARGET_MOVES": int(is_timed or any(g.uses(OPERATIONS["state"]) for g in paths)),
            "IS_TRAJECTORY": int(design.settings.trajectory is not None),
            "FEEDFORWARD_IS_GIVEN": int(design.feedforward is not None),
        }
        matrices = [graph for graph in (plant.b, design.h) if graph is not None]
        b = record(lambda trace: np.hstack([include(trace, graph) for graph in matrices]).T)
        q, r = Formulas(design.q), Formulas(design.r)
        for (i, j), weight in np.ndenumerate(design.integral_weight):
            q.entries[n + i, n + j] = q.constant(weight)
        for j in range(m, columns):
            assert game is not None
            r.entries[j, j] = r.constant(-(game.gamma**2))
        self.add_rows("b", "B(x), and any H(x), transposed.", Formulas(b), columns)
        self.add_rows("q", "Q(x), and the integrators' weight.", q, n + count)
        self.add_rows("r", "R(x), and any disturbance's weight.", r, columns, columns)
        self.add("target", "The target at the time x[0], and then its rate.", design.path, 2 * n)
        if design.feedforward is not None:
            self.add("feedforward", "Its input.", design.feedforward, m)

    def write(self) -> str:
        """Its `model.h`."""
        design = self.design
        largest = float(np.finfo(np.float32 if self.style.is_single else float).max)
        is_infinite = np.abs(design.limits) > largest
        lower, upper = np.where(is_infinite, np.copysign(np.inf, design.limits), design.limits)
        tables = {
            "first_parameters": self._parameters,
            "lower_limits": lower,
            "upper_limits": upper,
            "integrated": design.integrated,
            "integral_weights": np.diag(design.integral_weight),
            "free_directions": without_noise(design.free, self.style),
            "first_unknowns": without_noise(design.first_unknowns, self.style),
            "angles": design.angles,
        }
        return write_model(tables | self.tables, self.functions.values(), self.style)

    def count_work(self) -> dict[str, int]:
        """The constants of its pieces, with the most that one target and one gain may take."""
        work = Work(self.constants, self.functions)
        sizes, of = work.sizes, work.of_model
        n, m, unknowns, means = sizes["N"], sizes["M"], sizes["UNKNOWNS"], 2 - sizes["AFFINE"]
        survey = of("b", "q", "r") + 30 * (n + m) + work.of_scales + 80 * n * sizes["QUATERNIONS"]
        needs_jacobian = sizes["UNWEIGHTED"] or sizes["FREE"] or sizes["FORM_IS_GIVEN"]
        survey += work.of_jacobian * bool(needs_jacobian or not sizes["AFFINE"])
        effects = n * (m * 10 + sizes["FREE"] * (6 * n + 25))
        approach = survey + of("rate") + effects + 40 * n
        fit = 2 * effects + least_norm_work(n, unknowns) + 130 * n + 500
        trial = of("rate") + n * (35 + 7 * sizes["FREE"]) + 20 * m + 100
        approach += 8 * trial * sizes["RESUMES_SEARCH"] + 300
        searches, fits = 1 + (sizes["FREE"] > 0 and m > 1), 2
        if not sizes["AFFINE"]:
            # A round of `general_target.h` pays at once for its fits, trials and verdict.
            trial += 250 * sizes["QUATERNIONS"]
            approach += (m + (sizes["FREE"] > 0) + (m > 1)) * fit + survey + of("rounding")
            approach += 9 * trial + n * (40 * (n + m) + 150 * sizes["FREE"] + 80) + 300 * unknowns
            searches, fits = 1, 0
        placing = of("target", "feedforward", "a") + n * (25 + 8 * sizes["FREE"]) + 300
        placing += 2 * (placing + trial) * sizes["RESUMES_SEARCH"]
        placing += (survey + 3 * trial + 300 * unknowns) * (not sizes["AFFINE"])
        # A given input takes a survey in place of the search, whose price is higher.
        placing += survey * bool(sizes["FORM_IS_GIVEN"] or sizes["NI"])
        placing += 25 * n * (n + m) * sizes["FORM_IS_GIVEN"]
        form = of("a") + 50 * n * (n + m + 2) if sizes["FORM_IS_GIVEN"] else work.of_mean_frame
        freezing = of("b", "q", "r") + means * form + work.of_turning + work.of_sampling_frame
        freezing += work.of_passes(0.5) + 25 * (n + m) + 20 * sizes["PARAMETERS"] + 300
        return work.price_gain(freezing, means, self._count_halvings()) | {
            "WORK_OF_APPROACH": approach,
            "WORK_OF_PLACING": placing,
            "WORK_OF_FIT": fit,
            "WORK_OF_TARGET": placing + searches * sizes["TARGET_ROUNDS"] * (approach + fits * fit),
        }

    def _count_halvings(self) -> int:
        design = self.design
        a, _ = design.plant.slopes_at(design.first_target, design.first_input, design.parameters)
        return count_halvings(a, self._period or 0.0)


def least_norm_work(rows: int, count: int) -> int:
    return count * (count * (15 * rows + 6 * count + 60) + 35 * rows + 120) + 60


def feedback_unit(design: Design, style: Style, parameters: Array, shared: Constants) -> Unit:
    settings, period = design.settings, design.model.sample_time
    code = LawCode(design, style, parameters, period, settings.tol, settings.max_iterations or 0)
    work, n, m, count = code.count_work(), design.plant.n, design.plant.m, len(design.integrated)
    overhead = (
        8 * (n + count) * (m + 2 * count + 8) + 60 * m + 600 * len(design.model.quaternions) + 250
    )
    if count:
        overhead += least_norm_work(m, count) + count * (n + count) * (14 * m + 40) + 250 * m
    rounds = 1 if design.model.is_affine else _INPUT_ROUNDS
    search = (60 * m * m + 12 * m * n + 500 * m + 25 * n + 600) * (rounds > 1)
    targets = 1 + bool(code.constants["SAMPLED"] and code.constants["IS_TRAJECTORY"])
    work |= {
        "WORK_OF_OVERHEAD": overhead,
        "WORK_OF_INPUT_SEARCH": search,
        "WORK_OF_STEP": overhead
        + targets * work["WORK_OF_TARGET"]
        + rounds * (work["WORK_OF_GAIN"] + search),
    }
    return Unit("law/feedback.c", {**shared, **code.constants, **work}, code.write())
