"""The controller, for a user's own loop."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .._plants.problem import Problem, model_of
from .._settings.choice import DENSE
from .._settings.followed_run import Followed
from .._settings.limits import warn_of_ambiguous_limits
from .._settings.settings import Settings, options_among
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_number, as_vector
from .._support.errors import INEXACT, solver_error, warn
from .base import BaseController, Snapshot, required_time
from .python_control import system_from_controller


class Controller(BaseController):
    """The SDRE feedback law, one state at a time: `u = controller(x)`.

    Each call starts from the earlier ones, and its result depends on them only within `tol`, so
    the calls may come in any order. A controller serves one thread at a time and refuses a second.

    Args:
        problem: The design model.
        method: `"newton-kleinman"` (the cascade), `"offline-online"`, or `"direct"`. For a large
            sparse plant, `"low-rank"`, `"matrix-free"`, or `"auto"` to choose by its structure.
        tol: The componentwise relative Riccati residual to reach.
        feedback: `"sdre"` for u = −K(x)x, or `"corrected"` for u = −½R⁻¹Bᵀ∇V_S.
        cold_start: Where cold solves come from: `"scipy"` or `"native"`. In discrete time they
            are always native.
        limits: `(lower, upper)` on u, each a number or one per input; one number is ± that.
        setpoint: The state to hold instead of the origin. Its feed-forward input is found.
        reference: The value for `output @ x` to follow: a vector, or a function of t.
        output: The matrix C of the outputs that `reference` and `integral` concern; I by default.
        integral: The weight on the integral of the output error. It turns on integral action,
            with anti-windup at the limits.
        max_iterations: The most corrections of P in one call. See `status`.
        trajectory: The whole state to follow: a function of t, or a run with its inputs.
        feedforward: The input along the trajectory. By default it is found from the model.
        angles: The states, by index or name, whose error wraps to (−π, π].
        on_failure: At a state with no stabilising solution, `"raise"` a `SolverError` or `"hold"`
            the last good gain.
        attenuation: `(H, gamma)` for H∞ control. A disturbance w adds H(x)w to ẋ, or to Eẋ
            with `mass`, and the
            frozen loop's cost from rest is at most gamma²∫wᵀw dt. For a map it adds to x⁺, and the
            integral is a sum. For a sampled plant, w is held over each sample.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "newton-kleinman",
        tol: float = 1e-8,
        *,
        feedback: str = "sdre",
        cold_start: str = "scipy",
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
        attenuation: tuple[MatrixLike | Callable[..., MatrixLike], float] | None = None,
    ) -> None:
        options = options_among(locals(), "self", "problem")
        model = model_of(problem)
        settings = Settings.checked(model, **options)
        sizes = None if model.n is None or model.m is None else (model.n, model.m)
        if method == "auto" or (settings.attenuation and settings.attenuation.columns is None):
            sizes = None  # it waits for the first state
        if sizes is not None:
            warn_of_ambiguous_limits(settings.limits, sizes[1])
        self.__setstate__({"model": model, "settings": settings, "sizes": sizes})

    def __call__(self, x: MatrixLike, t: float | None = None) -> Array:
        """The control at the state x.

        Args:
            x: The state.
            t: The time, needed with integral action, a moving target or a plant that depends on
                it. The integrators advance by the time since the last call, so then it must not
                fall. In discrete time, without t, they advance by one sample.

        Raises:
            SolverError: No stabilising solution exists at x.
        """
        time = self._time(t) if t is not None or self._needs_time else 0.0
        result = self._core.step(x, time) if self._core is not None else None
        if result is None:
            core, state = self._prepare(x)
            result = core.step(state, time)
        if isinstance(result, tuple):
            self._report(result[0], x, t)
            return result[1]  # type: ignore[return-value]
        return result  # type: ignore[return-value]

    def continuous(self, t: float, x: MatrixLike, integral: MatrixLike) -> tuple[Array, Array]:
        """The control and the integrators' rate, for an ODE solver that carries them as states.

        It leaves the controller's own integrators alone, so t may come in any order.
        """
        self._model.require_continuous("Controller.continuous")
        return self._evaluate(t, x, integral)

    def _evaluate(self, t: float, x: MatrixLike, integral: MatrixLike) -> tuple[Array, Array]:
        core, state = self._prepare(x)
        count = self._settings.integrators(state.size)
        integrators = as_vector("integral", integral, count) if count else np.empty(0)
        outcome, u, rate = core.evaluate(state, as_number("t", t), integrators)
        self._report(outcome, state, t)
        return u, rate

    @property
    def P(self) -> Array | None:
        """The Riccati solution of the last call; None before it. Integrators follow the states."""
        self._require("P")
        return core.p() if (core := self._used_core()) else self._earlier.P

    @property
    def K(self) -> Array | None:
        """The gain of the last call, with u = −Kx; None before it."""
        self._require("K")
        return core.gain() if (core := self._used_core()) else self._earlier.K

    @property
    def status(self) -> str | None:
        """What is known of the last gain.

        `"ok"`: within `tol`, accurate, and certified to stabilise the frozen loop.
        `"budget-certified"`: `max_iterations` ran out, but the gain is certified. `"inexact"`:
        stabilising, but round-off keeps it from `tol`. `"uncertified"`: no proof that u stabilises,
        as always with offline–online and with the corrected feedback. `"held"`: there is no
        solution at this state, and K and P are the last good ones.
        `"checked"`: within `tol`, with evidence of stability but no proof, as the sparse
        methods and very ill-conditioned loops give. `"unresolved"`: the gain is that of an A(x)
        which could not be found to its tolerance. `"unsettled"`: f is not affine in u, and no input
        was found that equals the feedback for its own B. None: no gain.
        """
        return core.status() if (core := self._used_core()) else self._earlier.status

    def to_control(self, **signals: Any) -> Any:
        """This controller as a python-control I/O system from x to u. Needs the `control` extra.

        Args:
            **signals: `name`, `inputs` and `outputs`, as for `control.nlsys`. The defaults are
                `"sdre"`, `x[i]` and `u[j]`.
        """
        sizes = self._known_sizes("to_control")
        own = Controller.__new__(Controller)
        own.__setstate__(self._description())
        evaluate = own._evaluate  # noqa: SLF001
        return system_from_controller(
            evaluate, self._present_settings(), self._model, sizes, signals
        )

    def __repr__(self) -> str:
        settings = self._settings
        return f"Controller({self._model!r}, method={settings.method!r}, tol={settings.tol:g})"

    def __getstate__(self) -> dict[str, Any]:
        p = None if self._settings.is_sparse else self.P
        gain = None if self._settings.method == "matrix-free" else self.K
        return {
            **self._description(),
            "earlier": Snapshot(p, gain, self.status, self.stats),
            "memory": self._core and self._core.memory(),
        }

    def _require(self, result: str) -> None:
        """Where "auto" has chosen a method that lacks P or K, it takes the dense one after all."""
        if not self._settings.is_sparse or not self._settings.find_conflict(self._model, result):
            return
        if self._settings.is_automatic:
            if (core := self._used_core()) is None:
                return
            core.go_dense()
        if self._settings.name(self._core) != DENSE:
            self._settings.require(self._model, result)

    def _time(self, t: float | None) -> float:
        if t is None and self._model.sample_time and not self._is_timed:
            last = math.nan if self._core is None else self._core.memory()[2]
            return 0.0 if math.isnan(last) else last + self._model.sample_time
        return required_time(t)

    def _report(self, outcome: _core.Outcome, x: MatrixLike, t: float | None) -> None:
        if not outcome.has_result:
            names = self._model.context.state_names
            raise solver_error(outcome, x=as_vector("x", x), t=t and as_number("t", t), names=names)
        if outcome.is_inexact:
            shown = "" if self._settings.is_sparse else "the gain K is stabilising, but "
            warn(shown + INEXACT, LinAlgWarning)
