"""A controller's options: each defined and checked once, then fitted to a plant's sizes."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from .._equations.cold_start import scipy_guess
from .._equations.low_rank import LowRank
from .._plants.forms import is_native, paths_of, uses_time
from .._plants.model import Model, Schedule
from .._plants.structure import find_outputs
from .._plants.time_function import bind_time_function, can_be_native
from .._support import _core
from .._support.arrays import (
    Array,
    as_choice,
    as_count,
    as_list,
    as_real,
    as_tolerance,
    as_vector,
)
from .._support.memory import count_dense_states, installed_bytes, require_memory
from .attenuation import Attenuation
from .choice import DENSE, choose_method
from .followed_run import Series, unpack_run
from .horizon import Horizon
from .limits import Limits, fit_limits, narrowed, parse_limits
from .targets import TargetOptions, output_matrix

METHODS = (*_core.methods, "auto")
_OF_TIME = {"reference": "only a trajectory is recorded", "trajectory": "", "feedforward": ""}
FEEDBACKS = ("sdre", "corrected")
_COLD_STARTS = ("scipy", "native")
FAILURE_RULES = ("raise", "hold")
_NAMED_FEATURES = ("reference", "trajectory", "integral", "angles", "max_iterations", "attenuation")
# Below this many states, the quadrature nodes of the matrix-free method are not worth a thread.
_THREADED_ORDER = 2000


def blas_threads() -> int:
    """The sparse kernels take as many, so that one setting limits all."""
    from threadpoolctl import threadpool_info

    return min(
        (int(pool["num_threads"]) for pool in threadpool_info() if pool["user_api"] == "blas"),
        default=1,
    )


def _option(default: Any, check: Callable[[str, Any], Any]) -> Any:
    """`check(name, value)` returns a clean copy. None passes where it is the default."""
    return dataclasses.field(default=default, metadata={"check": check})


def _one_of(choices: Collection[str]) -> Callable[[str, object], str]:
    return lambda name, value: as_choice(name, value, choices)


def _vector_or_function(name: str, value: object) -> Any:
    return value if callable(value) else as_vector(name, value)


def _as_path(name: str, value: object) -> Any:
    if not callable(value):
        raise TypeError(
            f"{name} must be a function of t or a run; for a fixed state, use setpoint="
        )
    return value


def _find_few_outputs(model: Model, n: int, m: int) -> Array:
    outputs = find_outputs(model.Q if callable(model.Q) else model.constant("Q", n, m))
    if outputs is None:
        raise ValueError("method 'low-rank' needs Q = CᵀC for a few outputs: give LowRank(C)")
    width = m + len(outputs)
    require_memory(20.0 * n * width, f"method 'low-rank' with {width:,} inputs and outputs")
    return outputs


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything about a controller but its problem. `Controller` describes each option."""

    method: str = _option("newton-kleinman", _one_of(METHODS))
    tol: float = _option(1e-8, as_tolerance)
    feedback: str = _option("sdre", _one_of(FEEDBACKS))
    cold_start: str = _option("scipy", _one_of(_COLD_STARTS))
    limits: Limits | None = _option(None, lambda _, value: parse_limits(value))
    setpoint: Array | None = _option(None, as_real)
    reference: Any = _option(None, _vector_or_function)
    output: Array | None = _option(None, lambda name, v: np.atleast_2d(as_real(name, v)))
    integral: Array | None = _option(None, as_real)
    max_iterations: int | None = _option(None, lambda name, v: min(as_count(name, v), 10**6))
    trajectory: Any = _option(None, _as_path)
    feedforward: Any = _option(None, _vector_or_function)
    angles: list[Any] | None = _option(None, lambda _, value: as_list(value))
    on_failure: str = _option("raise", _one_of(FAILURE_RULES))
    attenuation: Attenuation | None = _option(None, lambda _, value: value)
    horizon: Horizon | None = None
    is_automatic: bool = False
    """Whether the method is what "auto" chose."""

    @classmethod
    def options(cls) -> dict[str, "dataclasses.Field[Any]"]:
        """Those that a user gives by these names."""
        return {field.name: field for field in dataclasses.fields(cls) if field.metadata}

    @classmethod
    def checked(cls, model: Model, **given: Any) -> Self:
        options = cls.options()
        unpack_run(given)
        for name, value in given.items():
            if name not in options:
                raise TypeError(f"unexpected keyword argument {name!r}")
            if value is not None or options[name].default is not None:
                given[name] = options[name].metadata["check"](name, value)
        for name, against in _OF_TIME.items():
            if isinstance(given.get(name), Series):
                against = "it is a table of a run"
            given[name] = bind_time_function(name, given.get(name), model.context, against)
        if given.get("attenuation") is not None:
            given["attenuation"] = Attenuation.checked(given["attenuation"], model)
        model.require()
        if model.own_limits is not None:
            given["limits"] = narrowed(given.get("limits"), model.own_limits)
        targets = (given.get(name) for name in ("setpoint", "reference", "trajectory"))
        if model.quaternions and model.n and all(target is None for target in targets):
            given["setpoint"] = model.rest_state(model.n)
        settings = cls(**given)
        settings._check_together(model)
        return settings

    @property
    def is_sparse(self) -> bool:
        """Whether the method may have no dense P."""
        return self.method in ("matrix-free", "low-rank", "auto")

    def find_conflict(self, model: Model, *uses: str) -> str:
        """Why these options, the plant and the uses do not go together, by the core's table."""
        method = DENSE if self.method == "auto" else self.method
        features = {
            **{name: getattr(self, name) is not None for name in _NAMED_FEATURES},
            "a horizon": self.horizon is not None,
        }
        chosen = (
            f"method '{method}'",
            f"feedback='{self.feedback}'",
            f"on_failure='{self.on_failure}'",
        )
        return _core.find_conflict(
            {*chosen, *uses, *model.features, *filter(features.get, features)}
        )

    def require(self, model: Model, *uses: str) -> None:
        if conflict := self.find_conflict(model, *uses):
            raise ValueError(conflict)

    def resolved(self, model: Model, x: Array, m: int, *uses: str) -> Self:
        """With the method that "auto" stands for, and the sizes of H and g, judged at a state."""
        if self.horizon is not None:
            return dataclasses.replace(self, horizon=self.horizon.sized(model, x, m))
        sized = dataclasses.replace(
            self, attenuation=self.attenuation and self.attenuation.sized(x)
        )
        if self.method != "auto":
            return sized

        def is_allowed(method: str) -> bool:
            return not dataclasses.replace(self, method=method).find_conflict(model, *uses)

        integrated = 0
        if self.integral is not None and self.output is not None:
            integrated = int(np.count_nonzero(output_matrix(self.output, x.size), axis=1).max())
        method = choose_method(model, x, m, integrated) if is_allowed("low-rank") else DENSE
        return dataclasses.replace(
            sized, method=method if is_allowed(method) else DENSE, is_automatic=True
        )

    def _check_together(self, model: Model) -> None:
        self.require(model)
        if self.setpoint is not None and self.reference is not None:
            raise ValueError("give setpoint (a state) or reference (an output), not both")
        if self.trajectory is not None and (
            self.setpoint is not None or self.reference is not None
        ):
            raise ValueError("give trajectory (a moving state) without setpoint or reference")
        if self.feedforward is not None and self.trajectory is None:
            raise ValueError("feedforward is the input along a trajectory, so give trajectory= too")
        if self.setpoint is not None:
            model.state("setpoint", self.setpoint)
        if self.output is not None and self.reference is None and self.integral is None:
            raise ValueError("output has no effect without reference or integral")

    def with_cold_start(self, cold_start: object) -> Self:
        return dataclasses.replace(
            self, cold_start=as_choice("cold_start", cold_start, _COLD_STARTS)
        )

    def with_target(self, state: Array, held: Array | None) -> Self:
        """In place of the set-point, the reference or the trajectory."""
        return dataclasses.replace(
            self, setpoint=state, feedforward=held, reference=None, trajectory=None
        )

    def build(
        self,
        model: Model,
        n: int,
        m: int,
        values: Array | None = None,
        schedule: Schedule = (),
        *,
        is_alone: bool = False,
        may_retarget: bool = False,
    ) -> _core.Controller:
        """`is_alone` if no Python runs while the controller is in use."""
        lower, upper = fit_limits(self.limits, m)
        values = model.context.parameters.defaults if values is None else values
        if not self.is_sparse:
            model.require_dense_memory(n, m)
        target = self.target.build(
            model, n, m, values, is_watched=not is_alone, is_sparse=self.is_sparse
        )
        is_threaded = self.method == "matrix-free" and n >= _THREADED_ORDER
        options: dict[str, object] = {
            "method": self.method,
            "tolerance": self.tol,
            "max_iterations": self.max_iterations or 0,
            "cold_start": scipy_guess if self.cold_start == "scipy" else None,
            "memory_limit": float(installed_bytes()),
            "largest_dense": count_dense_states(),
            "is_automatic": self.is_automatic,
            "threads": blas_threads() if is_threaded else 1,
            "target": target,
            "lower": lower,
            "upper": upper,
            "corrected": self.feedback == "corrected",
            "holds_on_failure": self.on_failure == "hold",
            **(self.attenuation.build(n) if self.attenuation else {}),
        }
        outputs = _find_few_outputs(model, n, m) if self.method == "low-rank" else None
        if self.method == "matrix-free" and isinstance(model.Q, LowRank):
            outputs = model.Q.C
        plant = model.plant(
            n, m, values, schedule, about=may_retarget or not target.is_origin, outputs=outputs
        )
        if self.horizon is not None:
            options |= self.horizon.build(model, plant, n, m, is_watched=not is_alone)
        return _core.controller(plant, self.is_native(model, n, m), options)

    @property
    def target(self) -> TargetOptions:
        return TargetOptions(
            *(getattr(self, field.name) for field in dataclasses.fields(TargetOptions))
        )

    def name(self, core: _core.Controller | None = None) -> str:
        """The method, as a run gives it. "auto" may have gone over to the dense one."""
        if self.is_automatic and core is not None and core.holds_p():
            return DENSE
        return self.method if self.horizon is None else "predictive"

    @property
    def has_target(self) -> bool:
        return any(v is not None for v in (self.setpoint, self.reference, self.trajectory))

    @property
    def target_moves(self) -> bool:
        return callable(self.reference) or self.trajectory is not None

    def needs_time(self, model: Model) -> bool:
        """Whether the target or the equation depends on t."""
        is_timed = model.uses_time or uses_time(self._disturbance_matrix)
        return (
            self.target_moves or is_timed or (self.horizon is not None and self.horizon.uses_time)
        )

    @property
    def _disturbance_matrix(self) -> Any:
        return self.attenuation and self.attenuation.H

    @property
    def paths(self) -> dict[str, str]:
        parts = {name: getattr(self, name) for name in _OF_TIME} | {"H": self._disturbance_matrix}
        found = (paths_of(name, part) for name, part in parts.items() if callable(part))
        own = {name: path for paths in found for name, path in paths.items()}
        return own | (self.horizon.paths if self.horizon else {})

    def integrators(self, n: int) -> int:
        return 0 if self.integral is None else len(output_matrix(self.output, n))

    def is_native(self, model: Model, n: int, m: int) -> bool:
        return (
            model.native
            and is_native(self._disturbance_matrix)
            and (self.horizon is None or self.horizon.is_native())
            and not callable(self.reference)
            and can_be_native(self.trajectory, n)
            and can_be_native(self.feedforward, m)
        )


def options_among(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """The arguments of a public function, as `locals()` has them at its start, less some."""
    return {name: value for name, value in arguments.items() if name not in others}
