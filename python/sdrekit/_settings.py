"""A controller's settings: checked once, then fitted to a plant's sizes."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
import scipy.linalg

from . import _core
from ._arrays import (
    Array,
    MatrixLike,
    as_choice,
    as_count,
    as_positive,
    as_real,
    as_vector,
    as_weight,
    fit_vector,
)
from ._cold_start import scipy_guess
from ._errors import warn
from ._forms import build_time_function
from ._problem import Problem

METHODS = ("newton-kleinman", "offline-online", "direct")  # in the core's order


class ControlOptions(TypedDict, total=False):
    """The keywords that `simulate` shares with `Controller`, where they are described."""

    limits: MatrixLike | tuple[MatrixLike, MatrixLike] | None
    setpoint: MatrixLike | None
    reference: MatrixLike | Callable[[float], MatrixLike] | None
    output: MatrixLike | None
    integral: MatrixLike | None
    max_iterations: int | None


def _limits_per_input(bounds: Any) -> str:
    upper = ", ".join(f"{bound:g}" for bound in bounds)
    lower = ", ".join(f"{-bound:g}" for bound in bounds)
    return f"For ± a bound on each input, write limits=([{lower}], [{upper}])"


def _parse_limits(limits: Any) -> tuple[Array, Array]:
    if not isinstance(limits, tuple | list) or len(limits) == 1:
        limits = as_real("limits", limits, finite=False).squeeze()
        if limits.ndim == 0:
            limits = (-limits, limits)
    sides = [fit_vector("limits", as_real("limits", side, finite=False)) for side in limits]
    are_bounds = bool(sides) and all(side.size == 1 and side[0] > 0 for side in sides)
    hint = f". {_limits_per_input(np.concatenate(sides))}" if are_bounds else ""
    if len(sides) != 2:
        raise ValueError(
            f"limits must be one number or (lower, upper), got {len(sides)} items{hint}"
        )
    lower, upper = sides
    if 1 not in (lower.size, upper.size) and lower.size != upper.size:
        raise ValueError(f"limits must have equal lengths, got {lower.size} and {upper.size}")
    if not (np.all(lower <= upper) and np.all(lower < np.inf) and np.all(upper > -np.inf)):
        raise ValueError(f"limits must have lower <= upper, got {lower} and {upper}{hint}")
    return lower, upper


def _lift_and_free(output: Array) -> tuple[Array, Array]:
    """A right inverse of C and a basis of its null space, which change with the states' units."""
    sizes = np.linalg.norm(output, axis=0)
    seen = sizes > 0
    scaled = output[:, seen] / sizes[seen]
    lengths = np.linalg.norm(scaled, axis=1)
    if not lengths.all() or np.linalg.matrix_rank(scaled := scaled / lengths[:, None]) < len(
        output
    ):
        raise ValueError("output must have independent rows")
    to_states = np.eye(len(sizes))[:, seen] / sizes[seen]
    free = to_states @ scipy.linalg.null_space(scaled), np.eye(len(sizes))[:, ~seen]
    return to_states @ np.linalg.pinv(scaled) / lengths, np.hstack(free)


@dataclasses.dataclass
class Settings:
    """Everything about a controller but its problem. It holds copies of the user's arrays."""

    method: str = "newton-kleinman"
    tol: float = 1e-8
    feedback: str = "sdre"
    cold_start: str = "scipy"
    limits: Any = None
    setpoint: Any = None
    reference: Any = None
    output: Any = None
    integral: Any = None
    max_iterations: int | None = None

    @classmethod
    def checked(cls, problem: Problem, **given: Any) -> "Settings":
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        settings = cls(**given)
        settings._check_solver(problem)
        settings._check_loop(problem)
        return settings

    def _check_solver(self, problem: Problem) -> None:
        as_choice("method", self.method, METHODS)
        as_choice("feedback", self.feedback, ("sdre", "corrected"))
        as_choice("cold_start", self.cold_start, ("scipy", "native"))
        self.tol = as_positive("tol", self.tol)
        if self.tol >= 1:
            raise ValueError(f"tol is a relative residual and must be below 1, got {self.tol:g}")
        if self.max_iterations is not None:
            self.max_iterations = min(as_count("max_iterations", self.max_iterations), 10**6)
        varying = [name for name in "BQR" if callable(getattr(problem, name))]
        if varying and self.method == "offline-online":
            raise ValueError(
                "method 'offline-online' needs constant B, Q and R, got a function for "
                f"{' and '.join(varying)}; use 'newton-kleinman'"
            )

    def _check_loop(self, problem: Problem) -> None:
        if self.limits is not None:
            self.limits = _parse_limits(self.limits)
        if self.setpoint is not None and self.reference is not None:
            raise ValueError("give setpoint (a state) or reference (an output), not both")
        if self.setpoint is not None:
            self.setpoint = problem._state("setpoint", self.setpoint)
        if self.reference is not None and not callable(self.reference):
            self.reference = as_vector("reference", self.reference)
        if self.output is not None:
            if self.reference is None and self.integral is None:
                raise ValueError("output has no effect without reference or integral")
            self.output = np.atleast_2d(as_real("output", self.output))
        if self.integral is not None:
            self.integral = as_real("integral", self.integral)

    def warn_of_slips(self, m: int) -> None:
        """About settings that have a meaning for m inputs, but perhaps not the one intended."""
        if self.limits is None or m != 2 or any(side.size > 1 for side in self.limits):
            return
        low, high = (float(side[0]) for side in self.limits)
        if low > 0:
            warn(
                f"limits=({low:g}, {high:g}) holds both inputs between {low:g} and {high:g}, so u "
                f"is not 0 at rest. {_limits_per_input([low, high])}. If you mean this range, "
                f"write limits=([{low:g}, {low:g}], [{high:g}, {high:g}])"
            )

    def needs_time(self) -> bool:
        return self.integral is not None or callable(self.reference)

    def integrators(self, n: int) -> int:
        return 0 if self.integral is None else len(self._output_matrix(n))

    def build(self, problem: Problem, n: int, m: int) -> _core.Controller:
        lower = upper = np.empty(0)
        if self.limits is not None:
            lower, upper = (
                np.full(m, side[0]) if side.size == 1 else fit_vector("each of limits", side, m)
                for side in self.limits
            )
        return _core.controller(
            problem._plant(n, m),
            self.is_native(problem),
            METHODS.index(self.method),
            self.tol,
            self.feedback == "corrected",
            self.max_iterations or 0,
            scipy_guess if self.cold_start == "scipy" else None,
            lower,
            upper,
            self._target(n, m),
        )

    def is_native(self, problem: Problem) -> bool:
        return problem._native and not callable(self.reference)

    def _output_matrix(self, n: int) -> Array:
        if self.output is None:
            return np.eye(n)
        output: Array = self.output.T if self.output.shape == (n, 1) else self.output
        if output.ndim != 2 or output.shape[1] != n:
            raise ValueError(f"output must have {n} columns, got shape {self.output.shape}")
        return output

    def _target(self, n: int, m: int) -> _core.TargetSpec | None:
        if self.setpoint is None and self.reference is None and self.integral is None:
            return None
        output = self._output_matrix(n)
        rows = len(output)
        lift, free = _lift_and_free(output)
        if self.reference is None:
            state = (
                np.zeros(n) if self.setpoint is None else fit_vector("setpoint", self.setpoint, n)
            )
            reference, lift, free = (
                build_time_function("setpoint", state, n),
                np.eye(n),
                np.empty((n, 0)),
            )
        else:
            if not callable(self.reference):
                fit_vector("reference", self.reference, rows)
            reference = build_time_function("reference", self.reference, rows)
        if self.integral is None:
            return _core.target_spec(reference, lift, free, np.empty((0, n)), np.empty((0, 0)))
        if rows > m:
            raise ValueError(
                f"integral action can hold at most {m} outputs, one per input, got {rows}; "
                "choose them with output="
            )
        weight = as_weight("integral", self.integral, rows)
        if scipy.linalg.lapack.dpotrf(weight)[1] != 0:
            raise ValueError(f"integral must be a positive definite weight, got {self.integral}")
        return _core.target_spec(reference, lift, free, output, weight)
