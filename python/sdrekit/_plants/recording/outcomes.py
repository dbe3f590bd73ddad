"""What the paths through some code have returned and written, and the join of that."""

import dataclasses
import math
import types
from collections.abc import Hashable, Sequence
from typing import Any

from .arrays import TracedArray
from .joins import Join, Selection, either, is_number, outline
from .proxies import Namespace, Proxy, own_attribute
from .scalars import Traced, kinds_of
from .snapshots import Snapshot, holders_in, is_array, put_contents
from .trace import Trace
from .watch import MISSING


@dataclasses.dataclass
class Path:
    """One way through some code."""

    planned: list[tuple[int, bool]]
    """The answers that it must give first, each with its condition's node."""
    answers: list[tuple[Traced, bool]] = dataclasses.field(default_factory=list)
    fails: Any = False
    """The condition under which the function raises an error on this path."""
    aliases: list[tuple[Any, Any, Any]] = dataclasses.field(default_factory=list)
    """Holders that must not be written, each with its contents and the code that joined it."""
    result: Any = None
    changes: dict[int, Any] = dataclasses.field(default_factory=dict)


def selection_among(paths: Sequence[Path]) -> Selection:
    """It follows the tree of their answers, and gives any of them where none is taken."""

    def select(values: Sequence[Any], members: Sequence[int], depth: int) -> Any:
        while len(members) > 1:  # any two paths differ in some answer
            yes = [k for k in members if paths[k].answers[depth][1]]
            no = [k for k in members if not paths[k].answers[depth][1]]
            depth += 1
            if yes and no:
                condition = paths[members[0]].answers[depth - 1][0]
                return either(condition, select(values, yes, depth), select(values, no, depth))
        return values[members[0]]

    return lambda values: select(values, range(len(paths)), 0)


def _can_join(array: Any, contents: Any) -> bool:
    return type(array) is TracedArray and bool(contents.dtype == object)


class Outcomes:
    """Of paths that began at a snapshot, to which all has been put back.

    If they `end_the_call`, only a later call can read what they wrote.
    """

    def __init__(
        self, trace: Trace, snapshot: Snapshot, paths: Sequence[Path], *, end_the_call: bool
    ) -> None:
        self._trace, self._snapshot, self._end_the_call = trace, snapshot, end_the_call
        self._paths = paths
        written = {key: None for path in paths for key in path.changes}
        self._contents = {key: self._contents_by_path(key) for key in written}

    def _contents_by_path(self, key: int) -> dict[int, Any]:
        holder, then = self._snapshot.holders[key]
        contents = {id(path): path.changes.get(key, then) for path in self._paths}
        if type(holder) not in (Namespace, Proxy):
            return contents
        # These hold only what has been assigned, and a path that assigns nothing keeps the rest.
        read = Namespace.get if type(holder) is Namespace else own_attribute
        names = {name: None for own in contents.values() for name in own}
        kept = {name: read(holder, name, MISSING) for name in names if name not in then}
        kept = {name: value for name, value in kept.items() if value is not MISSING}
        return {path: kept | own for path, own in contents.items()}

    def _may_lack(self, key: int, name: Any) -> bool:
        """Whether a path that leaves this unset can pass for one that sets it."""
        holder, then = self._snapshot.holders[key]
        return name not in then and (self._end_the_call or type(holder) is types.CellType)

    def _outline(self, path: Path) -> Hashable:
        parts = [self._item_outline(path.result)]
        for key, by_path in self._contents.items():
            holder, own = self._snapshot.holders[key][0], by_path[id(path)]
            if is_array(holder):
                parts.append(own.shape if _can_join(holder, own) else own.tobytes())
                continue
            lacking = {
                name: value
                for other in by_path.values()
                for name, value in other.items()
                if self._may_lack(key, name)
            }
            items = [(name, self._item_outline(v)) for name, v in (lacking | own).items()]
            is_ordered = issubclass(type(holder), dict) and type(holder) is not Namespace
            parts.append(tuple(items) if is_ordered else frozenset(items))
        return tuple(parts)

    def _item_outline(self, value: Any) -> Hashable:
        """A container that a path has written is not now as that path left it."""
        is_stale = any(id(v) in self._contents and not is_array(v) for v in holders_in([value]))
        return id(value) if is_stale else outline(value)

    def groups(self) -> list[list[Path]]:
        """The paths of each can be joined."""
        groups: dict[Hashable, list[Path]] = {}
        for path in self._paths:
            groups.setdefault(self._outline(path), []).append(path)
        return list(groups.values())

    def apply(self, group: Sequence[Path], join: Join) -> tuple[Any, list[Any]]:
        """Makes the joined writes. Gives the joined result, and the aliases that this made."""
        others = [holder for holder, _ in self._snapshot.holders.values()]
        # Arrays come first, since other values may be views of them.
        keys = sorted(self._contents, key=lambda key: not is_array(self._snapshot.holders[key][0]))
        for key in keys:
            holder = self._snapshot.holders[key][0]
            contents = [self._contents[key][id(path)] for path in group]
            if is_array(holder):
                is_traced = _can_join(holder, contents[0])
                put_contents(
                    holder, join.entries(contents, holder.kind) if is_traced else contents[0]
                )
                continue
            joined = {}
            for name in {name: None for own in contents for name in own}:
                given = next(own[name] for own in contents if name in own)
                values = [own.get(name, self._unset(given)) for own in contents]
                joined[name] = join(values)
                if not all(name in own for own in contents):
                    others += holders_in([given])
            put_contents(holder, joined)
        return join([path.result for path in group]), join.aliases(others)

    def _unset(self, like: Any) -> Any:
        """To read an unset variable is an error, so any value will do. NaN shows the error."""
        if not is_number(like):
            return like
        return Traced(self._trace, self._trace.graph.constant(math.nan), kinds_of(like))
