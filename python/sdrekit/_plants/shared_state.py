"""Finds a function of a plant that reads what another has left behind."""

import contextlib
from collections.abc import Iterable

import numpy as np

from .._support.arrays import Array
from .forms import ask, leaves_of, paths_of
from .recording.probes import quietly
from .user_function import UserFunction

# The second suits a plant in kelvin.
_SCALES = (1.0, 400.0)
_FAULT = (
    "depends on what another function of the problem has stored, and not on its own arguments "
    "alone. Let it compute that value itself"
)


def _value(function: UserFunction, x: Array) -> Array | None:
    with contextlib.suppress(Exception):  # whatever it raises, it has no value here
        return np.array(ask(function, x.copy()), np.float64)
    return None


def _are_equal(first: Array | None, second: Array | None) -> bool:
    return first is None or second is None or np.array_equal(first, second, equal_nan=True)


def describe_shared_state(parts: Iterable[object], n: int) -> str:
    """Empty, unless some function gives another value at the same x after the others have moved."""
    leaves = (leaf for part in parts for leaf in leaves_of(part))
    functions = list(dict.fromkeys(leaf for leaf in leaves if isinstance(leaf, UserFunction)))
    rng = np.random.default_rng(0)
    with quietly():
        for scale in _SCALES if len(functions) > 1 else ():
            here, elsewhere = scale * rng.uniform(0.6, 1.0, (2, n))
            for function in functions:
                _value(function, here)
            for function in functions:
                first, again = _value(function, here), _value(function, here)
                for other in functions:
                    if other is not function:
                        _value(other, elsewhere)
                if _are_equal(first, again) and not _are_equal(first, _value(function, here)):
                    (name,) = paths_of("", function)
                    return f"{name} {_FAULT}"
                elsewhere *= 0.99
    return ""
