"""A value as the processor computes it.

A graph folds 0·a to 0, a − a to 0 and 0 − a to −a, which keeps it sparse but loses a NaN or the
sign of a zero. A test, `copysign`, `arctan2` and a division by 0 can make another number of
those, so their operands are built again with zeros that the graph cannot fold.
"""

import math
from typing import Any, TypeAlias

from .trace import OPERATIONS, Trace

Origin: TypeAlias = tuple[Any, ...]
"""The code of an operation, and then its operands."""

_STAY_FINITE = (
    "negate absolute sign floor cbrt sin cos tan arctan tanh arcsinh erf erfc add subtract "
    "multiply arctan2 hypot minimum maximum sinc select is_pivot along"
)
_FINITE_CODES = {OPERATIONS[name] for name in _STAY_FINITE.split()}
_NEGATE, _SELECT = OPERATIONS["negate"], OPERATIONS["select"]
_ZERO = 0


def unfolded(value: Any, *, keeps_signs: bool) -> tuple[int, bool]:
    """The node of a traced number, and whether it is finite wherever the variables are."""
    trace: Trace = value.trace
    known = trace.unfolded[keeps_signs]

    def find(operand: Any) -> tuple[int, bool]:
        if getattr(operand, "origin", None) is not None:
            return known[id(operand.origin)][1:]
        if hasattr(operand, "node"):
            return operand.node, True
        if keeps_signs and operand == 0 and math.copysign(1.0, operand) < 0:
            return trace.graph.apply(_NEGATE, _hidden_zero(trace, []), 0, 0), True
        return trace.graph.constant(float(operand)), math.isfinite(operand)

    pending = [value.origin]
    while pending:  # each origin is looked at twice for each use
        origin = pending.pop()
        if origin is None or id(origin) in known:
            continue
        parts = (getattr(operand, "origin", None) for operand in origin[1:])
        if waiting := [part for part in parts if part is not None and id(part) not in known]:
            pending += [origin, *waiting]
            continue
        nodes, are_finite = zip(*map(find, origin[1:]), strict=True)
        is_finite = all(are_finite) and _stays_finite(trace, origin[0], nodes[-1])
        if keeps_signs or not is_finite:
            nodes = _protected(trace, origin[0], nodes)
        known[id(origin)] = origin, trace.graph.apply(origin[0], *(*nodes, 0, 0)[:3]), is_finite
    return find(value)


def _stays_finite(trace: Trace, code: int, last: int) -> bool:
    if code in (OPERATIONS["divide"], OPERATIONS["remainder"]):
        return bool(trace.graph.value(last))
    if code == OPERATIONS["power"]:
        exponent = trace.graph.value(last)
        return exponent is not None and exponent >= 0 and exponent.is_integer()
    return code in _FINITE_CODES


def _hidden_zero(trace: Trace, nodes: Any) -> int:
    """|a| > |a|, which has neither a slope nor a switch."""
    graph = trace.graph
    varying = [node for node in nodes if graph.value(node) is None]
    anchor = varying[0] if varying else graph.variable(OPERATIONS["state"], 0)
    return graph.apply(OPERATIONS["is_pivot"], anchor, anchor, 0)


def _protected(trace: Trace, code: int, nodes: tuple[int, ...]) -> tuple[int, ...]:
    """Operands that the graph takes as they are."""
    graph = trace.graph

    def is_negation(node: int) -> bool:
        return graph.value(node) is None and graph.apply(_NEGATE, node, 0, 0) < node

    # A sum loses its own terms in a − a and a + (−a), and its sign in −a − b = −(a + b).
    is_sum = code in (OPERATIONS["add"], OPERATIONS["subtract"])
    if is_sum and (nodes[0] == nodes[1] or any(map(is_negation, nodes))):
        hidden = _hidden_zero(trace, nodes)
        nodes = graph.apply(_SELECT, hidden, 1, nodes[0]), nodes[1]
    if _ZERO not in nodes:
        return nodes
    hidden = _hidden_zero(trace, nodes)
    return tuple(hidden if node == _ZERO else node for node in nodes)
