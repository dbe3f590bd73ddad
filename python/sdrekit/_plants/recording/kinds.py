"""The types that a traced number stands for. Python and NumPy say what an operation makes of them.

A number may have several, as `max(x[0], 0)` is a float64 or an int.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Kinds: TypeAlias = frozenset[type]

FLOAT: Kinds = frozenset({np.float64})
PYTHON_FLOAT: Kinds = frozenset({float})
WHOLE: Kinds = frozenset({np.int64})
TRUTH: Kinds = frozenset({np.bool_})

FLOATS: Kinds = FLOAT | PYTHON_FLOAT
WHOLES: Kinds = frozenset({int, np.int_, np.int64, np.longlong})
TRUTHS: Kinds = frozenset({bool, np.bool_})
NUMBERS: Kinds = FLOATS | WHOLES
"""Those whose arithmetic is a graph's. Any other rounds or wraps in a way of its own."""


def _shared(kinds: Kinds) -> Kinds:
    """So that the usual cases are known by their identity."""
    return next((usual for usual in (FLOAT, TRUTH) if usual == kinds), kinds)


@functools.cache
def kinds_of_type(kind: type) -> Kinds:
    if not (issubclass(kind, np.generic) or kind is bool):
        kind = int if issubclass(kind, int) else float
    return _shared(frozenset({kind}))


@functools.cache
def result_kinds(operation: Callable[..., Any], *operands: Kinds) -> Kinds:
    cases = itertools.product(*operands)
    return _shared(frozenset(type(operation(*(kind(1) for kind in case))) for case in cases))


@functools.cache
def kinds_of_array(kind: type) -> Kinds:
    """An array of no dimensions, which computes like a number but is no instance of one."""
    return frozenset({type("ndarray", (np.ndarray,), {"__new__": lambda _, v: np.array(v, kind)})})


@functools.cache
def joined(first: Kinds, second: Kinds) -> Kinds:
    return _shared(first | second)


@functools.cache
def in_python(kinds: Kinds) -> Kinds:
    """After `item` or `tolist`."""
    return frozenset(type(np.asarray(kind(1)).item()) for kind in kinds)


@functools.cache
def widest(kinds: Kinds) -> type:
    """The type that an array of them would have, unless there is only one."""
    examples = [kind(1) for kind in kinds]
    is_one = len(examples) == 1 and np.isscalar(examples[0])
    return type(examples[0]) if is_one else np.array(examples).dtype.type
