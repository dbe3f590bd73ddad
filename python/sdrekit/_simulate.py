"""Closed-loop simulation."""

from collections.abc import Callable
from typing import Any, Unpack

from scipy.linalg import LinAlgWarning

from ._arrays import Array, MatrixLike
from ._errors import SolverError, warn
from ._loop import Experiment, Loop
from ._problem import Problem, require_problem
from ._progress import Progress
from ._run import Run
from ._settings import ControlOptions


def simulate(
    problem: Problem,
    x0: MatrixLike,
    t_final: float,
    dt: float,
    method: str = "newton-kleinman",
    integrator: str | None = None,
    feedback: str = "sdre",
    tol: float = 1e-8,
    cold_start: str = "scipy",
    *,
    plant: Problem | Callable[[float, Array, Array], Any] | None = None,
    disturbance: MatrixLike | Callable[[float], MatrixLike] | None = None,
    store_P: bool = False,
    progress: bool = True,
    **control: Unpack[ControlOptions],
) -> Run:
    """Simulate the closed loop from x0.

    Args:
        problem: The design model, and the plant too unless `plant` is given.
        x0: The initial state.
        t_final: The last time. If it is no multiple of dt, the last step is shorter.
        dt: The step.
        method: `"newton-kleinman"` (the cascade), `"offline-online"` or `"direct"`.
        integrator: `"semi-implicit"` (the default with a stiff part) and `"rk4"` (the default
            without) hold u over each step. `"adaptive"` applies the feedback continuously, with
            error control at `tol`, and reports at the same times.
        feedback: `"sdre"` or `"corrected"`.
        tol: The relative Riccati residual to reach, with each state judged by its own terms.
        cold_start: Where cold solves come from: `"scipy"` or `"native"`.
        plant: The true plant: another `Problem`, or a function `f(t, x, u)` that returns ẋ.
        disturbance: Added to ẋ: a vector, or a function of t.
        store_P: Keep P at every time, as `run.P`.
        progress: Show a bar on a terminal when the run is long.
        **control: `limits`, `setpoint`, `reference`, `output`, `integral` and `max_iterations`, as
            for `Controller`.

    Returns:
        The trajectory. After a blow-up it ends early, with `status="diverged"` and a warning.

    Raises:
        SolverError: No stabilising solution at some state. It carries `t`, `x` and `run`.

    Warns:
        RuntimeWarning: Holding u for dt destabilises the frozen loop. It suggests a step.
    """
    state = require_problem(problem)._state("x0", x0)
    experiment = Experiment.checked(
        problem,
        state,
        t_final,
        dt,
        integrator=integrator,
        plant=plant,
        disturbance=disturbance,
        store_P=store_P,
        method=method,
        feedback=feedback,
        tol=tol,
        cold_start=cold_start,
        **control,
    )
    with Progress(experiment.steps, "simulate", "step", progress) as bar:
        run = Loop(experiment).run(state, bar)
    report(run, experiment)
    return run


def report(run: Run, experiment: Experiment) -> None:
    """Raise or warn about whatever went wrong in a run."""
    if isinstance(error := run.error, SolverError):
        error.run, run.error = run, None
        raise error
    if run.message:
        warn(run.message)
    if run.status == "ok" and (doubt := experiment.doubt_about(run)):
        warn(doubt, LinAlgWarning)
