"""Closed-loop simulation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._control.base import BaseController, design_of
from .._control.observer import Observer
from .._plants.problem import Problem
from .._settings.followed_run import Followed
from .._settings.settings import options_among
from .._support.arrays import Array, MatrixLike
from .._support.progress import Progress
from .experiment import Experiment
from .loop import Loop
from .randomness import warn_of_randomness
from .report import report
from .run import Run


def simulate(
    problem: Problem | BaseController,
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
    limits: MatrixLike | tuple[MatrixLike, MatrixLike] | None = None,
    setpoint: MatrixLike | None = None,
    reference: MatrixLike | Callable[[float], MatrixLike] | None = None,
    output: MatrixLike | None = None,
    integral: MatrixLike | None = None,
    max_iterations: int | None = None,
    trajectory: Callable[..., MatrixLike] | Followed | None = None,
    feedforward: MatrixLike | Callable[..., MatrixLike] | None = None,
    angles: Sequence[int | str] | None = None,
    on_failure: str = "raise",
    parameters: Mapping[Any, MatrixLike | Callable[[float], MatrixLike]] | None = None,
    keep_every: int = 1,
    attenuation: tuple[MatrixLike | Callable[..., MatrixLike], float] | None = None,
    observer: Observer | None = None,
    noise: MatrixLike | Callable[[float], MatrixLike] | None = None,
    diffusion: MatrixLike | Callable[..., MatrixLike] | None = None,
    seed: int | None = 0,
    store_plans: bool = False,
) -> Run:
    """Simulate the closed loop from x0.

    Args:
        problem: The design model, and the plant too unless `plant` is given. Or a controller,
            of which a copy runs from its reset state, with its own options, target and parameters.
            A `plant` or an `observer` that is given keeps its own parameters.
        x0: The initial state.
        t_final: The last time. If it is no multiple of dt, the last step is shorter, or for a
            map left out.
        dt: The step: a map's sample time, or any whole fraction of a sampled plant's.
        method: `"newton-kleinman"` (the cascade), `"offline-online"`, or `"direct"`. For a large
            sparse plant, `"low-rank"`, `"matrix-free"`, or `"auto"` to choose by its structure.
        integrator: `"semi-implicit"` (the default with a stiff part) and `"rk4"` (the default
            without) hold u over each step. `"adaptive"` applies the feedback continuously, with
            error control at `tol`, and reports at the same times. For a sampled plant it is the
            default, and holds u.
        feedback: `"sdre"` or `"corrected"`.
        tol: The componentwise relative Riccati residual to reach.
        cold_start: Where cold solves come from: `"scipy"` or `"native"`.
        plant: The true plant: another `Problem`, or a function `f(t, x, u)` that returns ẋ, or
            x⁺ if `problem` is a map.
        disturbance: Added to ẋ, or to a map's x⁺: a vector, or a function of t.
        store_P: Keep P at every time, as `run.P`.
        progress: Show a bar on a terminal when the run is long.
        limits: As for `Controller`; so are `setpoint`, `reference`, `output`, `integral`,
            `max_iterations`, `trajectory`, `feedforward`, `angles`, `on_failure` and `attenuation`.
        parameters: Other values for named parameters, or functions of t. The controller knows
            them, and a `plant` that declares the same names gets them too.
        keep_every: Keep only every so many times, and the last. The cost is of all the steps.
        observer: The controller sees only its estimate. A copy runs, from the observer's x0.
        noise: Added to the observer's y: a vector, or a function of t that is called once a sample.
        diffusion: G in dx = (…)dt + G(x)dW, after Itô, or a function of x that returns it. A matrix
            has a column per source of noise; a number or a vector is its diagonal. A map's x⁺ gains
            G(x)w, for a standard normal w.
        seed: Of the noise of `diffusion`. None takes a new one.
        store_plans: Keep the states of a controller's plan at every time, as `run.plans`.

    Returns:
        The trajectory. After a blow-up it ends early, with `status="diverged"` and a warning.

    Raises:
        SolverError: No stabilising solution at some state. It carries `t`, `x` and `run`.

    Warns:
        RuntimeWarning: Holding u for dt destabilises the frozen loop. It suggests a step. Or a
            function of t gives two values at one time.
    """
    options = options_among(locals(), "problem", "x0", "progress")
    model, settings, values = design_of(problem, options)
    state = model.state("x0", x0)
    experiment = Experiment.checked(model, settings, values, state, **options)
    loop = Loop(experiment)
    with Progress(experiment.clock.steps, "simulate", "step", progress) as bar:
        run = loop.run(state, bar)
    warn_of_randomness(experiment, loop, run)
    report(run, experiment)
    return run
