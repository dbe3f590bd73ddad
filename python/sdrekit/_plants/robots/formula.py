"""A node of a graph, with arithmetic.

Most products in a robot's recursions are with 0 or 1. They are folded here, where a recording would
spend its time and its budget of operations on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._support import _core
from ..recording.trace import OPERATIONS


def _node_of(graph: _core.Graph, value: Formula | float) -> int:
    return value.node if isinstance(value, Formula) else graph.constant(value)


def column_of(graph: _core.Graph, entries: Sequence[Formula | float]) -> _core.Expression:
    return graph.extract([_node_of(graph, entry) for entry in entries], len(entries), 1)


def along(graph: _core.Graph, value: Formula | float, source: Formula | float) -> Formula:
    """The value, with the derivative of the source."""
    operands = _node_of(graph, value), _node_of(graph, source)
    return Formula(graph, graph.apply(OPERATIONS["along"], *operands, 0))


class Formula:
    __slots__ = ("graph", "node")

    def __init__(self, graph: _core.Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def _apply(self, name: str, a: Formula | float, b: Formula | float | None = None) -> Any:
        graph = self.graph
        second = 0 if b is None else _node_of(graph, b)
        node = graph.apply(OPERATIONS[name], _node_of(graph, a), second, 0)
        return Formula(graph, node) if node else 0.0  # node 0 is the constant 0

    def __add__(self, other: Formula | float) -> Any:
        return self._apply("add", self, other) if other else self

    def __sub__(self, other: Formula | float) -> Any:
        return self._apply("subtract", self, other) if other else self

    def __mul__(self, other: Formula | float) -> Any:
        if other in (0.0, 1.0):
            return self if other else 0.0
        return self._apply("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Any:
        return self._apply("subtract", other, self)

    def __rtruediv__(self, other: float) -> Any:
        return self._apply("divide", other, self)

    def __neg__(self) -> Any:
        return self._apply("negate", self)

    def sin(self) -> Any:
        return self._apply("sin", self)

    def cos(self) -> Any:
        return self._apply("cos", self)
