"""Runs a function on traced numbers."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._support import _core
from ..._support.arrays import Array
from . import functions, ufuncs  # noqa: F401  (they let NumPy call back)
from .arrays import objects, traced
from .scalars import Traced, node_of
from .trace import OPERATIONS, TOO_LARGE, Refusal, Trace, refusal_for

Shape: TypeAlias = tuple[int, int]


def numbers_of(trace: Trace, nodes: Sequence[int]) -> Any:
    """An array with a traced number for each node, or a plain one for a constant."""
    values = np.empty(len(nodes), object)
    for k, node in enumerate(nodes):
        constant = trace.graph.value(node)
        values[k] = Traced(trace, node) if constant is None else constant
    return traced(values)


def variables(trace: Trace, kind: str, count: int) -> Any:
    return numbers_of(trace, [trace.graph.variable(OPERATIONS[kind], i) for i in range(count)])


def include(trace: Trace, expression: _core.Expression, states: Any = (), inputs: Any = ()) -> Any:
    """An expression as a matrix of this trace, with other values for its variables if given."""
    images = ([node_of(trace, value) for value in values] for values in (states, inputs))
    nodes = trace.graph.include(expression, *images)
    return numbers_of(trace, nodes).reshape(expression.shape, order="F")


def extract(
    trace: Trace, value: Any, fit: Callable[[Array], Array] = np.asarray
) -> _core.Expression:
    """`fit` gives the value its shape, by moving entries and adding zeros."""
    entries = objects(value)
    nodes = np.array([node_of(trace, entry) for entry in entries.flat], np.float64)
    matrix = fit(nodes.reshape(entries.shape))
    matrix = matrix.reshape(len(matrix), -1)
    expression = trace.graph.extract(matrix.ravel("F").astype(int).tolist(), *matrix.shape)
    trace.require_exact(expression)
    return expression


def record(
    run: Callable[[Trace], Any], fit: Callable[[Array], Array] = np.asarray
) -> _core.Expression:
    """The expression for what `run` returns.

    Raises:
        Refusal: For any failure, with its place and reason.
    """
    trace = Trace()
    try:
        with np.errstate(all="ignore"):
            expression = extract(trace, run(trace), fit)
    except _core.GraphSizeError as error:
        raise Refusal(f"{TOO_LARGE}: {error}") from None
    except Exception as error:
        raise trace.refusal or refusal_for(error) from None
    if trace.refusal is not None:
        raise trace.refusal
    return expression
