"""The variables that a recording has read, so that a change in them is seen."""

from collections.abc import Callable, Hashable, Iterable
from types import MethodType
from typing import Any

import numpy as np

MISSING: Any = object()
"""What is read for a name that does not exist, so that it is seen when it appears."""


class _Identities(tuple[int, ...]):
    pass


_COMPARED_BY_VALUE = {float, int, bytes, str, np.float64, MethodType, _Identities}


def _is_equal(now: Any, then: Any) -> bool:
    """A compiled object gives a new number, array or list at each reading."""
    kind = type(then)
    if type(now) is not kind:
        return False
    if kind in _COMPARED_BY_VALUE:
        return bool(now == then)
    if kind is np.ndarray or issubclass(kind, np.number):
        return (now.dtype, now.shape, now.tobytes()) == (then.dtype, then.shape, then.tobytes())
    is_sequence = kind in (list, tuple) and len(now) == len(then)
    return is_sequence and all(a is b or _is_equal(a, b) for a, b in zip(now, then, strict=True))


def _are_same(entries: Iterable[tuple[Callable[[], Any], Any]]) -> bool:
    try:
        for read, then in entries:
            if (now := read()) is not then and not _is_equal(now, then):
                return False
    except Exception:  # it has been deleted
        return False
    return True


class Watch:
    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Callable[[], Any], Any]] = {}
        self._kept: list[Any] = []  # so that no identity is used again
        self._is_settled = False
        self.is_retired = False
        """One user of the recording has found it wrong, so the others need not compare it."""

    def read(self, key: Hashable, read: Callable[[], Any]) -> Any:
        value = read()
        self._entries.setdefault(key, (read, value))
        return value

    def read_items(self, container: object, items: Callable[[], Iterable[Any]]) -> None:
        self._kept += items()
        self.read(id(container), lambda: _Identities(map(id, items())))

    def is_unchanged(self) -> bool:
        return not self.is_retired and _are_same(self._entries.values())

    def settle(self) -> None:
        """After the first real call, stop watching what the function changes, as a count."""
        if not self._is_settled:
            self._entries = {k: entry for k, entry in self._entries.items() if _are_same([entry])}
            self._is_settled = True
