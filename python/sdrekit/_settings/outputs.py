"""What an observer reads: y = C(x)x or y = h(x)."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._plants.binding import bind_matrix
from .._plants.factorised import dependence_of
from .._plants.forms import Shape, ask, build_function, build_graph, expression_of, fit_column
from .._plants.live import Check, keep_current
from .._plants.model import Model
from .._plants.sources.casadi_function import CasadiFunction, is_casadi
from .._plants.user_function import UserFunction
from .._support import _core
from .._support.arrays import Array, as_indices, as_real, as_vector
from .._support.errors import warn

# Slopes by an angle are taken at so many places around the circle, over this step, and most must
# agree to its size. The rest may lie on the jump of an h that wraps.
_PLACES, _STEP = 7, 1e-4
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


@dataclasses.dataclass(frozen=True, eq=False)
class Outputs:
    """One of C and h is None."""

    C: Any
    h: Any
    count: int
    periods: Array
    """By which each output changes in a whole turn of an angle, or 0."""
    odd: Array
    """A column per reading that may come with either sign, with a 1 for each of its outputs."""

    def build(self, n: int) -> tuple[_core.MatrixFunction, _core.MatrixFunction | None]:
        """C(x) and None, or the mean Jacobian of h and h."""
        if self.h is None:
            return build_function("C", self.C, n, (self.count, n)), None
        shape = self.count, 1

        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            graph = expression_of(self.h, n, shape, checks)
            h = build_graph("h(x)", self.h, n, shape, graph)
            if graph is None:
                return [h, _core.mean_jacobian(h, None, False, n, "")]
            return [h, _core.graph_mean_jacobian(h, graph.jacobian(n))]

        h, form = keep_current(build, [dependence_of(self.h)] * 2)
        return form, h


def _find_periods(read: Callable[[Array], Array], start: Array, angles: list[int]) -> Array:
    """An output wraps if it is a multiple of a sum or difference of angles, and of nothing else."""
    first = read(start)
    if not angles:
        return np.zeros(first.size)
    others = start + np.random.default_rng(0).uniform(0.05, 0.1, start.size) * (np.abs(start) + 1)
    others[angles] = start[angles]
    wraps, sizes = np.ones(first.size, bool), np.zeros(first.size)
    with contextlib.suppress(ArithmeticError, ValueError):  # beyond the domain of h
        wraps = ~(np.abs(read(others) - first) > 1e-9 * np.abs(first))
    for i in angles:
        turn = np.eye(1, start.size, i)[0]
        places = [start + (0.1 + k * math.tau / _PLACES) * turn for k in range(_PLACES)]
        slopes = np.array([(read(x + _STEP * turn) - read(x)) / _STEP for x in places])
        usual = np.median(slopes, axis=0)
        is_linear = (np.abs(slopes - usual) < _STEP * np.abs(usual)).sum(axis=0) >= _PLACES - 2
        wraps &= ~is_linear | (sizes == 0) | np.isclose(sizes, np.abs(usual), rtol=_STEP, atol=0)
        sizes = np.where(is_linear, np.abs(usual), sizes)
    return math.tau * sizes * wraps


def _find_odd(read: Callable[[Array], Array], start: Array, quaternions: tuple[int, ...]) -> Array:
    if not quaternions:
        return np.zeros((read(start).size, 0))
    state, odd = start.copy(), np.zeros((read(start).size, len(quaternions)))
    for k, i in enumerate(quaternions):
        state[i : i + 4] = np.sqrt(np.roll([0.41, 0.29, 0.23, 0.07], k)) * [1, 1, 1, (-1) ** k]
    for k, i in enumerate(quaternions):
        first = read(state)
        state[i : i + 4] *= -1
        odd[:, k] = np.abs(read(state) + first) < _STEP * np.abs(first)
    # Outputs that take the same signs are one reading, or one for each four of them.
    groups = []
    for pattern in np.unique(odd[odd.any(axis=1)], axis=0):
        rows = np.flatnonzero((odd == pattern).all(axis=1))
        groups += list(rows.reshape(-1, 4 if rows.size % 4 == 0 else rows.size))
    members = [np.isin(np.arange(len(odd)), group) for group in groups]
    return np.array(members, float).reshape(len(groups), len(odd)).T


def matrix_outputs(model: Model, given: Any, start: Array, noise: Any) -> Outputs:
    n, C = start.size, bind_matrix("C", given, model.context, _fit_rows)
    rows = _first_rows(C, start, noise) if callable(C) else _as_rows("C", C, n)
    odd = np.zeros((len(rows), 0))
    if model.quaternions:
        odd = _find_odd(
            lambda x: (_as_rows("C(x)", ask(C, x.copy()), n) if callable(C) else rows) @ x,
            start,
            model.quaternions,
        )
    return Outputs(C if callable(C) else rows, None, len(rows), np.empty(0), odd)


def function_outputs(model: Model, given: Any, start: Array, angles: Any) -> Outputs:
    context = model.context
    if is_casadi(given):
        h = CasadiFunction("h", given, context, may_take_input=False).build()
    else:
        h = UserFunction("h", given, context, fit_column)

    def read(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return as_real("h(x)", ask(h, x.copy()), finite=False).ravel()

    count = as_vector("h(x0)", ask(h, start.copy())).size
    chosen = [] if angles is None else as_indices("angles", angles, start.size, context.state_names)
    periods, odd = _find_periods(read, start, chosen), _find_odd(read, start, model.quaternions)
    return Outputs(None, h, count, periods, odd)
