"""The checked description of an observer."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.linalg

from .._equations.low_rank import LowRank
from .._plants.binding import bind_matrix
from .._plants.forms import build_function, fit_symmetric, is_native
from .._plants.model import Model, Schedule
from .._plants.structure import MAX_OUTPUTS
from .._support import _core
from .._support.arrays import Array, as_choice, as_tolerance, as_weight, is_semidefinite
from .._support.memory import count_dense_states, installed_bytes, require_riccati_memory
from .._support.sparse import to_sparse
from .choice import SMALL_ORDER
from .outputs import Outputs
from .settings import FAILURE_RULES

_METHODS = ("auto", "newton-kleinman", "low-rank")


def _check_low_rank(W: object, n: int) -> None:
    if isinstance(W, LowRank) and W.shape[0] != n:
        hint = ". It looks transposed: pass G.T" if len(W.C) == n else ""
        raise ValueError(
            f"W must be a LowRank of {n} columns, one per state, and a row per source of noise, "
            f"got shape {W.C.shape}{hint}"
        )


def _as_dense_noise(W: Any, n: int, outputs: int, model: Model) -> Any:
    advice = ". A sparse plant's observer needs no dense P if W is a LowRank"
    require_riccati_memory(n, outputs, "" if isinstance(W, LowRank) else advice)
    if isinstance(W, LowRank):
        return W.C.T @ W.C
    return _as_covariance("W", W, n, model, is_definite=False)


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
    """`Observer` describes the fields. `values` are those of the model's parameters.

    W is a `LowRank` if and only if the method is the low-rank one.
    """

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
        method: object,
    ) -> Self:
        n, m = model.sizes(start, sparse=True)
        _check_low_rank(W, n)
        sensing = cls(
            model,
            outputs,
            W,
            _as_covariance("V", V, outputs.count, model, is_definite=not model.is_map),
            start,
            m,
            as_tolerance("tol", tol),
            as_choice("on_failure", on_failure, FAILURE_RULES),
            model.context.parameters.defaults,
        )
        if as_choice("method", method, _METHODS) == "low-rank":
            if not isinstance(W, LowRank):
                raise ValueError(
                    "method 'low-rank' needs W = GGᵀ for a few sources: give LowRank(G.T)"
                )
            sensing.require()
            return sensing
        if method == "auto" and sensing._suits_low_rank():
            return sensing
        return dataclasses.replace(sensing, W=_as_dense_noise(W, n, outputs.count, model))

    def _suits_low_rank(self) -> bool:
        n = self.x0.size
        if not self.is_low_rank or n <= SMALL_ORDER or self._find_conflict():
            return False
        if n > count_dense_states():
            return True
        is_thin = max(len(self.W.C), self.outputs.count) <= MAX_OUTPUTS
        return is_thin and self.model.sparse_value("A", self.x0, self.inputs).nnz <= n * n / 8

    @property
    def is_low_rank(self) -> bool:
        return isinstance(self.W, LowRank)

    @property
    def method(self) -> str:
        return "low-rank" if self.is_low_rank else "newton-kleinman"

    def _find_conflict(self, *uses: str) -> str:
        return _core.find_conflict({f"method '{self.method}'", *self.model.features, *uses})

    def require(self, *uses: str) -> None:
        if conflict := self._find_conflict(*uses):
            raise ValueError(f"observer: {conflict}")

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
        root = self.W.C.T if self.is_low_rank else None
        w = build_function("W", self.W, n, (n, n)) if root is None else None
        sensors = c, w, build_function("V", self.V, n, (p, p)), h
        plant = self.model.plant(
            n,
            self.inputs,
            values,
            schedule,
            about=True,
            outputs=None if root is None else np.empty((0, n)),
        )
        stiff = None if self.model.stiff is None else to_sparse(self.model.stiff)
        holds = self.on_failure == "hold"
        return _core.observer(
            plant,
            sensors,
            outputs.periods,
            outputs.odd,
            self.x0,
            self.tol,
            holds,
            stiff,
            root,
            float(installed_bytes()),
            count_dense_states(),
        )
