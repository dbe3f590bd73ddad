"""The controller, for a user's own loop."""

import dataclasses
import math
import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .._plants.model import Model
from .._plants.parameters import require_declared
from .._plants.problem import Problem, model_of
from .._settings.limits import warn_of_ambiguous_limits
from .._settings.settings import Settings, options_among
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_number, as_vector, fit_vector
from .._support.errors import INEXACT, solver_error, warn
from .python_control import system_from_controller
from .stats import Stats


@dataclasses.dataclass(frozen=True)
class _Snapshot:
    """What a pickle keeps of a controller that has been used."""

    P: Array | None = None
    K: Array | None = None
    status: str | None = None
    stats: Stats = dataclasses.field(default_factory=Stats)


class Controller:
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
        trajectory: The whole state to follow, as a function of t.
        feedforward: The input along the trajectory. By default it is found from the model.
        angles: The states, by index or name, whose error wraps to (−π, π].
        on_failure: At a state with no stabilising solution, `"raise"` a `SolverError` or `"hold"`
            the last good gain.
        attenuation: `(H, gamma)` for H∞ control. A disturbance w adds H(x)w to ẋ, or to Eẋ
            with `mass`, and the
            frozen loop's cost from rest is at most gamma²∫wᵀw dt. For a map it adds to x⁺, and the
            integral is a sum. For a sampled plant, w is held over each sample.
    """

    _building: threading.RLock
    _values: Array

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
        trajectory: Callable[..., MatrixLike] | None = None,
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

    def set_target(self, state: MatrixLike | None, input: MatrixLike | None = None) -> None:
        """Hold this state from now on. The warm start and the integrators are kept.

        The control is that of a new controller with `setpoint=state`. The target outlasts `reset`.

        Args:
            state: It replaces any set-point, reference or trajectory. None goes back to that.
            input: The feed-forward input, which is taken on trust. By default it is found.

        Raises:
            ValueError: No input holds the state. The target stays what it was.
        """
        if state is None and input is not None:
            raise ValueError("input is the one that holds a state, so give the state too")
        with self._building:
            if state is not None and self._settings.is_sparse:
                self._settings.with_target(np.empty(0), None).require(self._model)
            target = self._core and self._core.set_target(state, input)
            if state is not None and target is None:
                core, clean = self._prepare(state, "state")
                inputs = self._known_sizes("set_target")[1]
                target = core.set_target(
                    clean, None if input is None else as_vector("input", input, inputs)
                )
            self._keep_target(None if state is None else target)

    def _keep_target(self, target: tuple[Array, Array | None] | None) -> None:
        is_same_kind = hasattr(self, "_target") and (target is None) == (self._target is None)
        self._target: tuple[Array, Array | None] | None = target
        if not is_same_kind:
            self._is_timed = self._present_settings().needs_time(self._model)
            self._needs_time = self._is_timed or self._settings.integral is not None

    def _present_settings(self) -> Settings:
        return self._settings.with_target(*self._target) if self._target else self._settings

    def set_parameters(self, /, **values: MatrixLike) -> None:
        """Change some of the problem's parameters, for this controller. The warm start is kept."""
        layout = self._model.context.parameters
        require_declared(values, layout)
        with self._building:
            updated = layout.updated(self._values, values)
            if self._core is not None:
                self._core.set_parameters(updated)
            self._values = updated

    @property
    def paths(self) -> dict[str, str]:
        """As `Problem.paths`, with the functions of time."""
        return self._model.paths | self._settings.paths

    @property
    def P(self) -> Array | None:
        """The Riccati solution of the last call; None before it. Integrators follow the states."""
        if self._settings.is_sparse:
            self._settings.require(self._model, "P")
        return core.p() if (core := self._used_core()) else self._earlier.P

    @property
    def K(self) -> Array | None:
        """The gain of the last call, with u = −Kx; None before it."""
        if self._settings.is_sparse:
            self._settings.require(self._model, "K")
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

    @property
    def stats(self) -> Stats:
        """Counts of the work since construction or `reset`."""
        if self._core is None:
            return self._earlier.stats
        counts = zip(self._earlier.stats.values(), self._core.stats(), strict=True)
        return Stats(*map(sum, counts))

    def reset(self) -> None:
        """Forget the earlier calls, the integrators and the counts."""
        if self._core is not None:
            self._core.reset()
        self._earlier = _Snapshot()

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

    def export_c(
        self, folder: str | os.PathLike[str], name: str = "sdre", precision: str = "double"
    ) -> tuple[Path, Path]:
        """Write this controller as C99 that needs only libm, with its present parameters.

        Args:
            folder: It is made if need be.
            name: A C identifier. It names the files, and starts each name in them.
            precision: `"double"` or `"float"`.

        Returns:
            The paths of the header and the source.

        Raises:
            ValueError: Something cannot be exported. It is named, and nothing is written.
            FileExistsError: A file is in the way that no export wrote, or that has been edited.
        """
        from .._export.sources import export

        sizes = self._known_sizes("export_c")
        return export(
            self._model, self._present_settings(), sizes, self._values, folder, name, precision
        )

    def _known_sizes(self, purpose: str) -> tuple[int, int]:
        if self._sizes is None:
            if self._model.n is None:
                raise ValueError(f"{purpose} needs the number of states; pass n= to Problem")
            setpoint = self._settings.setpoint
            self._prepare(np.zeros(self._model.n) if setpoint is None else setpoint)
        assert self._sizes is not None
        return self._sizes

    def __repr__(self) -> str:
        settings = self._settings
        return f"Controller({self._model!r}, method={settings.method!r}, tol={settings.tol:g})"

    def _description(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "settings": self._settings,
            "sizes": self._sizes,
            "values": self._values,
            "target": self._target,
        }

    def __getstate__(self) -> dict[str, Any]:
        p = None if self._settings.is_sparse else self.P
        gain = None if self._settings.method == "matrix-free" else self.K
        return {
            **self._description(),
            "earlier": _Snapshot(p, gain, self.status, self.stats),
            "memory": self._core and self._core.memory(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._model: Model = state["model"]
        self._settings: Settings = state["settings"]
        self._sizes: tuple[int, int] | None = state["sizes"]
        self._earlier = state.get("earlier", _Snapshot())
        self._values = state.get("values", self._model.context.parameters.defaults)
        self._keep_target(state.get("target"))
        self._building = threading.RLock()
        self._core: _core.Controller | None = None
        if self._sizes is not None:
            self._core = self._settings.build(
                self._model, *self._sizes, self._values, may_retarget=True
            )
            if self._target:
                self._core.set_target(*self._target)
            if state.get("memory"):
                self._core.restore(*state["memory"])

    def _used_core(self) -> _core.Controller | None:
        """None until a call, so that an unpickled controller shows its original's results."""
        return self._core if self._core is not None and any(self._core.stats()) else None

    def _time(self, t: float | None) -> float:
        if t is None and self._model.sample_time and not self._is_timed:
            last = math.nan if self._core is None else self._core.memory()[2]
            return 0.0 if math.isnan(last) else last + self._model.sample_time
        if t is None:
            raise TypeError(
                "with integral action, a moving target or a plant that depends on t, the "
                "controller needs the time: call controller(x, t)"
            )
        return as_number("t", t)

    def _prepare(self, x: MatrixLike, name: str = "x") -> tuple[_core.Controller, Array]:
        """The core, built at the first state where only a state shows the sizes, and a clean x."""
        with self._building:
            state = fit_vector(
                name, self._model.state(name, x), self._sizes[0] if self._sizes else None
            )
            if self._core is None:
                sizes = self._model.sizes(state, sparse=True)
                warn_of_ambiguous_limits(self._settings.limits, sizes[1])
                self._settings = self._settings.resolved(self._model, state, sizes[1])
                self._core = self._settings.build(
                    self._model, *sizes, self._values, may_retarget=True
                )
                self._sizes = sizes
            return self._core, state

    def _report(self, outcome: _core.Outcome, x: MatrixLike, t: float | None) -> None:
        if not outcome.has_result:
            names = self._model.context.state_names
            raise solver_error(outcome, x=as_vector("x", x), t=t and as_number("t", t), names=names)
        if outcome.is_inexact:
            shown = "" if self._settings.is_sparse else "the gain K is stabilising, but "
            warn(shown + INEXACT, LinAlgWarning)


def design_of(given: object, options: dict[str, Any]) -> tuple[Model, Settings, Array]:
    """The model, settings and parameters of a problem or a controller, to be simulated.

    It takes a controller's keywords out of `options`.
    """
    defaults = {field.name: field.default for field in dataclasses.fields(Settings)}
    own = {name: options.pop(name) for name in defaults if name in options}
    if not isinstance(given, Controller):
        model = model_of(given)
        return model, Settings.checked(model, **own), model.context.parameters.defaults
    for name, value in own.items():
        if not (isinstance(value, type(defaults[name])) and value == defaults[name]):
            raise TypeError(f"{name} cannot be given beside a controller; give it to Controller")
    return given._model, given._present_settings(), given._values  # noqa: SLF001
