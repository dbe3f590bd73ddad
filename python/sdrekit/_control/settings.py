"""A controller's options: each defined and checked once, then fitted to a plant's sizes."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from .._equations.cold_start import scipy_guess
from .._plants.factorised import Factorised
from .._plants.forms import paths_of
from .._plants.model import Model, Schedule
from .._plants.time_function import bind_time_function, can_be_native
from .._support import _core
from .._support.arrays import Array, as_choice, as_count, as_positive, as_real, as_vector
from .._support.memory import installed_bytes
from .limits import Limits, fit_limits, parse_limits
from .targets import Goal, output_matrix

METHODS = {name.replace("_", "-"): method for name, method in _core.Method.__members__.items()}
_OF_TIME = {"reference": "only a trajectory is recorded", "trajectory": "", "feedforward": ""}
FEEDBACKS = ("sdre", "corrected")
_NEEDING_P = ("setpoint", "reference", "trajectory", "integral", "angles", "max_iterations")
NEEDS_DENSE_METHOD = (
    "is not available with method 'matrix-free', which finds P(x)x for the origin as the target, "
    "and never P or K. Use 'newton-kleinman'"
)


def _option(default: Any, check: Callable[[str, Any], Any]) -> Any:
    """`check(name, value)` returns a clean copy. None passes where it is the default."""
    return dataclasses.field(default=default, metadata={"check": check})


def _one_of(choices: Collection[str]) -> Callable[[str, object], str]:
    return lambda name, value: as_choice(name, value, choices)


def _as_tolerance(name: str, value: object) -> float:
    if (tolerance := as_positive(name, value)) >= 1:
        raise ValueError(f"{name} is a relative residual and must be below 1, got {tolerance:g}")
    return tolerance


def _vector_or_function(name: str, value: object) -> Any:
    return value if callable(value) else as_vector(name, value)


def _as_path(name: str, value: object) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function of t; for a fixed state, use setpoint=")
    return value


def _as_list(name: str, value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything about a controller but its problem. `Controller` describes each option."""

    method: str = _option("newton-kleinman", _one_of(METHODS))
    tol: float = _option(1e-8, _as_tolerance)
    feedback: str = _option("sdre", _one_of(FEEDBACKS))
    cold_start: str = _option("scipy", _one_of(("scipy", "native")))
    limits: Limits | None = _option(None, lambda _, value: parse_limits(value))
    setpoint: Array | None = _option(None, as_real)
    reference: Any = _option(None, _vector_or_function)
    output: Array | None = _option(None, lambda name, v: np.atleast_2d(as_real(name, v)))
    integral: Array | None = _option(None, as_real)
    max_iterations: int | None = _option(None, lambda name, v: min(as_count(name, v), 10**6))
    trajectory: Any = _option(None, _as_path)
    feedforward: Any = _option(None, _vector_or_function)
    angles: list[Any] | None = _option(None, _as_list)
    on_failure: str = _option("raise", _one_of(("raise", "hold")))

    @classmethod
    def checked(cls, model: Model, **given: Any) -> Self:
        options = {field.name: field for field in dataclasses.fields(cls)}
        for name, value in given.items():
            if name not in options:
                raise TypeError(f"unexpected keyword argument {name!r}")
            if value is not None or options[name].default is not None:
                given[name] = options[name].metadata["check"](name, value)
        for name, against in _OF_TIME.items():
            given[name] = bind_time_function(name, given.get(name), model.context, against)
        settings = cls(**given)
        settings._check_together(model)
        return settings

    @property
    def is_sparse(self) -> bool:
        """Whether the method has no dense P."""
        return self.method == "matrix-free"

    def _check_sparse(self, model: Model) -> None:
        needs = {
            "feedback='corrected'": self.feedback == "corrected",
            "on_failure='hold'": self.on_failure == "hold",
            **{name: getattr(self, name) is not None for name in _NEEDING_P},
        }
        for option in (name for name, is_given in needs.items() if is_given):
            raise ValueError(f"{option} {NEEDS_DENSE_METHOD}")
        if isinstance(model.A, Factorised):
            raise ValueError(
                "method 'matrix-free' needs a sparse A(x), and one that is found from f is dense. "
                "Give A(x) itself, a MatrixSum, or a polynomial with f(0) = 0"
            )

    def _check_together(self, model: Model) -> None:
        if self.is_sparse:
            self._check_sparse(model)
        varying = [name for name in "BQR" if name in model.varying]
        if varying and self.method == "offline-online":
            raise ValueError(
                "method 'offline-online' needs constant B, Q and R, got a function for "
                f"{' and '.join(varying)}; use 'newton-kleinman'"
            )
        if self.setpoint is not None and self.reference is not None:
            raise ValueError("give setpoint (a state) or reference (an output), not both")
        if self.trajectory is not None and (
            self.setpoint is not None or self.reference is not None
        ):
            raise ValueError("give trajectory (a moving state) without setpoint or reference")
        if self.feedforward is not None and self.trajectory is None:
            raise ValueError("feedforward is the input along a trajectory, so give trajectory= too")
        if self.trajectory is not None and self.method == "offline-online":
            raise ValueError(
                "method 'offline-online' expands P about one state, so it cannot follow a "
                "trajectory; use 'newton-kleinman'"
            )
        if self.setpoint is not None:
            model.state("setpoint", self.setpoint)
        if self.output is not None and self.reference is None and self.integral is None:
            raise ValueError("output has no effect without reference or integral")

    def build(
        self,
        model: Model,
        n: int,
        m: int,
        values: Array | None = None,
        schedule: Schedule = (),
        *,
        is_alone: bool = False,
    ) -> _core.Controller:
        """`is_alone` if no Python runs while the controller is in use."""
        if not self.is_sparse:
            model.require_dense_memory(n, m)
        lower, upper = fit_limits(self.limits, m)
        values = model.context.parameters.defaults if values is None else values
        goal = Goal(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Goal)})
        target, about = goal.build(model, n, m, values, is_watched=not is_alone)
        options: dict[str, object] = {
            "method": METHODS[self.method],
            "tolerance": self.tol,
            "corrected": self.feedback == "corrected",
            "max_iterations": self.max_iterations or 0,
            "cold_start": scipy_guess if self.cold_start == "scipy" else None,
            "lower": lower,
            "upper": upper,
            "target": target,
            "holds_on_failure": self.on_failure == "hold",
            "memory_limit": float(installed_bytes()),
        }
        plant = model.plant(n, m, values, schedule, about=about, sparse=self.is_sparse)
        return _core.controller(plant, self.is_native(model, n, m), options)

    @property
    def has_target(self) -> bool:
        return any(v is not None for v in (self.setpoint, self.reference, self.trajectory))

    @property
    def target_moves(self) -> bool:
        return callable(self.reference) or self.trajectory is not None

    @property
    def paths(self) -> dict[str, str]:
        found = (paths_of(name, v) for name in _OF_TIME if callable(v := getattr(self, name)))
        return {name: path for paths in found for name, path in paths.items()}

    def integrators(self, n: int) -> int:
        return 0 if self.integral is None else len(output_matrix(self.output, n))

    def is_native(self, model: Model, n: int, m: int) -> bool:
        return (
            model.native
            and not callable(self.reference)
            and can_be_native(self.trajectory, n)
            and can_be_native(self.feedforward, m)
        )


def options_among(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """The arguments of a public function, as `locals()` has them at its start, less some."""
    return {name: value for name, value in arguments.items() if name not in others}
