"""What went wrong in a run, in words."""

import math
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .._control.stats import Stats
from .._equations.low_rank import UNSETTLED
from .._settings.limits import fit_limits
from .._support import _core
from .._support.arrays import as_indices
from .._support.errors import INEXACT, SolverError, format_place, solver_error, warn
from .adaptive import Ending
from .experiment import Experiment
from .run import Run


def report(run: Run, experiment: Experiment) -> None:
    """Raise or warn about whatever went wrong in a run."""
    if isinstance(error := run.error, SolverError):
        error.run, run.error = run, None
        raise error
    if run.message:
        warn(run.message)
    if run.status == "ok" and (warning := warning_about(experiment, run)):
        warn(warning, LinAlgWarning)


def warning_about(experiment: Experiment, run: Run) -> str:
    """What a user should know of a run's gains that the settings do not already imply."""
    if experiment.settings.horizon is not None:
        return ""  # a run shows its constraints, and its counts tell of the plans
    stats, budgeted = run.stats, experiment.settings.max_iterations is not None
    if budgeted and stats.uncertified and experiment.settings.feedback == "sdre":
        return f"max_iterations left {stats.uncertified} gains without a proof of stability"
    settings, observer = experiment.settings, experiment.observer
    is_sparse = settings.is_sparse or (observer is not None and observer.is_low_rank)
    never_certifies = settings.feedback == "corrected" or settings.method == "offline-online"
    if is_sparse and stats.uncertified and not never_certifies:
        return f"{stats.uncertified} gains may not stabilise: {UNSETTLED}"
    if not budgeted and stats.inexact and experiment.clock.integrator != "adaptive":
        shown = "" if is_sparse else "; the gains there are stabilising"
        return f"{INEXACT} at {stats.inexact} states{shown}"
    return ""


def describe_signals(experiment: Experiment) -> dict[str, Any]:
    """The fields of a run that say what its states and inputs are."""
    context, settings, n = experiment.model.context, experiment.settings, experiment.n
    limits = (
        None if settings.limits is None else np.array(fit_limits(settings.limits, experiment.m))
    )
    return {
        "state_names": context.state_names,
        "input_names": context.input_names,
        "limits": limits,
        "angles": tuple(as_indices("angles", settings.angles or [], n, context.state_names)),
        "quaternions": experiment.model.quaternions,
        "grid": experiment.model.grid,
        "sample_time": experiment.model.sample_time,
        "_is_on_grid": experiment.stiff is not None,
    }


def failed_run(experiment: Experiment, error: Exception) -> Run:
    return Run(
        t=np.empty(0),
        x=np.empty((0, experiment.n)),
        u=np.empty((0, experiment.m)),
        running_cost=np.empty(0),
        cost=math.inf,
        status="failed",
        stats=Stats(),
        method=experiment.settings.name(),
        message=f"{type(error).__name__}: {error}",
        error=error,
        **describe_signals(experiment),
    )


def advise_on_step(dt: float, time: float, growth: float, stable_step: float) -> str:
    # A quarter of a step that is barely stable, rounded down to one digit.
    unit = 10.0 ** math.floor(math.log10(stable_step / 4))
    suggested = math.floor(stable_step / 4 / unit) * unit
    return (
        f"dt = {dt:g} is too coarse: with u held that long, the frozen loop at t = {time:.6g} is "
        f"unstable and grows {growth:.3g} times a step. Try dt = {suggested:.1g} or less, "
        f"problem.sampled({dt:g}) to design for this step, or integrator='adaptive' for continuous "
        "feedback"
    )


def explain_ending(run: Run, ending: _core.Ending | Ending) -> None:
    state, outcome = np.array(ending.state), ending.outcome
    place = format_place(state, ending.time, run.state_names)
    if ending.diverged:
        run.status = "diverged"
        run.message = f"the closed loop diverged {place}"
        if outcome is not None and not outcome.has_result:
            run.message += f", where {outcome.message}"
        return
    if outcome is not None:
        error = solver_error(outcome, x=state, t=ending.time, names=run.state_names)
    else:
        error = SolverError(
            f"{place}: the adaptive integrator cannot go on, as "
            "happens where the feedback jumps or grows without bound; try integrator='rk4'"
        )
        error.reason, error.t, error.x = "integrator", ending.time, state
    run.status, run.message, run.error = "failed", str(error), error
