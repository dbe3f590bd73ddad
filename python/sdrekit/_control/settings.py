"""A controller's options: each defined and checked once, then fitted to a plant's sizes."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from .._equations.cold_start import scipy_guess
from .._plants.model import Model
from .._support import _core
from .._support.arrays import Array, as_choice, as_count, as_positive, as_real, as_vector
from .limits import Limits, fit_limits, parse_limits
from .targets import build_target, output_matrix

METHODS = {name.replace("_", "-"): method for name, method in _core.Method.__members__.items()}
FEEDBACKS = ("sdre", "corrected")


def _option(default: Any, check: Callable[[str, Any], Any]) -> Any:
    """`check(name, value)` returns a clean copy. None passes where it is the default."""
    return dataclasses.field(default=default, metadata={"check": check})


def _one_of(choices: Collection[str]) -> Callable[[str, object], str]:
    return lambda name, value: as_choice(name, value, choices)


def _as_tolerance(name: str, value: object) -> float:
    if (tolerance := as_positive(name, value)) >= 1:
        raise ValueError(f"{name} is a relative residual and must be below 1, got {tolerance:g}")
    return tolerance


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything about a controller but its problem. `Controller` describes each option."""

    method: str = _option("newton-kleinman", _one_of(METHODS))
    tol: float = _option(1e-8, _as_tolerance)
    feedback: str = _option("sdre", _one_of(FEEDBACKS))
    cold_start: str = _option("scipy", _one_of(("scipy", "native")))
    limits: Limits | None = _option(None, lambda _, value: parse_limits(value))
    setpoint: Array | None = _option(None, as_real)
    reference: Any = _option(None, lambda name, v: v if callable(v) else as_vector(name, v))
    output: Array | None = _option(None, lambda name, v: np.atleast_2d(as_real(name, v)))
    integral: Array | None = _option(None, as_real)
    max_iterations: int | None = _option(None, lambda name, v: min(as_count(name, v), 10**6))

    @classmethod
    def checked(cls, model: Model, **given: Any) -> Self:
        options = {field.name: field for field in dataclasses.fields(cls)}
        for name, value in given.items():
            if name not in options:
                raise TypeError(f"unexpected keyword argument {name!r}")
            if value is not None or options[name].default is not None:
                given[name] = options[name].metadata["check"](name, value)
        settings = cls(**given)
        settings._check_together(model)
        return settings

    def _check_together(self, model: Model) -> None:
        varying = [name for name in "BQR" if callable(getattr(model, name))]
        if varying and self.method == "offline-online":
            raise ValueError(
                "method 'offline-online' needs constant B, Q and R, got a function for "
                f"{' and '.join(varying)}; use 'newton-kleinman'"
            )
        if self.setpoint is not None and self.reference is not None:
            raise ValueError("give setpoint (a state) or reference (an output), not both")
        if self.setpoint is not None:
            model.state("setpoint", self.setpoint)
        if self.output is not None and self.reference is None and self.integral is None:
            raise ValueError("output has no effect without reference or integral")

    def build(self, model: Model, n: int, m: int) -> _core.Controller:
        lower, upper = fit_limits(self.limits, m)
        options: dict[str, object] = {
            "method": METHODS[self.method],
            "tolerance": self.tol,
            "corrected": self.feedback == "corrected",
            "max_iterations": self.max_iterations or 0,
            "cold_start": scipy_guess if self.cold_start == "scipy" else None,
            "lower": lower,
            "upper": upper,
            "target": build_target(n, m, self.setpoint, self.reference, self.output, self.integral),
        }
        return _core.controller(model.plant(n, m), self.is_native(model), options)

    def needs_time(self) -> bool:
        return self.integral is not None or callable(self.reference)

    def integrators(self, n: int) -> int:
        return 0 if self.integral is None else len(output_matrix(self.output, n))

    def is_native(self, model: Model) -> bool:
        return model.native and not callable(self.reference)


def options_among(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """The arguments of a public function, as `locals()` has them at its start, less some."""
    return {name: value for name, value in arguments.items() if name not in others}
