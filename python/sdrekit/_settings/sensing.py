"""The checked description of an observer."""

import dataclasses
from typing import Any, Self

import scipy.linalg

from .._plants.binding import bind_matrix
from .._plants.forms import build_function, fit_symmetric, is_native
from .._plants.model import Model, Schedule
from .._support import _core
from .._support.arrays import Array, as_choice, as_weight, is_semidefinite
from .outputs import Outputs
from .settings import FAILURE_RULES, as_tolerance


def _as_covariance(name: str, value: Any, order: int, model: Model, *, is_definite: bool) -> Any:
    if callable(value):
        return bind_matrix(name, value, model.context, fit_symmetric)
    matrix = as_weight(name, value, order)
    if not (scipy.linalg.lapack.dpotrf(matrix)[1] == 0 if is_definite else is_semidefinite(matrix)):
        kind = "definite" if is_definite else "semidefinite"
        raise ValueError(f"{name} must be positive {kind}, as a covariance of noise")
    return matrix


@dataclasses.dataclass(frozen=True, eq=False)
class Sensing:
    """`Observer` describes the fields. `values` are those of the model's parameters."""

    model: Model
    outputs: Outputs
    W: Any
    V: Any
    x0: Array
    inputs: int
    tol: float
    on_failure: str
    values: Array

    @classmethod
    def checked(
        cls,
        model: Model,
        outputs: Outputs,
        W: Any,
        V: Any,
        start: Array,
        tol: object,
        on_failure: object,
    ) -> Self:
        n, m = model.sizes(start)
        return cls(
            model,
            outputs,
            _as_covariance("W", W, n, model, is_definite=False),
            _as_covariance("V", V, outputs.count, model, is_definite=not model.is_map),
            start,
            m,
            as_tolerance("tol", tol),
            as_choice("on_failure", on_failure, FAILURE_RULES),
            model.context.parameters.defaults,
        )

    @property
    def native(self) -> bool:
        return self.model.native and all(
            map(is_native, (self.outputs.C, self.outputs.h, self.W, self.V))
        )

    def read(self, x: Array, t: float) -> Array:
        """The outputs of a state."""
        (c, h), conditions = (
            self.outputs.build(x.size),
            self.model.context.conditions(t, self.values),
        )
        return c(x, conditions) @ x if h is None else h(x, conditions).ravel()

    def find_first_input(self) -> Array:
        """That which comes nearest to holding the plant at x0."""
        target = _core.target_spec(_core.constant("x0", self.x0[:, None]), None)
        target.is_trajectory = True
        plant = self.model.plant(self.x0.size, self.inputs, self.values, about=True)
        return _core.place_target(plant, target, False)[1]

    def build(self, values: Array, schedule: Schedule = ()) -> _core.Observer:
        n, p, outputs = self.x0.size, self.outputs.count, self.outputs
        c, h = outputs.build(n)
        sensors = (
            c,
            build_function("W", self.W, n, (n, n)),
            build_function("V", self.V, n, (p, p)),
            h,
        )
        plant = self.model.plant(n, self.inputs, values, schedule, about=True)
        holds = self.on_failure == "hold"
        return _core.observer(
            plant, sensors, outputs.periods, outputs.odd, self.x0, self.tol, holds
        )
