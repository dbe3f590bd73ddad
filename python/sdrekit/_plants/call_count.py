"""Warns of a function that cannot be recorded, and whose mean Jacobian takes very many calls."""

from collections.abc import Callable
from typing import Any

from .._support.errors import warn

# A smooth function takes some tens of calls for each state. A kink takes thousands.
_MANY_CALLS, _MANY_FOR_EACH_STATE = 10_000, 300


class CallCount:
    """Of the calls in one step. The core calls it when a step begins."""

    def __init__(self, n: int, warned: set[str]) -> None:
        self._n, self._warned = n, warned
        self._limit = max(_MANY_CALLS, _MANY_FOR_EACH_STATE * n)
        self._calls = 0
        self._error: Warning | None = None

    def __call__(self, *point: Any) -> None:
        self._calls, error, self._error = 0, self._error, None
        if error is not None:
            raise error

    def counted(self, name: str, function: Callable[..., Any], reason: str) -> Callable[..., Any]:
        def call(*point: Any) -> Any:
            self._calls += 1
            if self._calls == self._limit and not self._warned:
                self._warn(name, reason)
            return function(*point)

        return call

    def _warn(self, name: str, reason: str) -> None:
        self._warned.add(name)
        try:
            warn(
                f"A(x) takes more than {self._limit:,} calls of {name} in one step, as happens at "
                f'kinks and tables. form="secant" takes about {self._n + 1}. {name} is called '
                f"because it cannot be recorded: {reason}"
            )
        except Warning as error:  # raised now, it would pass for the edge of the function's domain
            self._error = error
