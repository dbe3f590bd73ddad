"""All that some code can write to, so that its writes can be found and undone.

A holder is an array, a container, a variable's cell, a module's globals or an object.
"""

import collections
import contextlib
import functools
import operator
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .proxies import Namespace, Proxy, assigned
from .scalars import Traced

_SEQUENCES = (list, collections.deque)
_HOLDERS = (np.ndarray, dict, set, *_SEQUENCES, types.CellType, types.SimpleNamespace, Proxy)
_PLAIN = {float, int, bool, str, types.NoneType, np.float64, Traced}


def is_array(value: Any) -> bool:
    return issubclass(type(value), np.ndarray)


def built_in_type(container: Any) -> Any:
    """Its methods read and write the entries as they are, where those of a subclass may not."""
    kinds = collections.OrderedDict, dict, set, tuple, *_SEQUENCES
    return next(kind for kind in kinds if issubclass(type(container), kind))


def entries_of(container: Any) -> dict[Any, Any]:
    kind = built_in_type(container)
    if issubclass(kind, dict):
        return dict(kind.items(container))
    items = kind.__iter__(container)
    return dict.fromkeys(items) if kind is set else dict(enumerate(items))


def put_entries(container: Any, entries: dict[Any, Any]) -> None:
    kind = built_in_type(container)
    kind.clear(container)
    if kind is set:
        kind.update(container, entries)
    elif kind in _SEQUENCES:
        kind.extend(container, entries.values())
    else:
        for key, value in entries.items():
            kind.__setitem__(container, key, value)


def _attributes(holder: Any) -> Any:
    if type(holder) is Proxy:
        return assigned(holder)
    return vars(holder) if type(holder) is types.SimpleNamespace else holder


def contents_of(holder: Any) -> Any:
    """A copy of an array, or a dictionary of what anything else holds."""
    holder = _attributes(holder)
    kind = type(holder)
    if issubclass(kind, np.ndarray):
        return np.array(holder)
    if kind is Namespace:  # to read a global is not to write it
        return {k: v for k, v in holder.items() if holder.as_read.get(k, holder) is not v}
    if kind is types.CellType:
        with contextlib.suppress(ValueError):  # not yet assigned
            return {0: holder.cell_contents}
        return {}
    return entries_of(holder)


def has_contents(holder: Any, contents: Any) -> bool:
    if is_array(holder):  # the bytes of objects are their addresses
        return bool(holder.shape == contents.shape and holder.tobytes() == contents.tobytes())
    now = contents_of(holder)
    return list(now) == list(contents) and all(map(operator.is_, now.values(), contents.values()))


def put_contents(holder: Any, contents: Any) -> None:
    holder = _attributes(holder)
    if is_array(holder):
        if holder.flags.writeable:  # or else it changes with the array that it views
            np.asarray(holder)[...] = contents
    elif type(holder) is types.CellType:
        holder.cell_contents = contents.get(0)
        if not contents:
            del holder.cell_contents
    else:
        put_entries(holder, holder.as_read | contents if type(holder) is Namespace else contents)


def memory_of(holder: Any) -> int:
    """The same for holders that may share their contents, as the views of an array do."""
    is_view = is_array(holder)
    while is_view and getattr(holder, "base", None) is not None:  # a chain of views has an end
        holder = holder.base
    return id(holder)


def _parts(value: Any) -> Iterable[Any] | None:
    """What can be reached through something that is no holder, or None if that is unknown."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, types.FunctionType):
        return value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.BuiltinMethodType):
        return () if isinstance(value.__self__, types.ModuleType) else (value.__self__,)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    is_lasting_class = isinstance(value, type) and "<locals>" not in value.__qualname__
    return () if is_lasting_class else None


class Snapshot:
    """The holders that can be reached from some roots, each with what it held."""

    def __init__(self, roots: Iterable[Any], is_fixed: Callable[[Any], bool]) -> None:
        self.holders: dict[int, tuple[Any, Any]] = {}
        self.is_complete = True
        """False if something has a state that cannot be put back, as an iterator has."""
        pending, seen = list(roots), dict[int, Any]()
        while pending:  # each object is looked at once
            value = pending.pop()
            if type(value) in _PLAIN or id(value) in seen:
                continue
            seen[id(value)] = value
            if type(value) is Proxy and type(assigned(value)) is Namespace:
                continue  # its globals are a root
            if issubclass(type(value), _HOLDERS):
                contents = self.add(value)
                pending += () if is_array(value) else contents.values()
            elif not is_fixed(value):
                parts = _parts(value)
                self.is_complete &= parts is not None
                pending += parts or ()

    def add(self, holder: Any) -> Any:
        return self.holders.setdefault(id(holder), (holder, contents_of(holder)))[1]

    def undo(self) -> dict[int, Any]:
        """Puts back what has changed, and gives what it had become, by the holder's identity."""
        changes = {
            key: contents_of(holder)
            for key, (holder, then) in self.holders.items()
            if not has_contents(holder, then)
        }
        for key in changes:
            put_contents(*self.holders[key])
        return changes


def holders_in(values: Iterable[Any]) -> list[Any]:
    """Those among the values, and those that they hold."""
    snapshot = Snapshot(values, lambda value: not isinstance(value, tuple))
    return [holder for holder, _ in snapshot.holders.values()]
