"""The controller that looks ahead."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from .._plants.problem import Problem, model_of
from .._settings.followed_run import Followed
from .._settings.horizon import Horizon
from .._settings.settings import Settings, options_among
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_tolerance
from .base import BaseController, Snapshot, required_time
from .plan import Plan, read_plan


class PredictiveController(BaseController):
    """Model predictive control on the same problem: `u = controller(x, t)`.

    Each call finds a locally optimal plan for a short horizon, and returns its first input. The
    first plan starts from the SDRE's roll-out, each later one from the last, and the SDRE's value
    stands for the cost beyond the horizon. A controller serves one thread at a time.

    Args:
        problem: The design model.
        horizon: The number of stages.
        step: The length of a stage, over which u is held. By default the problem's sample time.
        limits: As for `Controller`. They hold exactly.
        constraints: A function of x, or of x and u, whose entries are to stay at or above 0 at the
            stages. It may also name t and the problem's parameters.
        setpoint: As for `Controller`; so are `feedforward`, `reference`, `output`, `integral` and
            `angles`.
        trajectory: The state to follow, which a plan sees ahead: a function of t, or a run.
        max_iterations: The most iterations in one call, which bounds its work. See `status`.
        tol: A plan has converged when an iteration promises less than this share of its cost.
    """

    _next_time: float
    _period: float

    def __init__(
        self,
        problem: Problem,
        horizon: int = 30,
        step: float | None = None,
        *,
        limits: MatrixLike | tuple[MatrixLike, MatrixLike] | None = None,
        constraints: Callable[..., MatrixLike] | None = None,
        setpoint: MatrixLike | None = None,
        trajectory: Callable[..., MatrixLike] | Followed | None = None,
        feedforward: MatrixLike | Callable[..., MatrixLike] | None = None,
        reference: MatrixLike | Callable[[float], MatrixLike] | None = None,
        output: MatrixLike | None = None,
        integral: MatrixLike | None = None,
        angles: Sequence[int | str] | None = None,
        max_iterations: int | None = None,
        tol: float = 1e-5,
    ) -> None:
        own = "horizon", "step", "constraints", "max_iterations", "tol"
        options = options_among(locals(), "self", "problem", "own", *own)
        model = model_of(problem)
        settings = Settings.checked(model, **options)
        ahead = Horizon.checked(
            model, horizon, step, constraints, as_tolerance("tol", tol), max_iterations
        )
        settings = dataclasses.replace(settings, horizon=ahead)
        self.__setstate__({"model": model, "settings": settings, "sizes": None})
        if model.n is not None and model.m is not None:
            near = settings.setpoint
            self._prepare(model.rest_state(model.n) if near is None else near, "setpoint")

    def __call__(self, x: MatrixLike, t: float | None = None) -> Array:
        """The first input of the plan from x. It is always finite and within the limits.

        Args:
            x: The state.
            t: The time, by which the last plan is moved on. Calls may come faster than `step`.
                Without t, one sample or one stage has passed.
        """
        if self._core is None:  # only a state shows whether the constraints take t
            self._prepare(x)
        time = self._next_time if t is None and not self._is_timed else required_time(t)
        result = self._core.step(x, time) if self._core is not None else None
        if result is None:
            core, state = self._prepare(x)
            result = core.step(state, time)
        self._next_time = time + self._period
        return result  # type: ignore[return-value]

    @property
    def plan(self) -> Plan | None:
        """That of the last call; None before it."""
        if self._used_core() is None or self._core is None:
            return self._earlier.plan
        return read_plan(_core.plan(self._core)) if self.status else None

    @property
    def status(self) -> str | None:
        """What is known of the last plan; None before it.

        `"converged"`: it keeps the constraints at its stages, and is a local optimum within `tol`.
        `"feasible"`: it keeps them, but the iterations ran out or made no more progress.
        `"unresolved"`: it keeps them, but the integrator missed its tolerance on it.
        `"infeasible"`: it violates some, and is the one found that does so least. `"no-plan"`:
        every roll-out overflowed or left the model's domain, and u is the SDRE's own input.
        """
        return _core.plan_status(core) if (core := self._used_core()) else self._earlier.status

    def reset(self) -> None:
        """Forget the plan, the integrators and the counts."""
        super().reset()
        self._next_time = 0.0

    def __repr__(self) -> str:
        ahead = self._horizon
        return f"PredictiveController({self._model!r}, horizon={ahead.stages}, step={ahead.step:g})"

    @property
    def _horizon(self) -> Horizon:
        assert self._settings.horizon is not None
        return self._settings.horizon

    def __getstate__(self) -> dict[str, Any]:
        return {
            **self._description(),
            "earlier": Snapshot(status=self.status, stats=self.stats, plan=self.plan),
            "memory": self._core and self._core.memory(),
            "planned": self._core and _core.save_plan(self._core),
            "next_time": self._next_time,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._next_time = state.get("next_time", 0.0)
        self._period = self._model.sample_time or self._horizon.step
        if self._core is not None and state.get("planned"):
            _core.restore_plan(self._core, state["planned"])
