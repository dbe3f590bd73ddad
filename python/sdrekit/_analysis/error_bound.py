"""Bounds on |V − V_S| from the HJB residual."""

import dataclasses
import math

import numpy as np

from .._control.base import design_of
from .._plants.problem import Problem, model_of
from .._simulation.experiment import Experiment
from .._simulation.loop import Loop
from .._simulation.optimal import optimal_control
from .._simulation.report import report
from .._simulation.run import Run
from .._support.arrays import Array, MatrixLike, as_count, as_positive, as_real, fit_vector
from .._support.errors import warn
from .._support.memory import require_memory
from .._support.progress import Progress
from .hjb import Sampler, hjb_residual, split_table

_DEFAULT_REPORTS = 400
# The tail has vanished once this little of V_S is left, and the last tenth of the horizon adds
# this little to the bound.
_VALUE_LEFT = 1e-4
_BOUND_LEFT = 1e-2


@dataclasses.dataclass(frozen=True)
class ErrorBound:
    """Integrals of the HJB residual E along the trajectory of the corrected feedback.

    Attributes:
        value: V_S(x₀).
        cost: The cost of that trajectory, which is `value + residual_integral` once it has settled.
        bound: ∫|E| dt.
        residual_integral: ∫E dt.
        t: The times of `bound_over_time`.
        bound_over_time: ∫|E| from each time on: the bound at the state reached then.
        run: The trajectory.
        optimal: The optimal control's run, if it was asked for. Its cost is V(x₀).
        optimal_bound: ∫|E| dt along that, which bounds V_S − V.
    """

    value: float
    cost: float
    bound: float
    residual_integral: float
    t: Array = dataclasses.field(repr=False)
    bound_over_time: Array = dataclasses.field(repr=False)
    run: Run = dataclasses.field(repr=False)
    optimal: Run | None = dataclasses.field(default=None, repr=False)
    optimal_bound: float | None = None


def error_bound(
    problem: Problem,
    x0: MatrixLike,
    t_final: float,
    *,
    dt: float | None = None,
    tol: float = 1e-8,
    optimal: bool = False,
) -> ErrorBound:
    """Integrate E along the corrected feedback's trajectory from x0.

    `bound` is always an upper bound on V − V_S at x0, with V the optimal cost. It bounds |V − V_S|
    if V_S ≤ V. Otherwise `optimal_bound` does, so the larger of the two always does.

    Args:
        problem: Any problem.
        x0: The initial state.
        t_final: Long enough for the state to settle.
        dt: The spacing of `t`; it does not affect `bound`. By default t_final/400.
        tol: The integrator's relative tolerance.
        optimal: Integrate E along the path of `optimal_control` too, with inputs held for dt. That
            is a bound as far as this local optimum is the global one.

    Warns:
        RuntimeWarning: The tail has not vanished by t_final, or the trajectory diverged, which
            makes the bound infinite.
    """
    model = model_of(problem)
    model.require_continuous("error_bound")
    model.require_autonomous()
    state = model.state("x0", x0)
    step = as_positive("t_final", t_final) / _DEFAULT_REPORTS if dt is None else dt
    design = design_of(problem, {"feedback": "corrected", "tol": tol})
    experiment = Experiment.checked(*design, state, t_final, step, integrator="adaptive")
    with Progress(experiment.clock.steps, "error bound", "step") as bar:
        run, integrals = Loop(experiment).run_adaptive(state, bar, with_residual=True)
    report(run, experiment)
    value = hjb_residual(problem, state).value
    other_half = _along_optimum(problem, state, t_final, step) if optimal else ()
    if run.status != "ok":
        unbounded = np.full(len(run.t), math.inf)
        return ErrorBound(value, math.inf, math.inf, math.nan, run.t, unbounded, run, *other_half)

    _, signed, absolute = integrals.T
    remaining = np.maximum(absolute[-1] - absolute, 0.0)
    value_left = hjb_residual(problem, run.x[-1]).value
    late = float(np.interp(0.9 * run.t[-1], run.t, remaining))
    still_growing = late > _BOUND_LEFT * remaining[0] + 1e-8 * abs(value) and len(run.t) > 10
    if abs(value_left) > _VALUE_LEFT * abs(value) or still_growing:
        warn(
            f"t_final = {run.t[-1]:g} is too short a horizon for the tail to vanish: V_S is still "
            f"{value_left:.3g} of {value:.3g} there, so the bound and the cost are too small"
        )
    return ErrorBound(
        value, run.cost, float(remaining[0]), float(signed[-1]), run.t, remaining, run, *other_half
    )


def _along_optimum(problem: Problem, x0: Array, t_final: float, dt: float) -> tuple[Run, float]:
    from scipy.integrate import simpson

    best, model = optimal_control(problem, x0, t_final, dt), model_of(problem)
    table = Sampler(model, *model.sizes(x0)).complete_table(best.x)
    sizes = np.abs(split_table(table, x0.size)["residual"])
    return best, float(simpson(sizes, x=best.t))


def residual_norm(
    problem: Problem, lower: MatrixLike, upper: MatrixLike, *, samples: int = 1000, seed: int = 0
) -> float:
    """Estimate sup |E(z)|/‖z‖ over a box, from below, by sampling.

    Args:
        problem: Any problem.
        lower: The box's lower corner, or one number for every state.
        upper: Its upper corner.
        samples: The number of states. Half lie inside, and half on faces, edges and corners.
        seed: Fixes the sample.

    Raises:
        SolverError: No stabilising solution exists at some state of the sample.
    """
    corners = {"lower": as_real("lower", lower), "upper": as_real("upper", upper)}
    model = model_of(problem)
    model.require_continuous("residual_norm")
    n = model.n or max(corner.size for corner in corners.values())
    low, high = (
        np.full(n, corner.item()) if corner.size == 1 else fit_vector(name, corner, n)
        for name, corner in corners.items()
    )
    if np.any(low > high) or not np.any(low < high):
        raise ValueError(f"the box must have lower < upper, got {low} and {high}")
    count = as_count("samples", samples)
    require_memory(10.0 * count * n, f"{count:,} samples")

    fractions = np.random.default_rng(as_count("seed", seed, 0)).random((count, n))
    # E grows with ‖z‖, so the supremum tends to lie on the boundary.
    fractions[::2] = np.clip(3.0 * fractions[::2] - 1.0, 0.0, 1.0)
    states = low + fractions * (high - low)
    states = states[states.any(axis=1)]
    if len(states) == 0:
        return 0.0
    table = Sampler(model, *model.sizes(states[0])).complete_table(states)
    residuals = split_table(table, n)["residual"]
    return float(np.max(np.abs(residuals) / np.linalg.norm(states, axis=1)))
