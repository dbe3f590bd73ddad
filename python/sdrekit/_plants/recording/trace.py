"""One recording in progress: its graph, its budget, and why it failed."""

import linecache
import sys
import traceback
from collections.abc import Hashable, Iterable
from types import FrameType
from typing import Any, NoReturn, Protocol

from ..._support import _core

OPERATIONS = {name: code for code, name in enumerate(_core.operations.split())}
MAX_OPERATIONS = 250_000
TOO_LARGE = "it is too large"
# Values that have no graph pass for parameters, from this index on.
_FIRST_INEXACT = 1 << 24
_LIBRARIES = (str(__package__), "numpy", "scipy", "functools", "copy")


def count_operands(code: int) -> int:
    return (
        (code >= OPERATIONS["negate"])
        + (code >= OPERATIONS["add"])
        + (code == OPERATIONS["select"])
    )


class Refusal(Exception):
    """The code does what a graph cannot. The message says where and why."""

    def __init__(self, reason: str, place: str = "") -> None:
        super().__init__(place + reason)
        self.reason = reason

    @property
    def is_of_size(self) -> bool:
        return self.reason.startswith(TOO_LARGE)


def describe_line(path: str, line: int) -> str:
    code = linecache.getline(path, line).strip()
    return f"at line {line} of {path}" + (f", `{code}`" if code else "") + ", "


def _describe_place(frames: Iterable[tuple[FrameType, int]]) -> str:
    """The first frame that is not a library's."""
    for frame, line in frames:
        module = dict.get(frame.f_globals, "__name__", "")
        if not f"{module}.".startswith(tuple(f"{name}." for name in _LIBRARIES)):
            return describe_line(frame.f_code.co_filename, line)
    return ""


def refusal_for(error: BaseException) -> Refusal:
    place = _describe_place(reversed(list(traceback.walk_tb(error.__traceback__))))
    return Refusal(f"it fails on recorded numbers with {type(error).__name__}: {error}", place)


class Brancher(Protocol):
    """What traced numbers need of `Branches`."""

    @property
    def has_joined(self) -> bool: ...
    def decide(self, value: Any) -> bool: ...
    def fail_where(self, condition: Any, error: Exception) -> None: ...
    def accept(self, join: Any, aliases: Iterable[Any]) -> None: ...


class Trace:
    """A graph under construction."""

    def __init__(self) -> None:
        self.graph = _core.Graph()
        self.operations_left = MAX_OPERATIONS
        self.refusal: Refusal | None = None
        """The first, which stands even if the code catches it."""
        self.unfolded: tuple[dict[int, tuple[Any, int, bool]], ...] = {}, {}
        """What `unfolded.py` has found, without the signs of zeros and with them."""
        self.branches: Brancher | None = None
        self.identity_tests: set[type] = set()
        """Those of all the functions that have been reached."""
        self.is_strict = False
        """Whether a doubt is to end the recording, since the function can be called instead."""
        self._inexact: dict[Hashable, tuple[int, Refusal]] = {}

    def refuse(self, reason: str, place: str = "") -> NoReturn:
        place = place or _describe_place(traceback.walk_stack(sys._getframe()))
        self.refusal = self.refusal or Refusal(reason, place)
        raise self.refusal

    def fail(self, error: Exception) -> NoReturn:
        """Ends the recording for an error, which the code must not be able to catch."""
        if isinstance(error, _core.GraphSizeError):
            raise error
        self.refusal = self.refusal or refusal_for(error)
        raise self.refusal

    def require_branches(self) -> Brancher:
        if self.branches is None:
            self.refuse("a test or an index is not constant")
        return self.branches

    def inexact(self, reason: str, key: Hashable) -> int:
        """A variable for a value that has no graph. It is refused only if the result uses it."""
        if key not in self._inexact:
            place = _describe_place(traceback.walk_stack(sys._getframe()))
            self._inexact[key] = _FIRST_INEXACT + len(self._inexact), Refusal(reason, place)
        return self.graph.variable(OPERATIONS["parameter"], self._inexact[key][0])

    def require_exact(self, expression: _core.Expression) -> None:
        if self._inexact:
            table = expression.table()[0]
            used = set(table[table[:, 0] == OPERATIONS["parameter"], 1].tolist())
            for index, refusal in self._inexact.values():
                if index in used:
                    self.refusal = self.refusal or refusal
                    raise self.refusal

    def spend(self, operations: int) -> None:
        self.operations_left -= operations
        if self.operations_left < 0:
            self.refuse(f"{TOO_LARGE}: the limit is {MAX_OPERATIONS:,} operations")

    def apply(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        self.operations_left -= 1
        if self.operations_left < 0:
            self.spend(0)
        return self.graph.apply(code, a, b, c)

    def name_source(self, node: int) -> str:
        """What a value that is no constant depends on."""
        expression = self.graph.extract([node], 1, 1)
        if expression.uses(OPERATIONS["state"]):
            return "the state"
        return "the time" if expression.uses(OPERATIONS["time"]) else "a parameter"
