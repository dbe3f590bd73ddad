"""A controller's options: each defined and checked once, then fitted to a plant's sizes."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NoReturn, Self

import numpy as np

from .._equations.cold_start import scipy_guess
from .._plants.factorised import Factorised
from .._plants.forms import is_native, paths_of, uses_parameters, uses_time
from .._plants.model import Model, Schedule
from .._plants.structure import find_outputs
from .._plants.time_function import bind_time_function, can_be_native
from .._support import _core
from .._support.arrays import (
    Array,
    as_choice,
    as_count,
    as_positive,
    as_real,
    as_vector,
    fit_vector,
)
from .._support.memory import installed_bytes, require_memory
from .attenuation import Attenuation
from .choice import DENSE, choose_method
from .limits import Limits, fit_limits, parse_limits
from .sparse_target import build_form_about, find_holding_input
from .targets import Goal, output_matrix

_CORE_METHODS = {
    name.replace("_", "-"): method for name, method in _core.Method.__members__.items()
}
METHODS = (*_CORE_METHODS, "auto")
_OF_TIME = {"reference": "only a trajectory is recorded", "trajectory": "", "feedforward": ""}
FEEDBACKS = ("sdre", "corrected")
FAILURE_RULES = ("raise", "hold")
_NEEDING_P = ("reference", "trajectory", "integral", "angles", "max_iterations", "attenuation")
# Below this many states, the poles of the matrix-free method are not worth a thread.
_THREADED_ORDER = 2000
# Up to this many, "auto" tries its choice, since it could fall back on the dense cascade.
_LARGEST_FALLBACK = 3000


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


def as_tolerance(name: str, value: object) -> float:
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
    tol: float = _option(1e-8, as_tolerance)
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
    on_failure: str = _option("raise", _one_of(FAILURE_RULES))
    attenuation: Attenuation | None = _option(None, lambda _, value: value)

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
        if given.get("attenuation") is not None:
            given["attenuation"] = Attenuation.checked(given["attenuation"], model)
        settings = cls(**given)
        settings._check_together(model)
        return settings

    @property
    def is_sparse(self) -> bool:
        """Whether the method may have no dense P."""
        return self.method in ("matrix-free", "low-rank", "auto")

    def refuse_without_p(self, what: str) -> NoReturn:
        raise ValueError(
            f"{what} is not available with method '{self.method}', which never forms P or a dense "
            "closed loop. Use 'newton-kleinman'"
        )

    def _find_dense_needs(self, model: Model) -> list[str]:
        varies = callable(model.B) or uses_time(model.A) or uses_parameters(model.A)
        needs = {
            "feedback='corrected'": self.feedback == "corrected",
            "on_failure='hold'": self.on_failure == "hold",
            **{name: getattr(self, name) is not None for name in _NEEDING_P},
            "setpoint, where B varies or A takes t or parameters,": varies
            and self.setpoint is not None,
            "an A(x) that is found from f": isinstance(model.A, Factorised),
            "discrete time": model.sample_time is not None,
        }
        return [name for name, is_given in needs.items() if is_given]

    def resolved(self, model: Model, x: Array, m: int, *, needs_p: bool = False) -> Self:
        """With the method that "auto" stands for, and the size of H, judged at the first state."""
        if self.attenuation is not None:
            method = DENSE if self.method == "auto" else self.method
            return dataclasses.replace(self, method=method, attenuation=self.attenuation.sized(x))
        if self.method != "auto":
            return self
        dense = dataclasses.replace(self, method=DENSE)
        if needs_p or self._find_dense_needs(model):
            return dense
        chosen = dataclasses.replace(self, method=choose_method(model, x, m))
        if chosen.method == DENSE or x.size > _LARGEST_FALLBACK:
            return chosen
        # The zeros do not show barely damped modes, which defeat the sparse methods.
        trial = dataclasses.replace(chosen, setpoint=None).build(model, x.size, m)
        trial.step(x, 0.0)
        return chosen if trial.status() == "checked" else dense

    def _check_together(self, model: Model) -> None:
        if self.is_sparse and self.method != "auto" and (needs := self._find_dense_needs(model)):
            self.refuse_without_p(needs[0])
        self._check_kind_of_equation(model)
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

    def _check_kind_of_equation(self, model: Model) -> None:
        plain = {
            "method 'offline-online'": self.method == "offline-online",
            "feedback='corrected'": self.feedback == "corrected",
        }
        for what in (name for name, is_given in plain.items() if is_given):
            model.require_continuous(what)
            if self.attenuation is not None:
                raise ValueError(f"{what} is not available with attenuation")
        if self.attenuation is not None:
            model.require_continuous("attenuation")
            if self.max_iterations is not None:
                raise ValueError(
                    "max_iterations is not available with attenuation, since an unfinished solve "
                    "cannot tell that gamma is too small"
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
    ) -> _core.Controller:
        """`is_alone` if no Python runs while the controller is in use."""
        lower, upper = fit_limits(self.limits, m)
        values = model.context.parameters.defaults if values is None else values
        options: dict[str, object] = {
            "method": _CORE_METHODS[self.method],
            "tolerance": self.tol,
            "corrected": self.feedback == "corrected",
            "max_iterations": self.max_iterations or 0,
            "cold_start": scipy_guess if self.cold_start == "scipy" else None,
            "lower": lower,
            "upper": upper,
            "holds_on_failure": self.on_failure == "hold",
        }
        if self.is_sparse:
            plant = model.plant(n, m, values, schedule, **self._sparse_parts(model, n, m, options))
        else:
            model.require_dense_memory(n, m)
            options["target"] = self.goal.build(model, n, m, values, is_watched=not is_alone)
            plant = model.plant(n, m, values, schedule, about=options["target"] is not None)
            if self.attenuation is not None:
                self.attenuation.add_to(plant, model, n)
        return _core.controller(plant, self.is_native(model, n, m), options)

    def _sparse_parts(
        self, model: Model, n: int, m: int, options: dict[str, object]
    ) -> dict[str, Any]:
        """The keywords of `Model.plant`. It adds the sparse methods' own options."""
        parts: dict[str, Any] = {"sparse": True}
        options["memory_limit"] = float(installed_bytes())
        if self.method == "low-rank":
            parts["outputs"] = find_outputs(
                model.Q if callable(model.Q) else model.constant("Q", n, m)
            )
            if parts["outputs"] is None:
                raise ValueError(
                    "method 'low-rank' needs Q = CᵀC for a few outputs: give LowRank(C)"
                )
            width = m + len(parts["outputs"])
            require_memory(20.0 * n * width, f"method 'low-rank' with {width:,} inputs and outputs")
        elif n >= _THREADED_ORDER:
            options["threads"] = blas_threads()
        if self.setpoint is not None:
            state = fit_vector("setpoint", self.setpoint, n)
            options["fixed_state"] = state
            options["fixed_input"] = find_holding_input(model, state, m)
            if self._has_own_form(model):
                parts["form_about"] = build_form_about(model, state, m)
        return parts

    def _has_own_form(self, model: Model) -> bool:
        is_away = self.setpoint is not None and bool(self.setpoint.any())
        return self.is_sparse and is_away and callable(model.A)

    @property
    def goal(self) -> Goal:
        return Goal(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Goal)})

    @property
    def has_target(self) -> bool:
        return any(v is not None for v in (self.setpoint, self.reference, self.trajectory))

    @property
    def target_moves(self) -> bool:
        return callable(self.reference) or self.trajectory is not None

    def needs_time(self, model: Model) -> bool:
        """Whether the target or the equation depends on t."""
        return self.target_moves or model.uses_time or uses_time(self._disturbance_matrix)

    @property
    def _disturbance_matrix(self) -> Any:
        return self.attenuation and self.attenuation.H

    @property
    def paths(self) -> dict[str, str]:
        parts = {name: getattr(self, name) for name in _OF_TIME} | {"H": self._disturbance_matrix}
        found = (paths_of(name, part) for name, part in parts.items() if callable(part))
        return {name: path for paths in found for name, path in paths.items()}

    def integrators(self, n: int) -> int:
        return 0 if self.integral is None else len(output_matrix(self.output, n))

    def is_native(self, model: Model, n: int, m: int) -> bool:
        return (
            model.native
            and not self._has_own_form(model)
            and is_native(self._disturbance_matrix)
            and not callable(self.reference)
            and can_be_native(self.trajectory, n)
            and can_be_native(self.feedforward, m)
        )


def options_among(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """The arguments of a public function, as `locals()` has them at its start, less some."""
    return {name: value for name, value in arguments.items() if name not in others}
