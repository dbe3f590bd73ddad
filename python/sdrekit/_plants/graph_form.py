"""A matrix function that is an expression graph from the start."""

from .._support import _core
from .forms import Form, Shape
from .live import Check
from .parameters import Context
from .recording.trace import OPERATIONS


class GraphForm(Form):
    def __init__(self, expression: _core.Expression, n: int, context: Context) -> None:
        self._graph, self._n, self._context = expression, n, context
        self.shape = expression.shape
        self._uses_time = expression.uses(OPERATIONS["time"])
        self._uses_parameters = expression.uses(OPERATIONS["parameter"])

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return _core.graph_matrix(name, self._graph, self._build_careful(name, n, shape))

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression:
        return self._graph

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        return self._graph
