"""Look-up tables: whole numbers that depend on a traced one, and the entries that they pick."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import TracedArray, find_traced, objects, sample, typed
from .formulas import count_below
from .joins import Join, either, is_number, outline
from .kinds import FLOATS, NUMBERS, WHOLES
from .rules import RULES
from .scalars import Traced, compare, kinds_of, retyped, where
from .snapshots import holders_in, is_array
from .trace import Trace


class _Index:
    """A traced index into a sequence of some length."""

    def __init__(self, index: Traced, length: int) -> None:
        is_inside = RULES["logical_and"](
            compare("less", -length - 0.5, index), compare("less", index, length - 0.5)
        )
        self._branches = index.trace.require_branches()
        is_outside = RULES["logical_not"](is_inside) if length else True
        self._branches.fail_where(is_outside, IndexError("index out of range"))
        # The tests lie between the whole numbers, so that no index is on a switch.
        place = where(compare("less", index, -0.5), index + length, index)
        self._is_at_most = [compare("less", place, k + 0.5) for k in range(length - 1)]

    def _select(self, numbers: Sequence[Any]) -> Any:
        chosen = numbers[-1]
        for condition, number in zip(self._is_at_most[::-1], numbers[-2::-1], strict=True):
            chosen = either(condition, number, chosen)
        return chosen

    def pick(self, items: Sequence[Any]) -> Any:
        if len(set(map(outline, items))) > 1:  # as for functions, or rows of unequal length
            pairs = zip(self._is_at_most, items, strict=False)
            return next((item for test, item in pairs if self._branches.decide(test)), items[-1])
        join = Join(self._select)
        chosen = join(items)
        self._branches.accept(join, join.aliases(holders_in(items)))
        return chosen


def _is_whole(index: Any) -> bool:
    kinds = {index.kind} if type(index) is TracedArray else kinds_of(index)
    return all(issubclass(kind, int | np.integer) and kind is not bool for kind in kinds)


def _of_array(trace: Trace, table: Any, index: Any) -> Any:
    parts = list(index) if isinstance(index, tuple) else [index]
    parts = [np.asarray(v) if isinstance(v, list) and find_traced(v) is None else v for v in parts]
    parts = [typed(v, np.asarray(sample(v)).dtype.type) if type(v) is list else v for v in parts]
    has_mask = any(is_array(part) and sample(part).dtype == bool for part in parts)
    if has_mask or not all(_is_whole(part) for part in parts if find_traced(part) is not None):
        trace.refuse("it picks entries by their values. Write np.where instead")
    if any(is_array(part) and find_traced(part) is not None for part in parts):
        if not all(is_array(part) or is_number(part) for part in parts):
            trace.refuse("it mixes slices with an array of indices that are not constant")
        spread = np.broadcast(*map(objects, parts))
        entries = objects(
            [table[tuple(own)] if len(parts) > 1 else table[own[0]] for own in spread]
        )
        return typed(entries.reshape(spread.shape + entries.shape[1:]), sample(table).dtype.type)

    def length(place: int) -> int:
        before = [part for part in parts[:place] if part is not None]
        if any(part is ... for part in before):
            return int(table.shape[-sum(part is not None for part in parts[place:])])
        return int(table.shape[len(before)])

    indices = [(k, length(k)) for k, part in enumerate(parts) if type(part) is Traced]
    pickers = [_Index(parts[place], size) for place, size in indices]

    def entry(level: int) -> Any:
        if level == len(indices):
            return table[tuple(parts)]
        (place, size), items = indices[level], []
        for k in range(size):
            parts[place] = k
            items.append(entry(level + 1))
        return pickers[level].pick(items)

    return entry(0)


def look_up(table: Any, index: Any) -> Any:
    """`table[index]`, for a list, a tuple or an array, and an index that may be traced."""
    if is_array(table):
        found = find_traced(index)
        return table[index] if found is None else _of_array(found.trace, table, index)
    if type(index) is Traced and index.kinds <= WHOLES | {bool}:
        return _Index(index, len(table)).pick(table)
    return (list if isinstance(table, list) else tuple).__getitem__(table, index)


Traced.look_up = staticmethod(look_up)


class _Table:
    def __init__(self, table: Any) -> None:
        self._table = table

    def __getitem__(self, index: Any) -> Any:
        return look_up(self._table, index)


def as_table(value: Any) -> Any:
    """What rewritten code indexes in place of the value."""
    return _Table(value) if type(value) in (list, tuple) else value


def holds_only_numbers(value: Any, depth: int = 3) -> bool:
    """Whether it is a list or a tuple of numbers, or of such."""
    if type(value) not in (list, tuple) or not value or not depth:
        return False
    return all(is_number(item) or holds_only_numbers(item, depth - 1) for item in value)


def _bisection(real: Callable[..., Any]) -> Callable[..., Any]:
    def search(a: Any, x: Any, *args: Any, **options: Any) -> Any:
        if type(x) is not Traced:
            return real(a, x, *args, **options)
        if args or options:
            x.trace.refuse("bisect has no graph with these arguments")
        # Unlike NumPy, `bisect_left` puts a NaN first.
        is_left = real is bisect.bisect_left
        count = count_below(a, x, lambda knot: knot < x if is_left else np.logical_not(x < knot))
        return retyped(count, frozenset({int}))

    return search


BISECTIONS = {id(real): _bisection(real) for real in (bisect.bisect_left, bisect.bisect_right)}


def can_step(value: Any, limit: Any, change: Any, side: int, is_strict: bool) -> bool:
    """Whether `stepped` can stand for its loop."""
    if type(value) is not Traced or not value.kinds <= NUMBERS or not value.kinds & FLOATS:
        return False
    are_plain = all(type(v) in NUMBERS and math.isfinite(v) for v in (limit, change))
    return are_plain and side * change < 0


def stepped(value: Any, limit: Any, change: Any, side: int, is_strict: bool) -> Any:
    """The value after `while side * value > side * limit: value += change`, or that with `>=`."""
    excess = side * (value - limit)
    steps = excess / abs(change)
    count = math.ceil(steps) if is_strict else math.floor(steps) + 1
    return where(excess > 0 if is_strict else excess >= 0, value + count * change, value)
