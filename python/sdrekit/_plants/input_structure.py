"""How the input enters the graph of f(x, u): where f clips it, and whether the rest is affine."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .recording.probes import trial_points
from .recording.trace import OPERATIONS, count_operands

_NAMES = list(OPERATIONS)
_OF_DIFFERENCE = ("minimum", "maximum", "less", "less_equal")
# A cap on clips within clips.
_MAX_NESTING = 8
# A clip is continuous: beside its bound, f changes by less than the second over the first.
_BESIDE, _CONTINUOUS = 1e-12, 1e-6


@dataclasses.dataclass(frozen=True)
class InputStructure:
    """f clips each input to its range, and within those it may be affine."""

    is_affine: bool
    ranges: tuple[tuple[float, float], ...]

    @property
    def limits(self) -> tuple[Array, Array] | None:
        lower, upper = np.array(self.ranges).T
        return (lower, upper) if np.isfinite(self.ranges).any() else None


class _Line(NamedTuple):
    """slope·u[place] + offset. A constant has no place."""

    place: int | None
    slope: float
    offset: float


def _sum(a: _Line, b: _Line, sign: float) -> _Line | None:
    if None not in (a.place, b.place):
        return None
    place = b.place if a.place is None else a.place
    return _Line(place, a.slope + sign * b.slope, a.offset + sign * b.offset)


def _combined(op: str, a: _Line | None, b: _Line | None) -> _Line | None:
    if a is None or b is None:
        return None
    if op in ("add", "subtract"):
        return _sum(a, b, 1.0 if op == "add" else -1.0)
    if op == "multiply" and a.place is None:
        a, b = b, a
    if op == "negate":
        return _Line(a.place, -a.slope, -a.offset)
    if op in ("multiply", "divide") and b.place is None and b.offset:
        factor = b.offset if op == "multiply" else 1 / b.offset
        return _Line(a.place, factor * a.slope, factor * a.offset)
    return None


class _Restriction:
    """The graph of the vector (x, u) as one of x and the input, for inputs within open ranges.

    Each choice that the ranges decide is made. `corners` are the inputs at which the others turn.
    """

    def __init__(self, joint: _core.Expression, n: int, ranges: list[tuple[float, float]]) -> None:
        self._graph, self._ranges = _core.Graph(), ranges
        self._lines: dict[int, _Line | None] = {}
        self.corners: list[list[float]] = [[] for _ in ranges]
        table, outputs, rows, columns = joint.table()
        images: list[int] = []
        for (code, *operands), value in zip(
            table[:, :4].astype(int).tolist(), table[:, 4].tolist(), strict=True
        ):
            if count := count_operands(code):
                images.append(self._apply(code, *(images[k] for k in operands[:count])))
            elif _NAMES[code] == "constant":
                images.append(self._graph.constant(value))
            elif _NAMES[code] == "state" and operands[0] >= n:
                images.append(self._graph.variable(OPERATIONS["input"], operands[0] - n))
                self._lines[images[-1]] = _Line(operands[0] - n, 1.0, 0.0)
            else:
                images.append(self._graph.variable(code, operands[0]))
        self.expression = self._graph.extract([images[k] for k in outputs], rows, columns)

    def _line(self, node: int) -> _Line | None:
        value = self._graph.value(node)
        return self._lines.get(node) if value is None else _Line(None, 0.0, value)

    def _sign(self, line: _Line | None) -> float:
        """Throughout the range of its input, or else 0."""
        if line is None or line.place is None or not line.slope:
            return 0.0
        root, (lower, upper) = -line.offset / line.slope, self._ranges[line.place]
        if lower < root < upper:
            self.corners[line.place].append(root + 0.0)
            return 0.0
        return math.copysign(1.0, line.slope) * ((root <= lower) - (root >= upper))

    def _apply(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        op, first, second = _NAMES[code], self._line(a), self._line(b)
        if op in ("absolute", "sign") and (sign := self._sign(first)):
            factor = self._graph.constant(sign)
            return factor if op == "sign" else self._apply(OPERATIONS["multiply"], a, factor)
        if op in _OF_DIFFERENCE and (sign := self._sign(_combined("subtract", first, second))):
            if op.startswith("less"):
                return self._graph.constant(sign < 0)
            return a if (sign < 0) == (op == "minimum") else b
        node = self._graph.apply(code, a, b, c)
        self._lines.setdefault(node, _combined(op, first, second))
        return node


def _degrees(graph: _core.Expression, index: int | None = None) -> float:
    """That of its polynomial in one input or in all, which is infinite if it is none."""
    table, outputs, *_ = graph.table()
    degrees: list[float] = []
    for code, *operands in table[:, :4].astype(int).tolist():
        op, own = _NAMES[code], [degrees[k] for k in operands[: count_operands(code)]]
        if not any(own):
            degrees.append(op == "input" and index in (None, operands[0]))
        elif op in ("negate", "add", "subtract") or (op == "select" and not own[0]):
            degrees.append(max(own))
        elif op in ("multiply", "chain"):
            degrees.append(sum(own))
        elif op == "along" or (op == "divide" and not own[1]):
            degrees.append(own[0])
        else:  # |a| > |a| is how a recording writes a zero that must not be folded
            degrees.append(0 if op == "is_pivot" and operands[0] == operands[1] else math.inf)
    return max(degrees[k] for k in outputs)


def _is_continuous(joint: _core.Expression, probe: Array, place: int, values: Array) -> bool:
    """In the entry at this place, where f has a value."""
    bound = probe[place]

    def rise(step: float) -> Array:
        ends = [
            np.concatenate([probe[:place], [bound + side * step], probe[place + 1 :]])
            for side in (1, -1)
        ]
        ahead, behind = (_core.evaluate(joint, end, 0.0, values) for end in ends)
        return np.abs(ahead - behind) - 8 * np.finfo(float).eps * np.abs(ahead)

    reach = abs(bound) or 1.0
    return not (rise(_BESIDE * reach) > _CONTINUOUS * np.abs(rise(0.1 * reach))).any()


def _find_bound(joint: _core.Expression, n: int, m: int, j: int, side: int, values: Array) -> float:
    """The value of u[j] beyond which f stays as it is there, on the side −1 or 1."""
    ranges, bound = [(-math.inf, math.inf)] * m, -side * math.inf
    for _ in range(_MAX_NESTING):
        ranges[j] = (bound, math.inf) if side > 0 else (-math.inf, bound)
        beyond = _Restriction(joint, n, ranges)
        if not beyond.corners[j]:
            break
        bound = (max if side > 0 else min)(beyond.corners[j])
    if _degrees(beyond.expression, j) > 0:
        return side * math.inf
    probes = trial_points(n + m)
    probes[:, n + j] = bound
    with np.errstate(all="ignore"):
        is_clip = all(_is_continuous(joint, probe, n + j, values) for probe in probes)
    return bound if is_clip else side * math.inf


def analyse_inputs(
    joint: _core.Expression, n: int, m: int, values: Array
) -> tuple[_core.Expression, InputStructure]:
    """From the graph of the vector (x, u): that of x and the input within its ranges, and those."""
    ranges = [(-math.inf, math.inf)] * m
    within = _Restriction(joint, n, ranges)
    if any(within.corners):
        for j in (j for j, corners in enumerate(within.corners) if corners):
            lower, upper = (_find_bound(joint, n, m, j, side, values) for side in (-1, 1))
            ranges[j] = (lower, upper) if lower < upper else ranges[j]
        within = _Restriction(joint, n, ranges)
    return within.expression, InputStructure(_degrees(within.expression) <= 1, tuple(ranges))
