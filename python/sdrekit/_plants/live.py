"""Recordings in use, which are renewed when their functions stop matching them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeAlias

from .._support import _core
from .._support.arrays import Array
from .._support.errors import format_state
from .recording.watch import Watch


@dataclasses.dataclass(frozen=True)
class Check:
    """One recording, beside the function that it was made from."""

    watch: Watch
    real: _core.MatrixFunction
    recorded: _core.MatrixFunction
    forget: Callable[[], None]
    give_up: Callable[[str], None]


Builder: TypeAlias = Callable[[list[Check]], Sequence[_core.MatrixFunction]]
"""Builds functions of the core from the present recordings, and lists the checks of those."""
Dependence: TypeAlias = tuple[bool, bool, bool]
"""On the state, the time and the parameters."""


def _distinct(checks: list[Check]) -> list[Check]:
    """A function may be part of several, as a mass matrix is of f and of B."""
    return list({id(check.watch): check for check in checks}.values())


class _Keeper:
    """The core calls it once a step."""

    def __init__(
        self, build: Builder, checks: list[Check], compares: bool, states: int | None
    ) -> None:
        self._states = states
        self._build, self._checks, self._compares = build, _distinct(checks), compares
        self.functions: list[_core.MatrixFunction] = []
        self._current: Sequence[_core.MatrixFunction] = ()

    def __call__(self, x: Array, t: float, values: Array) -> None:
        stale = [check for check in self._checks if not check.watch.is_unchanged()]
        if self._compares and not stale:
            stale = self._mismatches(x, t, values)
        if not stale:
            return
        for check in stale:
            check.watch.is_retired = True
            check.forget()
        self._rebuild()
        # Each round leaves fewer recordings, and a mismatch of a new one is the graph's own.
        for _ in range(len(self._checks) if self._compares else 0):
            if not (wrong := self._mismatches(x, t, values)):
                return
            for check in wrong:
                check.watch.is_retired = True
                check.give_up(describe_mismatch(x))
            self._rebuild()

    def _mismatches(self, x: Array, t: float, values: Array) -> list[Check]:
        wrong = [
            c
            for c in self._checks
            if not _core.agree(c.real, c.recorded, x[: self._states], t, values)
        ]
        for check in self._checks:
            check.watch.settle()
        return wrong

    def _rebuild(self) -> None:
        checks: list[Check] = []
        current = self._build(checks)
        for function, replacement in zip(self.functions, current, strict=True):
            _core.replace(function, replacement)
        self._current, self._checks = current, _distinct(checks)  # the core owns neither


def describe_mismatch(x: Array, conditions: str = "") -> str:
    return (
        f"its recording gives another value at {format_state(x)}{conditions}, as happens if it "
        "is random, catches its own errors, keeps a state or tests the types of its numbers"
    )


def keep_current(
    build: Builder,
    dependences: Sequence[Dependence],
    *,
    compares: bool = True,
    states: int | None = None,
) -> Sequence[_core.MatrixFunction]:
    """What `build` gives, such that a refresh of the first renews them all if need be.

    Each refresh looks at the variables that were read and, if it `compares`, calls the functions.
    They get the first so many `states` of its vector.
    """
    checks: list[Check] = []
    built = build(checks)
    if not checks:
        return built
    keeper = _Keeper(build, checks, compares, states)
    keeper.functions = [
        _core.replaceable(function, *dependence, keeper)
        for function, dependence in zip(built, dependences, strict=True)
    ]
    return keeper.functions
