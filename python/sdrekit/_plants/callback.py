"""A user's Python function as the core calls it, and the usual mistakes in writing one."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .._support.errors import warn

_core.send_doubts_to(warn)


class StateLengthError(ValueError, IndexError):
    """A function was given an x of another length than it expects."""


@dataclasses.dataclass(frozen=True)
class Callback:
    """`coerce` converts or rejects a result that is no plain array of the right shape."""

    name: str
    function: Callable[[Array], Any]
    coerce: Callable[[object], Array]

    def call_quietly(self, x: Array) -> Any:
        """For a numerical derivative's probes, which may leave the function's domain."""
        with np.errstate(all="ignore"):
            return self.function(x)

    def explain(self, error: BaseException, x: Array) -> None:
        """Raise a clearer error, if the first call failed for the length of x."""
        if self.name.endswith("(x)"):
            explain_state_length(self.name, error, x)


def explain_state_length(name: str, error: BaseException, x: Array) -> None:
    patterns = (
        rf"index (?P<index>\d+) is out of bounds for axis 0 with size {x.size}$",
        rf"not enough values to unpack \(expected (?P<count>\d+), got {x.size}\)",
    )
    for pattern in patterns:
        if isinstance(error, IndexError | ValueError) and (found := re.match(pattern, str(error))):
            needed = int(found[1]) + (found.lastgroup == "index")
            raise StateLengthError(
                f"{name} reads at least {needed} states, but x has length {x.size}. Give x0 one "
                "entry per state, and B one row per state (is B transposed?)"
            ) from error


def require_function_of_state(name: str, function: Any) -> None:
    """Refuse a function that cannot be called with x alone, and say how to rewrite it."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (ValueError, TypeError):  # a built-in may have none
        return
    try:
        signature.bind(None)
    except TypeError:
        names = list(signature.parameters)
        if names[:1] in (["t"], ["time"]):
            fix = f"Pass lambda x: {name}(0, x); terms that depend on time go in disturbance="
        elif names[1:2] == ["u"]:
            fix = "The input enters through B, as ẋ = f(x) + B(x)u: leave u out, and give B"
        else:
            fix = "Bind its other arguments with a lambda or functools.partial"
        raise TypeError(
            f"{name} must be a function of the state alone, {name}(x), got "
            f"{name}({', '.join(names)}). {fix}"
        ) from None
