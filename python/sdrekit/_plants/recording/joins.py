"""One value in place of several, of which conditions select one."""

import collections
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from .arrays import PlainArray, TracedArray, as_kind, typed
from .kinds import NUMBERS, TRUTHS, kinds_of_type
from .scalars import Traced, kinds_of, retyped, where
from .snapshots import is_array, memory_of

Selection: TypeAlias = Callable[[Sequence[Any]], Any]
"""Makes one number of a number for each alternative."""

_MAX_DEPTH = 8


def is_number(value: Any) -> bool:
    kind = type(value)
    return kind in (Traced, float, int, bool) or (
        issubclass(kind, np.generic) and np.can_cast(kind, np.float64)
    )


def either(condition: Traced, a: Any, b: Any) -> Any:
    """As `where`, but a constant that both sides share stays a plain one."""
    is_plain = type(a) is type(b) is not Traced
    if a is b or (is_plain and a == b and math.copysign(1, a) == math.copysign(1, b)):
        return a
    if is_plain and type(a) in TRUTHS and a:
        return retyped(condition, kinds_of(a))
    return where(condition, a, b)


def _kind(array: Any) -> type:
    kind: type = array.kind if type(array) is TracedArray else array.dtype.type
    return kind


def outline(value: Any, depth: int = _MAX_DEPTH) -> Hashable:
    """Equal for values that differ in their numbers alone, and so can be joined."""
    kind = type(value)
    if is_number(value):
        kinds = kinds_of(value)
        return NUMBERS if kinds <= NUMBERS else TRUTHS if kinds <= TRUTHS else kinds
    if kind in (TracedArray, PlainArray):
        return _kind(value), value.shape
    if depth and issubclass(kind, list | tuple) and not getattr(value, "__dict__", None):
        return kind, tuple(outline(item, depth - 1) for item in value)
    if depth and kind is dict:
        return kind, tuple((key, outline(item, depth - 1)) for key, item in value.items())
    return value if kind is str else id(value)


class Join:
    """Joins values of one outline."""

    def __init__(self, select: Selection) -> None:
        self._select = select
        self._copies: list[tuple[Any, Sequence[Any]]] = []
        self.lost_identities: set[type] = set()
        """`bool` if a traced number now stands for `True` or `False`; `object` after any copy."""

    def __call__(self, values: Sequence[Any]) -> Any:
        first = values[0]
        if all(value is first for value in values) or type(first) is str:
            return first
        if is_number(first):
            number = self._select(values)
            if type(number) is Traced and bool in number.kinds:
                self.lost_identities.add(bool)
            return number
        self.lost_identities.add(object)
        if isinstance(first, tuple):
            return tuple.__new__(type(first), map(self, zip(*values, strict=True)))
        if is_array(first):
            kind = _kind(first)
            entries = self.entries(values, kind)
            copy = as_kind(entries, kind) if kind is np.float64 else typed(entries, kind)
        elif isinstance(first, dict):
            copy = {key: self([value[key] for value in values]) for key in first}
        else:
            copy = type(first)(map(self, zip(*values, strict=True)))
        self._copies.append((copy, values))
        return copy

    def entries(self, arrays: Sequence[Any], kind: type) -> Any:
        """Most are often the very same objects, which their addresses show at little cost."""
        rows = np.array([np.asarray(array).ravel() for array in arrays], object)
        addresses = np.frombuffer(rows.tobytes(), np.uintp).reshape(rows.shape)
        entries = rows[0].copy()
        for k in np.flatnonzero((addresses != addresses[0]).any(axis=0)):
            entries[k] = retyped(self._select(rows[:, k].tolist()), kinds_of_type(kind))
        return entries.reshape(arrays[0].shape)

    def aliases(self, others: Sequence[Any]) -> list[Any]:
        """A copy that stands for an array or a list is right only while nothing writes to these.

        The copy itself may be written if nothing else, as one of the `others`, shares its sources.
        """
        uses = collections.Counter(map(memory_of, others))
        sources = [source for _, values in self._copies for source in values]
        uses.update(map(memory_of, sources))

        def is_shared(source: Any) -> bool:
            # The layout decides whether a later `ravel` gives a view.
            is_strided = is_array(source) and not source.flags.c_contiguous
            return is_strided or uses[memory_of(source)] > 1

        return sources + [copy for copy, values in self._copies if any(map(is_shared, values))]
