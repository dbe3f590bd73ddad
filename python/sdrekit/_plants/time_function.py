"""Vectors that depend on the time: trajectories, references, disturbances and schedules."""

from typing import Any

from .._support import _core
from .forms import build_graph, context_of, expression_of, fit_column, uses_parameters
from .live import Check, keep_current
from .parameters import Context
from .signature import TIME
from .user_function import UserFunction


def bind_time_function(name: str, value: Any, context: Context, against: str = "") -> Any:
    """A constant stays as it is. A function that cannot be recorded is called."""
    if not callable(value):
        return value
    return UserFunction(name, value, context, fit_column, TIME, against=against, optional=True)


def can_be_native(value: Any, rows: int) -> bool:
    if not callable(value):
        return True
    return bool(context_of(value).native) and expression_of(value, 1, (rows, 1), []) is not None


def build_time_function(
    name: str, value: Any, rows: int, *, is_watched: bool = True
) -> _core.MatrixFunction:
    """The core's function of the 1-vector (t). `is_watched` if Python may run meanwhile."""
    shape = rows, 1

    def build(checks: list[Check]) -> list[_core.MatrixFunction]:
        graph = expression_of(value, 1, shape, checks) if callable(value) else None
        return [build_graph(name if graph is None else f"{name}(t)", value, 1, shape, graph)]

    if not is_watched:
        return build([])[0]
    dependence = True, False, uses_parameters(value)
    return keep_current(build, [dependence], compares=not context_of(value).native)[0]
