"""How much more a run costs than the optimum."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._control.base import BaseController, design_of
from .._plants.model import Model
from .._plants.problem import Problem
from .._settings.horizon import Horizon
from .._settings.settings import Settings
from .._simulation.optimal import TOLERANCE, WholeRun
from .._simulation.run import Run
from .._simulation.settling import measure_error
from .._support import _core
from .._support.arrays import MatrixLike
from .._support.errors import warn

# A run that its replay misses by this share of its own error is not one of this plant.
_DEPARTURE = 0.1


def _settings_of(run: Run, model: Model, own: Settings) -> Settings:
    """The task of a run. Only its controller knows a moving target between the times."""
    options: dict[str, Any] = {"angles": list(run.angles)}
    if run.limits is not None:
        options["limits"] = tuple(run.limits)
    if run.target is None or (run.feedforward is None and (run.target == run.target[0]).all()):
        setpoint = None if run.target is None else run.target[0]
        return Settings.checked(model, setpoint=setpoint, **options)
    if not own.has_target:
        raise ValueError(
            "run has a moving target, so give a controller with that target in the problem's place"
        )
    return dataclasses.replace(
        Settings.checked(model, **options),
        setpoint=own.setpoint,
        trajectory=own.trajectory,
        feedforward=own.feedforward,
        reference=own.reference,
        output=None if own.reference is None else own.output,
    )


class Gap:
    """The best path that is found for the task of a run, to judge it and others like it by."""

    def __init__(self, problem: object, run: Run, constraints: object = None) -> None:
        model, own, values = design_of(problem, {})
        if len(run.t) < 2:
            raise ValueError("run must have at least two times")
        step = run.t[1] - run.t[0]
        horizon = Horizon.checked(model, 1, step, constraints, TOLERANCE, None, "the step of run")
        if constraints is None and own.horizon is not None:
            horizon = dataclasses.replace(
                own.horizon, step=horizon.step, tol=TOLERANCE, max_iterations=None
            )
        if run.constraints is not None and not (horizon.constraints or horizon.given_constraints):
            raise ValueError("run had constraints, so give its controller, or constraints=")
        settings = dataclasses.replace(_settings_of(run, model, own), horizon=horizon)
        state = model.state("run.x[0]", run.x[0])
        self._search = WholeRun(model, settings, values, state, run.t[-1])
        self.best = self._search.solve(run, _core.Use.one_start)

    def excess(self, run: Run) -> float:
        replay = self._search.plan(run, _core.Use.replay)
        cost, replayed = replay["cost"], replay["z"][:, : run.x.shape[1]]
        is_near = math.isfinite(cost) and replayed.shape == run.x.shape
        if is_near:
            target = np.zeros_like(run.x) if run.target is None else run.target
            errors = (
                measure_error(run.x, v, run.angles, run.quaternions) for v in (replayed, target)
            )
            miss, error, size = (np.linalg.norm(replay["scales"] * v) for v in (*errors, run.x))
            is_near = bool(miss <= _DEPARTURE * error + 1e-9 * size)
        if not is_near:
            raise ValueError(
                "run is not a path of this problem with its inputs held from time to time, as "
                "happens with another plant, a disturbance, keep_every or too coarse a dt"
            )
        if self.best.cost > 0:
            return float(cost / self.best.cost - 1)
        return 0.0 if cost == 0 else math.inf


def excess_cost(
    problem: Problem | BaseController,
    run: Run,
    *,
    constraints: Callable[..., MatrixLike] | None = None,
) -> float:
    """By what share a run costs more than the best that is found for its task: 0.05 is 5 %.

    The run is replayed by the optimiser's own integrator, with its input held between its times.
    Both costs include the SDRE's value of the last state. The optimum is a local one, so the true
    excess may be larger. It is negative only for a run that violates the constraints.

    Args:
        problem: The run's plant, with the cost to judge it by. A controller in its place brings
            its parameters, its constraints and a moving target.
        run: With every time kept. It brings its start, set-point, limits and angles.
        constraints: As for `optimal_control`.

    Raises:
        ValueError: The replay misses the run by over a tenth of its error, as after a disturbance
            or on another plant.
    """
    if not isinstance(run, Run):
        raise TypeError(f"run must be a Run, got {type(run).__name__}")
    if run.status in ("diverged", "failed"):
        return math.inf
    gap = Gap(problem, run, constraints)
    excess = gap.excess(run)
    if gap.best.message:
        warn(f"for the optimum, {gap.best.message}")
    return excess
