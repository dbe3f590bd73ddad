"""An expression graph as statements of C."""

import collections
import enum
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._plants.recording.trace import count_operands
from .._support import _core

_NAMES = _core.operations.split()
_VARIABLES = {
    "state": "x[{}]",
    "input": "u[{}]",
    "parameter": "c->parameters[{}]",
    "time": "c->time",
}
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_COMPARISONS = {"less": "{} < {}", "less_equal": "{} <= {}", "equal": "{} == {}"}
_COMPARISONS["is_pivot"] = "ABS({}) > ABS({})"
_OWN_FUNCTIONS = {"sign": "sign_of", "sinc": "sinc_slope", "remainder": "floored_remainder"} | {
    name: name for name in ("chain", "minimum", "maximum", "in_range")
}
_WAVES = ("sin", "cos", "tan")
# At most so many instructions of a Cortex-M4F with newlib, in float, with loads and stores.
_WORK = {"divide": 4, "select": 6, "sqrt": 20, "floor": 40, "sin": 135, "cos": 135, "exp": 120}
_WORK |= {"sinc": 8000, "remainder": 2600, "power": 450, "erf": 450, "erfc": 450, "tan": 250}
_WORK |= dict.fromkeys(("add", "subtract", "multiply", "negate", "absolute"), 2)
_WORK |= dict.fromkeys((*_COMPARISONS, "sign", "chain", "minimum", "maximum"), 10)
_WORK |= dict.fromkeys((*_VARIABLES, "constant"), 1)
_WORK_OF_OTHERS = 300
_RENAMED = {"absolute": "fabs", "power": "pow"}
# A formula that is used once stands in place of its name, up to this length.
_LONGEST_INLINE = 36
# Subtraction looks this deep into a sum for the term that it cancels.
_DEEPEST_TERM = 50
_UNBOUNDED = ("exp", "expm1", "sinh", "cosh", "log", "log1p", "arctanh")


class _Growth(enum.IntEnum):
    PLAIN = 0
    PRODUCT = 1
    """It is infinite only by an overflow."""
    UNBOUNDED = 2
    """Its inverse may rightly be 0, as that of 1 + exp(1000) is."""


class Style(NamedTuple):
    """What an export asks of all its code."""

    is_single: bool
    is_bounded: bool = False


class Node(NamedTuple):
    op: str
    operands: tuple[int, ...] = ()
    value: float = 0.0
    """A constant's, or a variable's index."""


def literal(value: float, is_single: bool) -> str:
    if not math.isfinite(value):
        return "REAL(NAN)" if math.isnan(value) else f"REAL({'-' if value < 0 else ''}INFINITY)"
    if not is_single:
        return repr(float(value) + 0.0)
    if value and not float(np.finfo(np.float32).tiny) <= abs(value) <= float(
        np.finfo(np.float32).max
    ):
        raise ValueError(
            f"precision='float' cannot hold the number {value:g} of this controller; change its "
            "units, or use precision='double'"
        )
    return repr(float(f"{value:.9g}") + 0.0) + "f"


class Formulas:
    """The entries of a matrix, each as the index of a node."""

    def __init__(self, expression: _core.Expression) -> None:
        table, outputs, rows, columns = expression.table()
        self.nodes: list[Node] = []
        self.varies: list[bool] = []
        """Whether each node depends on the state."""
        self._growth: list[_Growth] = []
        places: list[int] = []
        for code, *operands, value in table.tolist():
            op, count = _NAMES[int(code)], count_operands(int(code))
            own = tuple(places[int(operand)] for operand in operands[:count])
            node = Node(op, own, 0.0 if count else value if op == "constant" else operands[0])
            places.append(own[0] if op == "along" else self._add(node))
        self.entries = {(k % rows, k // rows): places[output] for k, output in enumerate(outputs)}
        self.shape = rows, columns

    def _add(self, node: Node) -> int:
        self.nodes.append(node)
        self._growth.append(self._find_growth(node))
        self.varies.append(node.op == "state" or any(self.varies[k] for k in node.operands))
        return len(self.nodes) - 1

    def places(self, width: int) -> dict[int, int]:
        """The entries by their place in rows of that length."""
        return {i * width + j: node for (i, j), node in self.entries.items()}

    def constant(self, value: float) -> int:
        return self._add(Node("constant", (), value))

    def take_term_sizes(self) -> None:
        """Each entry becomes the sum of its terms' sizes, with its products multiplied out."""
        sizes: list[int] = []
        for index, node in enumerate(list(self.nodes)):
            own = tuple(sizes[k] for k in node.operands)
            if node.op == "constant":
                sizes.append(self.constant(abs(node.value)))
            elif node.op == "negate":
                sizes.append(own[0])
            elif node.op in ("add", "subtract", "multiply"):
                sizes.append(self._add(Node(node.op.replace("subtract", "add"), own)))
            elif node.op == "divide":
                below = self._add(Node("absolute", node.operands[1:]))
                sizes.append(self._add(Node("divide", (own[0], below))))
            else:
                sizes.append(self._add(Node("absolute", (index,))))
        self.entries = {place: sizes[node] for place, node in self.entries.items()}

    def subtract(self, place: tuple[int, int], leaf: Node) -> None:
        """Takes a constant or a state from an entry: from its own term, so no digit is lost."""
        entry = self.entries[place]
        rest = self._without(entry, leaf, _DEEPEST_TERM)
        self.entries[place] = (
            self._add(Node("subtract", (entry, self._add(leaf)))) if rest is None else rest
        )

    def _without(self, index: int, leaf: Node, depth: int) -> int | None:
        node = self.nodes[index]
        if node == leaf or node.op == leaf.op == "constant":
            return self.constant(node.value - leaf.value)
        sides = {"add": (0, 1), "subtract": (0,)}.get(node.op, ()) if depth else ()
        # Only the longer side of a sum is followed, since a graph's paths may be too many to try.
        for side in sides:
            is_longer = side == max(sides, key=lambda k: node.operands[k])
            if (
                rest := self._without(node.operands[side], leaf, (depth - 1) * is_longer)
            ) is not None:
                other = node.operands[1 - side]
                if node.op == "add" and self.nodes[rest] == Node("constant"):
                    return other
                return self._add(Node(node.op, (rest, other)))
        return None

    def _guard(self, node: Node, texts: Mapping[int, str], bracketed: Mapping[int, str]) -> str:
        """A quotient must not pass for 0 where a product below its line overflows, as r⁷ may."""
        if node.op not in ("divide", "power"):
            return ""
        a, b = node.operands
        if node.op == "divide" and self._growth[b] == _Growth.PRODUCT:
            return f"{bracketed[a]} / in_range({texts[b]})"
        if node.op == "power" and self._growth[a] != _Growth.UNBOUNDED and self._is_below(b, -1):
            return f"1 / in_range(powf({texts[a]}, {literal(-self.nodes[b].value, True)}))"
        return ""

    def _is_below(self, index: int, bound: float) -> bool:
        return self.nodes[index].op == "constant" and self.nodes[index].value < bound

    def _find_growth(self, node: Node) -> _Growth:
        own = _Growth.PLAIN
        if node.op in ("multiply", "power"):
            own = _Growth.PRODUCT
        if node.op in ("divide", "power"):
            right = self.nodes[node.operands[1]]
            if right.op != "constant" or (node.op == "power" and right.value < 0):
                own = _Growth.UNBOUNDED
        if node.op in _UNBOUNDED or math.isinf(node.value):
            own = _Growth.UNBOUNDED
        return max([own, *(self._growth[k] for k in node.operands)])

    def _count_uses(self, outputs: Mapping[int, int]) -> collections.Counter[int]:
        uses = collections.Counter(outputs.values())
        for index in reversed(range(len(self.nodes))):
            if uses[index]:
                uses.update(self.nodes[index].operands)
        return +uses

    def _without_zeros(self, outputs: Mapping[int, int]) -> dict[int, int]:
        return {k: node for k, node in outputs.items() if self.nodes[node] != Node("constant")}

    def count_work(self, outputs: Mapping[int, int]) -> int:
        """A bound on the work of the statements that `write` gives."""
        outputs = self._without_zeros(outputs)
        operations = [self.nodes[index].op for index in self._count_uses(outputs)]
        guards = 8 * operations.count("divide")
        return 2 * len(outputs) + guards + sum(_WORK.get(op, _WORK_OF_OTHERS) for op in operations)

    def write(self, outputs: Mapping[int, int], style: Style) -> list[str]:
        """Statements that set `out` at each given place to a node, unless that is 0."""
        outputs = self._without_zeros(outputs)
        uses = self._count_uses(outputs)
        lines: list[str] = []
        texts: dict[int, str] = {}
        bracketed: dict[int, str] = {}
        for index in sorted(uses):
            node = self.nodes[index]
            text, is_whole = _spell(node, texts, bracketed, style)
            if style.is_single and (guarded := self._guard(node, texts, bracketed)):
                text, is_whole = guarded, False
            if node.operands and (uses[index] > 1 or len(text) > _LONGEST_INLINE):
                name = f"v{len(lines)}"
                lines.append(f"const real {name} = {text};")
                text, is_whole = name, True
            texts[index], bracketed[index] = text, text if is_whole else f"({text})"
        return lines + [f"out[{k}] = {texts[node]};" for k, node in sorted(outputs.items())]


def _spell(
    node: Node, texts: Mapping[int, str], bracketed: Mapping[int, str], style: Style
) -> tuple[str, bool]:
    """The text, and whether it needs no brackets as an operand."""
    op, parts = node.op, [bracketed[k] for k in node.operands]
    if op == "constant":
        return literal(node.value, style.is_single), not node.value < 0
    if op in _VARIABLES:
        return _VARIABLES[op].format(int(node.value)), True
    if op in _OPERATORS:
        return f" {_OPERATORS[op]} ".join(parts), False
    if op in _COMPARISONS:
        return f"REAL({_COMPARISONS[op].format(*parts)} ? 1 : 0)", True
    if op == "negate":
        return f"-{parts[0]}", False
    if op == "select":
        return "{} != 0 ? {} : {}".format(*parts), False
    library = _RENAMED.get(op, op.replace("arc", "a")) + "f" * style.is_single
    arguments = [texts[k] for k in node.operands]
    if style.is_bounded and op in _WAVES:
        arguments[0] = f"tamed({arguments[0]})"
    return f"{_OWN_FUNCTIONS.get(op, library)}({', '.join(arguments)})", True
