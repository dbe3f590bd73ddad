"""Whether a function's result depends on what it kept from an earlier call.

A function may write to buffers, attributes and counters. If it does, it is run again with an
unknown in each place that holds a traced number or keeps changing. It must give the same graph.
"""

import collections
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import TracedArray, objects
from .branches import is_joining
from .proxies import Namespace, Proxy, assigned
from .scalars import Traced, node_of
from .snapshots import contents_of, has_contents
from .trace import MAX_OPERATIONS, OPERATIONS, Refusal, Trace

# Each run follows a kept value one place further along a chain of assignments.
_MAX_RUNS = 12
_SEQUENCES = (list, tuple, collections.deque, np.ndarray)
_UNSEEN, _GROWING = object(), object()


def _items(holder: Any) -> dict[Any, Any] | None:
    """What something holds, or None if it counts as one value."""
    kind = type(holder)
    if kind is Proxy:
        return _items(assigned(holder))
    if issubclass(kind, dict):
        return {key: v for key, v in dict.items(holder) if key != "__builtins__"}
    if issubclass(kind, np.ndarray):
        return dict(enumerate(holder.flat)) if holder.dtype == object else None
    if issubclass(kind, tuple):
        return dict(enumerate(holder))
    if kind is types.FunctionType and (type(holder.__globals__) is Namespace or is_joining(holder)):
        return dict(enumerate(holder.__closure__ or ()))
    is_holder = kind in (types.SimpleNamespace, types.CellType) or issubclass(kind, _SEQUENCES)
    return contents_of(holder) if is_holder else None


def _with_item(holder: Any, key: Any, value: Any) -> Any:
    kind = type(holder)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, (*holder[:key], value, *holder[key + 1 :]))
    if kind is Proxy or kind is types.SimpleNamespace:
        (assigned(holder) if kind is Proxy else vars(holder))[key] = value
    elif kind is types.CellType:
        holder.cell_contents = value
    else:
        (holder.flat if issubclass(kind, np.ndarray) else holder)[key] = value
    return holder


def _comparable(value: Any) -> Any:
    """Equal for equal values, where these hold no others."""
    kind = type(value)
    if issubclass(kind, np.ndarray | np.generic | float):
        return np.asarray(value).tobytes()
    if issubclass(kind, set | int | str | bytes | complex):
        return frozenset(value) if issubclass(kind, set) else value
    return id(value), [value]  # the list keeps it alive, and compares by identity first


class Memory:
    """The stand-ins that outlive a call and can be written to."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._holders: list[tuple[Any, Any]] = []
        self._namespaces: list[Namespace] = []
        self._growing: dict[int, Any] = {}
        self._names: dict[str, None] = {}
        self._has_news = False

    def add(self, holder: Any) -> None:
        if type(holder) is Namespace:
            self._namespaces.append(holder)
        else:
            self._holders.append((holder, contents_of(holder)))

    def is_written(self, holder: Any) -> bool:
        return any(h is holder and not has_contents(h, then) for h, then in self._holders)

    def length(self, value: Any) -> Any:
        """`len`, which is unknown for a log."""
        return self._unknown() if id(value) in self._growing else len(value)

    def run_without_state(self, run: Callable[[], Any]) -> Any:
        """What `run` gives, unless that depends on earlier runs."""
        result = objects(run()).copy()
        is_unwritten = all(has_contents(holder, then) for holder, then in self._holders)
        if is_unwritten and not any(map(contents_of, self._namespaces)):
            return result
        nodes = self._nodes(result)
        picture: Any = _UNSEEN
        for _ in range(_MAX_RUNS):
            self._has_news = picture is _UNSEEN
            # A compiled attribute may be a new object at each reading, and that is no news.
            roots = {id(space): space for space in self._namespaces} | {
                id(holder): holder
                for holder, then in self._holders
                if picture is _UNSEEN or id(holder) in picture or not has_contents(holder, then)
            }
            picture = self._forget(roots, picture, set(), "")[1]
            if not self._has_news:
                return result
            self._trace.operations_left = MAX_OPERATIONS
            try:
                if self._nodes(run()) != nodes:
                    break
            except Exception:  # it could not do without what it had kept
                break
        places = f", in {', '.join(self._names)}" if self._names else ""
        self._trace.refusal = None
        raise Refusal(f"it keeps a state of its own from one call to the next{places}")

    def _nodes(self, result: Any) -> list[int]:
        return [node_of(self._trace, entry) for entry in objects(result).flat]

    def _unknown(self) -> Traced:
        return Traced(self._trace, self._trace.graph.variable(OPERATIONS["input"], 0))

    def _forget(self, value: Any, then: Any, seen: set[int], name: str) -> tuple[Any, Any]:
        """The value with an unknown wherever it is traced or not as `then`, and its new picture."""
        items = _items(value)
        if items is None:
            return self._forget_one(value, then, name)
        if id(value) in seen:
            return value, _UNSEEN
        seen.add(id(value))
        is_resized = isinstance(then, dict) and len(then) != len(items)
        if then is _GROWING or (is_resized and issubclass(type(value), _SEQUENCES)):
            self._note(name, is_new=then is not _GROWING)
            for key in items:
                value = _with_item(value, key, self._unknown())
            self._growing[id(value)] = value
            return value, _GROWING
        earlier = then if isinstance(then, dict) else {}
        self._has_news |= not earlier.keys() >= items.keys()
        picture = {}
        for key, item in items.items():
            own = key if isinstance(key, str) else name
            new, picture[key] = self._forget(item, earlier.get(key, _UNSEEN), seen, own)
            if new is not item:
                value = _with_item(value, key, new)
        return value, picture

    def _forget_one(self, value: Any, then: Any, name: str) -> tuple[Any, Any]:
        if type(value) is not Traced:
            now = _comparable(value)
            if then is _UNSEEN or now == then:
                return value, now
        self._note(name, is_new=then is not Traced)
        if issubclass(type(value), np.ndarray):
            return np.full(value.shape, self._unknown(), object).view(TracedArray), Traced
        return self._unknown(), Traced

    def _note(self, name: str, *, is_new: bool) -> None:
        self._has_news |= is_new
        self._names |= {name: None} if name else {}
