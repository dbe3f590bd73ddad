"""The optimal control over a whole run."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._control.plan import read_plan
from .._control.stats import Stats
from .._plants.model import Model
from .._plants.problem import Problem, model_of
from .._settings.followed_run import Followed, Series
from .._settings.horizon import Horizon
from .._settings.settings import Settings
from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_positive,
    as_real,
    as_tolerance,
    as_weight,
    is_semidefinite,
)
from .._support.errors import SolverError, warn
from .._support.progress import Progress
from .experiment import Experiment
from .report import describe_signals
from .run import Run
from .settling import Yardstick

TOLERANCE = 1e-8
_MESSAGES = {
    "feasible": "the search stopped short of tol, with a first-order error of {:.2g}, so the cost "
    "is only an upper bound on the local optimum's",
    "unresolved": "the integrator missed its tolerance, so the plant may not follow this path. Try "
    "a shorter dt, or smooth any jump in f",
    "infeasible": "no path was found that keeps the constraints; this one violates them least",
}


def _as_terminal(given: object, n: int) -> Array | None:
    if given is None:
        return None
    weight = as_weight("terminal", given, n)
    if not is_semidefinite(weight):
        raise ValueError("terminal must be positive semidefinite")
    return weight


def _as_guess(guess: Any, times: Array, n: int, m: int) -> tuple[Array, Array]:
    """Its states, of which there may be none, and its inputs, with a column for each time."""
    if all(hasattr(guess, name) for name in "txu"):
        t, x, u = (as_real(f"guess.{name}", getattr(guess, name)) for name in "txu")
        if x.shape != (len(t), n) or u.shape != (len(t), m):
            raise ValueError(
                f"guess must be a run with {n} states and {m} inputs, got {x.shape} and {u.shape}"
            )
        states, inputs = Series(t, x), Series(t, u, is_held=True)
        return np.array([states(s) for s in times]).T, np.array([inputs(s) for s in times]).T
    u = as_real("guess", guess)
    u = np.tile(u, (len(times), 1)) if u.shape == (m,) else u.reshape(-1, 1) if u.ndim < 2 else u
    if u.ndim != 2 or u.shape[1] != m or len(u) not in (len(times) - 1, len(times)):
        raise ValueError(
            f"guess must be a run, one input, or a row of {m} inputs for each of the "
            f"{len(times) - 1} steps, got shape {np.shape(guess)}"
        )
    return np.empty((0, 0)), np.vstack([u, u[-1]])[: len(times)].T


class WholeRun:
    """One plan from x0 to t_final. The settings' horizon gives its step and its constraints."""

    def __init__(
        self, model: Model, settings: Settings, values: Array, x0: Array, t_final: object
    ) -> None:
        assert settings.horizon is not None
        step = settings.horizon.step
        # The plan holds each input for dt, whatever the problem's own sample time.
        model = model if model.is_map else dataclasses.replace(model, sample_time=None)
        experiment = self._experiment = Experiment.checked(
            model, settings, values, x0, t_final, step
        )
        self.times, settings = experiment.clock.times(), experiment.settings
        assert settings.horizon is not None
        last = self.times[-1] - self.times[-2]
        horizon = dataclasses.replace(
            settings.horizon, stages=len(self.times) - 1, last_step=last, is_whole_run=True
        )
        self.core = dataclasses.replace(settings, horizon=horizon).build(
            experiment.model, experiment.n, experiment.m, values
        )
        self._x0 = x0

    def plan(self, guess: object, use: _core.Use, *, progress: bool = True) -> dict[str, Any]:
        """As the core describes it."""
        if guess is not None:
            states, inputs = _as_guess(guess, self.times, self._experiment.n, self._experiment.m)
            _core.suggest(self.core, states, inputs, use)
        with Progress(None, "optimal control", "iteration", progress) as bar:
            self.core.step(self._x0, 0.0, tick=bar)
        return _core.plan(self.core)

    def solve(self, guess: object, use: _core.Use, *, progress: bool = True) -> Run:
        series, experiment = self.plan(guess, use, progress=progress), self._experiment
        status = _core.plan_status(self.core) or "no-plan"
        if status == "no-plan":
            error = SolverError(
                "every start that was tried overflows or leaves the model's domain before t_final; "
                "give a guess that does not, or a shorter t_final"
            )
            error.reason, error.t, error.x = status, 0.0, self._x0
            raise error
        plan, settings = read_plan(series), experiment.settings
        first_order_error = math.sqrt(series["promise"] / 2)
        return Run(
            t=self.times,
            x=experiment.model.normalised(plan.x),
            u=plan.u,
            running_cost=series["running_cost"],
            cost=plan.cost,
            status="infeasible" if status == "infeasible" else "ok",
            stats=Stats(*self.core.stats()),
            method="optimal",
            message=_MESSAGES.get(status, "").format(first_order_error),
            target=series["target"] if settings.has_target else None,
            feedforward=None if settings.trajectory is None else series["feedforward"],
            constraints=plan.constraints,
            K=plan.K,
            terminal_cost=series["terminal_cost"],
            first_order_error=first_order_error,
            _yardstick=Yardstick(series["scales"]),
            **describe_signals(experiment),
        )


def optimal_control(
    problem: Problem,
    x0: MatrixLike,
    t_final: float,
    dt: float,
    *,
    limits: MatrixLike | tuple[MatrixLike, MatrixLike] | None = None,
    constraints: Callable[..., MatrixLike] | None = None,
    setpoint: MatrixLike | None = None,
    trajectory: Callable[..., MatrixLike] | Followed | None = None,
    feedforward: MatrixLike | Callable[..., MatrixLike] | None = None,
    angles: Sequence[int | str] | None = None,
    terminal: MatrixLike | None = None,
    guess: Followed | MatrixLike | None = None,
    tol: float = TOLERANCE,
    max_iterations: int | None = None,
    progress: bool = True,
) -> Run:
    """A locally optimal control from x0, by the solver of `PredictiveController`.

    Args:
        problem: The plant and its cost.
        x0: The initial state.
        t_final: The last time.
        dt: Each input is held this long, and the constraints count at these times.
        limits: As for `PredictiveController`; so are `constraints`, `setpoint`, `trajectory`,
            `feedforward`, `angles`, `tol` and `max_iterations`.
        terminal: The weight F of a finite horizon's last term eᵀFe; it may be 0. By default the
            SDRE's value stands for all that comes after t_final.
        guess: The only start to take: a run, or an input for each step. By default the search
            starts from the SDRE's roll-out and, if that is poor, from seeded inputs too.
        progress: Show the iterations on a terminal when the search is long.

    Returns:
        The path, with its gains `K` and its `first_order_error`. Its `cost` includes the
        `terminal_cost`. Its `status` is `"ok"` or `"infeasible"`.

    Raises:
        SolverError: No start gives a finite path.

    Warns:
        RuntimeWarning: The path violates a constraint, or the search did not converge.
    """
    model = model_of(problem)
    targets = {"setpoint": setpoint, "trajectory": trajectory, "feedforward": feedforward}
    settings = Settings.checked(model, limits=limits, angles=angles, **targets)
    state = model.state("x0", x0)
    horizon = Horizon.checked(
        model, 1, as_positive("dt", dt), constraints, as_tolerance("tol", tol), max_iterations, "dt"
    )
    horizon = dataclasses.replace(horizon, terminal=_as_terminal(terminal, state.size))
    settings = dataclasses.replace(settings, horizon=horizon)
    search = WholeRun(model, settings, model.context.parameters.defaults, state, t_final)
    best = search.solve(guess, _core.Use.only_start, progress=progress)
    if best.message:
        warn(best.message)
    return best
