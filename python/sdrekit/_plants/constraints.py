"""A user's constraints g ≥ 0, as a function of the vector (x, u)."""

import dataclasses

import numpy as np

from .._support import _core
from .._support.arrays import Array, as_real
from .callback import is_arithmetic_error
from .factorised import dependence_of
from .forms import Function, build_function, expression_of, fit_column, paths_of
from .live import Check, keep_current
from .parameters import Context
from .recording.probes import quietly
from .signature import Call, Flattening, find_call, parts_of, signature_of, state_and_input
from .user_function import UserFunction


def _takes_input(function: Function, context: Context) -> bool:
    try:
        listed = list(signature_of(function).parameters.values())
    except (ValueError, TypeError):  # a built-in may have none
        return False
    listed = [p for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if listed and listed[0].name in ("t", "time", "u"):
        raise TypeError(
            "constraints must take the state first, as constraints(x, t) or constraints(x, u, t), "
            f"got constraints({', '.join(p.name for p in listed)})"
        )
    if len(listed) < 2 or listed[1].name in ("t", *context.parameters.places):
        return False
    return listed[1].default is listed[1].empty or listed[1].name == "u"


def _count(call: Call, points: list[Array]) -> int:
    """g may have no value at some of the points."""
    for point in points:
        try:
            with quietly():
                parts = parts_of(call(point.copy(), 0.0, call.parameters.defaults))
        except Exception as error:
            if is_arithmetic_error(error) and point is not points[-1]:
                continue
            error.add_note(f"It was raised by constraints, at (x, u) = {point}")
            raise
        if any(np.asarray(part).dtype == bool for part in parts):
            raise TypeError(
                "constraints must return margins that stay at or above 0, got truth values. For "
                "x[0] <= 2, return 2 - x[0]"
            )
        given = [part for part in parts if part is None or np.size(part)]
        return sum(as_real("constraints", part, finite=False).size for part in given)
    return 0


class Constraints:
    """`near` is a state at which they are likely to have a value."""

    def __init__(self, function: Function, context: Context, near: Array, m: int) -> None:
        n, takes_input = near.size, _takes_input(function, context)
        own = state_and_input(n, takes_input=takes_input)
        call = find_call("constraints", function, own, context.parameters)
        point = np.append(near, np.zeros(m))
        generic = np.random.default_rng(0).uniform(0.6, 1.0, n + m)
        self.count = _count(call, [point, point + generic, point + 400 * generic])
        call = dataclasses.replace(call, function=Flattening(function))
        self._length, self._is_native = n + m, bool(context.native)
        self.form = UserFunction("constraints", call, context, fit_column, optional=True)

    @property
    def paths(self) -> dict[str, str]:
        return paths_of("constraints", self.form)

    def is_native(self) -> bool:
        return self._is_native and self._graph([]) is not None

    def _graph(self, checks: list[Check]) -> _core.Expression | None:
        return expression_of(self.form, self._length, (self.count, 1), checks)

    def build(self, *, is_watched: bool) -> _core.MatrixFunction:
        """`is_watched` if Python may run meanwhile."""
        sizes = self._length, (self.count, 1)

        def build(checks: list[Check]) -> list[_core.MatrixFunction]:
            if (graph := self._graph(checks)) is None:
                return [build_function("constraints", self.form, *sizes)]
            return [_core.graph_matrix("constraints", graph, None)]

        if not is_watched:
            return build([])[0]
        return keep_current(build, [dependence_of(self.form)], compares=not self._is_native)[0]
