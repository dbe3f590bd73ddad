"""The checked description of an observer."""

import contextlib
import dataclasses
from typing import Any, Self

import numpy as np
import scipy.linalg

from .._plants.binding import bind_matrix
from .._plants.forms import (
    Shape,
    ask,
    build_function,
    fit_symmetric,
    is_native,
)
from .._plants.model import Model, Schedule
from .._settings.settings import FAILURE_RULES, as_tolerance
from .._support import _core
from .._support.arrays import Array, as_choice, as_real, as_weight
from .._support.errors import warn

_NOT_OUTPUTS = "It is the matrix with y = C(x)x, not y = h(x) itself. Return that matrix"


def _as_rows(name: str, value: object, n: int) -> Array:
    """One axis is a row, or a column if n is 1."""
    array = as_real(name, value, finite=False)
    rows = array if array.ndim >= 2 else array.reshape((-1, 1) if n == 1 else (1, -1))
    if rows.ndim != 2 or rows.shape[1] != n:
        hint = ". It looks transposed" if rows.ndim == 2 and len(rows) == n else ""
        raise ValueError(
            f"{name} must have {n} columns, one per state, and a row per output, got shape "
            f"{array.shape}{hint}"
        )
    return rows


def _looks_like_outputs(function: Any, start: Array, value: Array) -> bool:
    """Whether every entry varies, as outputs do, and a lone one also vanishes at the origin."""
    varies = np.zeros(value.shape, bool)
    mixed = np.random.default_rng(0).uniform(0.5, 1.0, start.size)
    for state in (start * mixed, start + mixed):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            varies |= np.ravel(ask(function, state)) != value
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return bool(varies.all() and (start.size > 1 or not np.any(ask(function, 0 * start))))
    return False


def _first_rows(function: Any, start: Array, noise: Any) -> Array:
    """C(x) at the first estimate. The outputs h(x) are easily given in its place."""
    value, n = as_real("C(x)", ask(function, start.copy()), finite=False), start.size
    if value.ndim < 2 and n > 1 and (value.size != n or np.shape(noise) == (n, n)):
        raise ValueError(
            f"C(x) must have {n} columns, one per state, and a row per output as V has, got shape "
            f"{value.shape}. {_NOT_OUTPUTS}"
        )
    if value.ndim < 2 and _looks_like_outputs(function, start, value.ravel()):
        warn(f"C(x) has one axis and looks like the outputs. {_NOT_OUTPUTS}, with two axes")
    return _as_rows("C(x)", value, n)


def _fit_rows(name: str, value: object, shape: Shape) -> Array:
    rows = _as_rows(name, value, shape[1])
    if rows.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {rows.shape}")
    return rows


def _as_covariance(name: str, value: Any, order: int, model: Model, *, is_definite: bool) -> Any:
    if callable(value):
        return bind_matrix(name, value, model.context, fit_symmetric)
    matrix = as_weight(name, value, order)
    # Round-off in a semidefinite matrix is covered by a fraction of its own diagonal.
    slack = np.where(matrix.any(axis=0), 1e-10 * np.abs(np.diag(matrix)), 1.0)
    if scipy.linalg.lapack.dpotrf(matrix + np.diag(slack) * (not is_definite))[1] != 0:
        kind = "definite" if is_definite else "semidefinite"
        raise ValueError(f"{name} must be positive {kind}, as a covariance of noise")
    return matrix


@dataclasses.dataclass(frozen=True, eq=False)
class Sensing:
    """`Observer` describes the fields. `values` are those of the model's parameters."""

    model: Model
    C: Any
    W: Any
    V: Any
    x0: Array
    inputs: int
    outputs: int
    tol: float
    on_failure: str
    values: Array

    @classmethod
    def checked(
        cls, model: Model, C: Any, W: Any, V: Any, x0: object, tol: object, on_failure: object
    ) -> Self:
        start = model.state("x0", x0)
        n, m = model.sizes(start)
        C = bind_matrix("C", C, model.context, _fit_rows)
        rows = _first_rows(C, start, V) if callable(C) else _as_rows("C", C, n)
        return cls(
            model,
            C if callable(C) else rows,
            _as_covariance("W", W, n, model, is_definite=False),
            _as_covariance("V", V, len(rows), model, is_definite=not model.is_map),
            start,
            m,
            len(rows),
            as_tolerance("tol", tol),
            as_choice("on_failure", on_failure, FAILURE_RULES),
            model.context.parameters.defaults,
        )

    @property
    def native(self) -> bool:
        return self.model.native and all(map(is_native, (self.C, self.W, self.V)))

    def build(self, values: Array, schedule: Schedule = ()) -> _core.Observer:
        n, p = self.x0.size, self.outputs
        shapes = {"C": (p, n), "W": (n, n), "V": (p, p)}
        sensors = [build_function(name, getattr(self, name), n, shapes[name]) for name in shapes]
        plant = self.model.plant(n, self.inputs, values, schedule, about=True)
        return _core.observer(plant, sensors, self.x0, self.tol, self.on_failure == "hold")
