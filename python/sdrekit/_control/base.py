"""What every controller has: a target, parameters, counts, and a core that is built from them."""

import dataclasses
import functools
import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from .._plants.model import Model
from .._plants.parameters import require_declared
from .._plants.problem import model_of
from .._settings.limits import warn_of_ambiguous_limits
from .._settings.settings import Settings
from .._support import _core
from .._support.arrays import Array, MatrixLike, as_number, as_vector, fit_vector
from .observer import Observer, sensing_of
from .plan import Plan
from .stats import Stats


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """What a pickle keeps of a controller that has been used."""

    P: Array | None = None
    K: Array | None = None
    status: str | None = None
    stats: Stats = dataclasses.field(default_factory=Stats)
    plan: Plan | None = None


def required_time(t: float | None) -> float:
    if t is None:
        raise TypeError(
            "with integral action, a moving target or a plant that depends on t, the "
            "controller needs the time: call controller(x, t)"
        )
    return as_number("t", t)


class BaseController:
    """A subclass checks its options, and then calls `__setstate__`."""

    _building: threading.RLock
    _values: Array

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
            target = self._core.set_target(state, input) if self._core else None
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
        self._earlier = Snapshot()

    def export_c(
        self,
        folder: str | os.PathLike[str],
        name: str = "sdre",
        precision: str = "double",
        observer: Observer | None = None,
        bounded: bool | int = False,
        *,
        self_test: MatrixLike | None = None,
    ) -> tuple[Path, ...]:
        """Write this controller as C99 that needs only libm, with its present parameters.

        Args:
            folder: It is made if need be.
            name: A C identifier. It names the files, and starts each name in them.
            precision: `"double"` or `"float"`.
            observer: It is written too, and starts from its `x0`. A step then takes y for x.
            bounded: Whether each step is to keep to a bound on its work, which the header states.
                A number is a bound of your choice. With more work, steps fall behind less often.
            self_test: A state. A third file then checks the export against this controller's first
                steps from there, on any compiler and board.

        Returns:
            The paths of the header, the source and any self-test.

        Raises:
            ValueError: Something cannot be exported. It is named, and nothing is written.
            FileExistsError: A file is in the way that no export wrote, or that has been edited.
        """
        from .._export.request import Request
        from .._export.sources import export
        from .sample_loop import sample_loop

        sizes = self._known_sizes("export_c")
        sensing = None if observer is None else sensing_of(observer, *sizes)
        request, sample = Request.checked(folder, name, precision, bounded, sensing), None
        if isinstance(self_test, bool | np.bool_):
            raise TypeError(f"self_test must be the state from which it starts, got {self_test}")
        if self_test is not None:
            start = fit_vector("self_test", self._model.state("self_test", self_test), sizes[0])
            digits = np.float32 if request.style.is_single else np.float64
            sample = functools.partial(sample_loop, self, observer, start, digits)
        return export(self._model, self._present_settings(), sizes, self._values, request, sample)

    def _known_sizes(self, purpose: str) -> tuple[int, int]:
        if self._sizes is None:
            if self._model.n is None:
                raise ValueError(f"{purpose} needs the number of states; pass n= to Problem")
            setpoint = self._settings.setpoint
            self._prepare(np.zeros(self._model.n) if setpoint is None else setpoint)
        assert self._sizes is not None
        return self._sizes

    def _description(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "settings": self._settings,
            "sizes": self._sizes,
            "values": self._values,
            "target": self._target,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._model: Model = state["model"]
        self._settings: Settings = state["settings"]
        self._sizes: tuple[int, int] | None = state["sizes"]
        self._earlier = state.get("earlier", Snapshot())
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
                self._is_timed = self._present_settings().needs_time(self._model)
            return self._core, state


def design_of(given: object, options: dict[str, Any]) -> tuple[Model, Settings, Array]:
    """The model, settings and parameters of a problem or a controller, to be simulated.

    It takes a controller's keywords out of `options`.
    """
    defaults = {name: field.default for name, field in Settings.options().items()}
    own = {name: options.pop(name) for name in defaults if name in options}
    if not isinstance(given, BaseController):
        model = model_of(given)
        return model, Settings.checked(model, **own), model.context.parameters.defaults
    for name, value in own.items():
        if not (isinstance(value, type(defaults[name])) and value == defaults[name]):
            raise TypeError(
                f"{name} cannot be given beside a controller; give it to {type(given).__name__}"
            )
    return given._model, given._present_settings(), given._values  # noqa: SLF001
