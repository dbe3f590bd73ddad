"""Follows both sides of each test that depends on a traced number.

A region is a piece of the function: a statement, an expression, a call, or all of it. It is run
once for each path through it, with its writes undone in between. The outcomes are then joined by
selections, so tests in sequence add to the work and do not multiply it. Where outcomes cannot be
joined, the choice among them becomes a test of the region around.
"""

import functools
import math
from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from .arrays import as_kind, each, objects
from .bytecode import error_may_be_caught, is_functions_own
from .joins import Join
from .outcomes import Outcomes, Path, selection_among
from .rules import RULES
from .scalars import Traced, node_of, truth, where
from .snapshots import Snapshot, contents_of, has_contents
from .trace import Trace, describe_line

MAX_PATHS = 256
_TOO_MANY = (
    f"its tests make more than {MAX_PATHS} paths that cannot be joined on the way. Give a loop a "
    "fixed length, move each test into a function of its own, or write np.where(condition, a, b)"
)
_UNLIKE = "its branches differ in more than numbers, in what they return or keep for a later call"


class JoinPlan:
    """Where paths are joined. It outlasts a recording, so that the next can avoid its faults."""

    def __init__(self) -> None:
        self.joins_early, self.has_joined = True, False
        self.avoided: set[CodeType] = set()


class _NoValue(Exception):
    """The function returns None in place of a number."""


class Branches:
    """The regions that are being run, and the path that each is on."""

    def __init__(self, trace: Trace, plan: JoinPlan, is_fixed: Callable[[Any], bool]) -> None:
        self._trace, self._plan, self._is_fixed = trace, plan, is_fixed
        self._lasting: list[Any] = []
        self._snapshots: list[Snapshot] = []
        self._paths: list[Path] = []
        self._known: dict[int, bool] = {}
        self._lost_identities: set[tuple[type, CodeType | None]] = set()
        self._first_code: CodeType | None = None

    def add_holder(self, holder: Any) -> None:
        """A stand-in is made at its first use, but counts as older than any region."""
        self._lasting.append(holder)
        for snapshot in self._snapshots:
            snapshot.add(holder)

    def add_code(self, code: CodeType) -> None:
        self._first_code = self._first_code or code

    @property
    def has_joined(self) -> bool:
        """Whether a traced number may stand for constants that another plan would keep apart."""
        return self._plan.joins_early and self._plan.has_joined

    def _refuse(self, reason: str, code: CodeType | None) -> NoReturn:
        """At the first line of a region, or of the function."""
        code = code or self._first_code
        self._trace.refuse(
            reason, describe_line(code.co_filename, code.co_firstlineno) if code else ""
        )

    def decide(self, value: Any) -> bool:
        """The answer to a test on the present path."""
        condition = truth(value)
        if type(condition) is not Traced:
            return bool(condition)
        if (constant := self._trace.graph.value(condition.node)) is not None:
            return bool(constant)
        self._trace.spend(1)
        if condition.node not in self._known:
            path = self._paths[-1]
            place = len(path.answers)
            answer = path.planned[place][1] if place < len(path.planned) else True
            if place >= MAX_PATHS:
                self._trace.refuse(_TOO_MANY)
            path.answers.append((condition, answer))
            self._known[condition.node] = answer
        return self._known[condition.node]

    def fail_where(self, condition: Any, error: Exception) -> None:
        """The function raises this error under a condition."""
        if type(condition) is Traced and not error_may_be_caught():
            self._paths[-1].fails = _any(self._paths[-1].fails, condition)
        elif self.decide(condition):
            raise error

    def accept(self, join: Join, aliases: Iterable[Any], code: CodeType | None = None) -> None:
        """Notes what a join relies on."""
        self._paths[-1].aliases += [(holder, contents_of(holder), code) for holder in aliases]
        self._lost_identities |= {(kind, code) for kind in join.lost_identities}

    def joining(self, function: Any) -> Any:
        """The function, with each of its calls as a region."""

        def joined_call(*args: Any, **options: Any) -> Any:
            return self.region(function, *args, **options)

        joined_call.__name__, joined_call.__dict__ = function.__name__, vars(function)
        return joined_call

    def region(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """What the call gives. If it is no region, its tests belong to the one around it."""
        code, run = function.__code__, functools.partial(function, *args, **options)
        # An error that leaves a region is taken to end the whole call.
        if not self._plan.joins_early or code in self._plan.avoided or error_may_be_caught():
            return run()
        snapshot = Snapshot([run, *self._lasting], self._is_fixed)
        if not snapshot.is_complete:
            return run()
        result, fails = self._run_region(snapshot, run, code)
        self._paths[-1].fails = _any(self._paths[-1].fails, fails)
        return result

    def whole(self, call: Callable[[], Any]) -> Any:
        """What the whole function gives, with NaN where it raises an error."""

        def run() -> Any:
            entries = objects(call())
            if any(entry is None for entry in entries.flat):
                raise _NoValue("it returns None")
            numbers = [Traced(self._trace, node_of(self._trace, v)) for v in entries.flat]
            return as_kind(objects(numbers).reshape(entries.shape), np.float64)

        snapshot = Snapshot(self._lasting, self._is_fixed)
        self._paths = [Path([])]
        result, fails = self._run_region(snapshot, run, None)
        tested = self._trace.identity_tests
        if codes := {code for kind, code in self._lost_identities if kind in tested and code}:
            self._avoid(codes, "it uses `is` on a value that a test chose")
        if (bool, None) in self._lost_identities and bool in tested:
            self._refuse("it tests a truth value with `is`", None)
        # A factor, so that the slopes have no value either, and a zero stays one.
        factor = where(fails, math.nan, 1.0)
        return each(lambda number: number * factor, objects(result))

    def _avoid(self, codes: Iterable[CodeType | None], reason: str) -> None:
        self._plan.avoided.update(code for code in codes if code is not None)
        self._refuse(reason, next(iter(codes)))

    def _run_region(
        self, snapshot: Snapshot, run: Callable[[], Any], code: CodeType | None
    ) -> tuple[Any, Any]:
        """The result, and the condition under which there is none. The whole call has no code."""
        self._snapshots.append(snapshot)
        try:
            return self._join(snapshot, *self._explore(snapshot, run, code), code)
        finally:
            self._snapshots.pop()

    def _explore(
        self, snapshot: Snapshot, run: Callable[[], Any], code: CodeType | None
    ) -> tuple[list[Path], list[Path]]:
        """All the paths, and those of them that raise no error."""
        paths, alive, errors = list[Path](), list[Path](), list[Exception]()
        pending = [Path([])]
        while pending:
            if len(paths) == MAX_PATHS:
                self._refuse(_TOO_MANY, code)
            paths.append(path := pending.pop())
            if (error := self._follow(path, run)) is None:
                alive.append(path)
            else:
                errors.append(error)
            if not path.answers and not path.planned:
                break
            self._trace.spend(len(snapshot.holders) // 10)
            path.changes = snapshot.undo()
            given = [(condition.node, answer) for condition, answer in path.answers]
            if given[: len(path.planned)] != path.planned:
                self._refuse("its tests differ from one run to the next", code)
            for k in range(len(path.planned), len(given)):
                pending.append(Path([*given[:k], (given[k][0], False)]))
        if not alive:
            raise errors[0]
        return paths, alive

    def _follow(self, path: Path, run: Callable[[], Any]) -> Exception | None:
        """Runs one path. Gives the error with which the function ends it, if any."""
        self._paths.append(path)
        failure = None
        try:
            path.result = run()
        except SystemExit:
            self._trace.refuse("it may end the program")
        except Exception as error:
            if self._trace.refusal or not path.answers:
                raise
            if not isinstance(error, _NoValue) and not is_functions_own(error):
                self._trace.fail(error)
            path.fails, failure = True, error
        finally:
            self._paths.pop()
            for condition, _ in path.answers:
                del self._known[condition.node]
        if written := [code for v, then, code in path.aliases if not has_contents(v, then)]:
            self._avoid(written, "it writes to an array or a list that a test or an index chose")
        return failure

    def _join(
        self, snapshot: Snapshot, paths: list[Path], alive: list[Path], code: CodeType | None
    ) -> tuple[Any, Any]:
        group, result = alive, alive[0].result
        if len(paths) > 1:
            outcomes = Outcomes(self._trace, snapshot, alive, end_the_call=code is None)
            group = self._choose(outcomes.groups(), alive, code)
            join = Join(selection_among(group))
            result, aliases = outcomes.apply(group, join)
            self.accept(join, aliases, code)
            self._plan.has_joined |= code is not None
        for path in group:
            kept = {(id(holder), own): holder for holder, _, own in path.aliases}
            self._paths[-1].aliases += [(v, contents_of(v), own) for (_, own), v in kept.items()]
        return result, selection_among(paths)([path.fails for path in paths])

    def _choose(
        self, groups: list[list[Path]], alive: list[Path], code: CodeType | None
    ) -> list[Path]:
        if code is None and len(groups) > 1:
            self._refuse(_UNLIKE, code)
        for group in groups[:-1]:
            members = set(map(id, group))
            if self.decide(selection_among(alive)([id(path) in members for path in alive])):
                return group
        return groups[-1]


def is_joining(function: Any) -> bool:
    """Whether `Branches.joining` made it."""
    return function.__globals__ is globals()


def _any(a: Any, b: Any) -> Any:
    if type(a) is not Traced or type(b) is not Traced:
        constant, other = (b, a) if type(a) is Traced else (a, b)
        return True if constant else other
    return RULES["logical_or"](a, b)
