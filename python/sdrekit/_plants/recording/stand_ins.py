"""A copy of a function, and of all that it reaches, in which traced numbers can flow.

Nothing of the user's or of NumPy's is changed. Globals and attributes are copied when read.
"""

import builtins
import collections
import copy
import enum
import functools
import itertools
import numbers
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import TracedArray, traced
from .libraries import REPLACEMENTS, LibraryFunction, as_real_value
from .trace import MAX_OPERATIONS, Trace
from .watch import Watch

_UNCHANGING = (
    *(numbers.Number, str, bytes, types.NoneType, types.EllipsisType, range, slice, frozenset),
    *(enum.Enum, np.generic, np.dtype, TracedArray, types.GenericAlias, types.UnionType),
)
_NUMERICAL = ("numpy", "scipy")
# What these compute depends on their arguments alone.
_PURE = {
    *("builtins", "math", "cmath", "operator", "_operator", "itertools", "functools", "_functools"),
    *("copy", "collections", "dataclasses", "typing", "numbers", "fractions", "types"),
}
_MAX_ITEMS = 10_000
_OPERATORS = "add sub mul matmul truediv pow"
_SPECIAL_METHODS = [
    *(f"__{side}{name}__" for name in _OPERATORS.split() for side in ("", "r")),
    *(f"__{name}__" for name in ("neg", "abs", "getitem", "setitem", "iter", "len", "contains")),
]


def _home(value: Any) -> str:
    """The module that something comes from."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    owner = value if isinstance(value, type) or hasattr(type(value), "__call__") else type(value)  # noqa: B004
    return str(getattr(owner, "__module__", None) or type(value).__module__)


def _package(value: Any) -> str:
    return _home(value).partition(".")[0]


def _is_library(value: Any) -> bool:
    return _package(value) in _NUMERICAL or _package(value) in sys.stdlib_module_names


class _Proxy:
    """An object, a class or a module. What is assigned to it stays here."""

    __slots__ = ("__dict__", "_parts")
    __array_ufunc__ = None  # so that its own reflected operators are used

    def __init__(self, target: Any, stand_ins: "StandIns") -> None:
        object.__setattr__(self, "_parts", (target, stand_ins))

    def __getattribute__(self, name: str) -> Any:
        assigned = object.__getattribute__(self, "__dict__")
        if name in assigned:
            return assigned[name]
        target, stand_ins = object.__getattribute__(self, "_parts")
        if name == "__class__":
            return type(target)
        if isinstance(member := getattr(type(target), name, None), property):
            return stand_ins(member.fget)(self)
        read = functools.partial(getattr, target, name)
        if isinstance(target, types.ModuleType) and _package(target) in (*_NUMERICAL, "math"):
            return stand_ins(read())
        return stand_ins(stand_ins.watch.read((id(target), name), read))

    def __bool__(self) -> bool:
        return bool(_unwrapped(self))

    def __eq__(self, other: object) -> bool:
        return bool(_unwrapped(self) == _unwrapped(other))

    def __hash__(self) -> int:
        return hash(_unwrapped(self))

    def __call__(self, *args: Any, **options: Any) -> Any:
        target, stand_ins = object.__getattribute__(self, "_parts")
        if not isinstance(target, type):
            return stand_ins(target.__call__)(*args, **options)
        kind: Any = target
        if kind.__new__ is not object.__new__ or not isinstance(kind.__init__, types.FunctionType):
            return kind(*args, **options)
        made = stand_ins(object.__new__(kind))
        stand_ins(kind.__init__)(made, *args, **options)
        return made


def _forward(name: str) -> Callable[..., Any]:
    def method(self: _Proxy, *args: Any) -> Any:
        return getattr(self, name)(*args) if hasattr(self.__class__, name) else NotImplemented

    return method


for _name in _SPECIAL_METHODS:
    setattr(_Proxy, _name, _forward(_name))


def _unwrapped(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_unwrapped, value))
    if type(value) is _Proxy:
        return object.__getattribute__(value, "_parts")[0]
    return vars(value).get("real_type", value) if type(value) is type else value


class _Unseen:
    """Something that may change unseen. Any use of it ends the recording."""

    def __init__(self, value: Any, trace: Trace) -> None:
        if isinstance(value, types.MethodWrapperType):
            value = value.__self__
        name = getattr(value, "__name__", f"a {type(value).__name__}")
        self._refuse: Callable[[], None] = lambda: trace.refuse(
            f"it uses {name} from {_home(value)}, in which a change could not be seen"
        )

    def _use(self, *args: Any, **options: Any) -> Any:
        self._refuse()

    __getattr__ = __call__ = __getitem__ = __iter__ = __next__ = __bool__ = __len__ = _use
    __array_ufunc__ = __eq__ = _use
    __hash__ = None  # type: ignore[assignment]


class _Globals(dict[str, Any]):
    def __init__(self, source: dict[str, Any], stand_ins: "StandIns") -> None:
        kept = ("__name__", "__package__", "__spec__")
        super().__init__({name: source[name] for name in kept if name in source})
        self["__builtins__"] = stand_ins.builtins
        self._source, self._stand_ins = source, stand_ins

    def __missing__(self, name: str) -> Any:
        read = functools.partial(self._source.__getitem__, name)
        self[name] = self._stand_ins(self._stand_ins.watch.read((id(self._source), name), read))
        return self[name]


class StandIns:
    """Call it with a value to get its stand-in. `watch` lists all that was read.

    If `is_strict`, code may use only what the watch can see into.
    """

    def __init__(self, trace: Trace, *, is_strict: bool) -> None:
        self.watch = Watch()
        self._trace, self._is_strict = trace, is_strict
        self._made: dict[int, tuple[Any, Any]] = {}
        self._namespaces: dict[int, _Globals] = {}
        self.builtins = {name: REPLACEMENTS.get(id(v), v) for name, v in vars(builtins).items()}
        self.builtins |= {
            "__import__": lambda *args, **options: self(builtins.__import__(*args, **options)),
            "isinstance": lambda value, kinds: isinstance(as_real_value(value), _unwrapped(kinds)),
            "super": self._super,
            "open": self._unseen(open),
        }

    def __call__(self, value: Any) -> Any:
        if type(value) is _Proxy or isinstance(value, _UNCHANGING):
            return value
        if id(value) in REPLACEMENTS:
            return REPLACEMENTS[id(value)]
        if id(value) not in self._made:
            self._keep(value, self._make(value))
        return self._made[id(value)][1]

    def _keep(self, value: Any, stand_in: Any) -> Any:
        self._made[id(value)] = value, stand_in
        return stand_in

    def _unseen(self, value: Any) -> Any:
        return _Unseen(value, self._trace) if self._is_strict else value

    def _make(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._copy_array(value)
        if isinstance(value, tuple | list | dict | set | collections.deque):
            return self._copy_container(value) if len(value) <= _MAX_ITEMS else self._unseen(value)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        owner = (
            getattr(value, "__self__", None) if isinstance(value, types.BuiltinMethodType) else None
        )
        if owner is not None and not isinstance(owner, types.ModuleType | type):
            return getattr(self(owner), value.__name__)
        if _home(value).startswith("numpy.random"):
            return self._unseen(value)
        if isinstance(value, types.ModuleType | types.SimpleNamespace):
            return _Proxy(value, self)
        if _is_library(value) and not _is_users_function(value):
            return self._of_library(value)
        if isinstance(value, types.FunctionType):
            return self._copy_function(value)
        if isinstance(getattr(value, "py_func", None), types.FunctionType):  # compiled by Numba
            return self(value.py_func)
        if isinstance(value, type) and issubclass(value, BaseException):
            return value
        is_compiled = isinstance(value, types.BuiltinFunctionType)
        return self._unseen(value) if is_compiled else _Proxy(value, self)

    def _of_library(self, value: Any) -> Any:
        is_routine = isinstance(value, types.FunctionType | types.BuiltinFunctionType | np.ufunc)
        is_routine |= type(value) is type(np.sum) or value is np.r_ or value is np.c_
        if _package(value) in _NUMERICAL and (is_routine or isinstance(value, type)):
            return LibraryFunction(value) if is_routine else value
        is_pure = _package(value) in _PURE and (is_routine or isinstance(value, type))
        return value if is_pure else self._unseen(value)

    def _copy_array(self, array: np.ndarray[Any, Any]) -> Any:
        if array.size > MAX_OPERATIONS or array.dtype == object:
            return self._unseen(array)
        self.watch.read(id(array), array.tobytes)
        return traced(array.copy())

    def _copy_container(self, container: Any) -> Any:
        if isinstance(container, tuple):
            items = [self(item) for item in container]
            return tuple.__new__(type(container), items)
        duplicate = self._keep(container, copy.copy(container))
        if isinstance(container, dict):
            self.watch.read_items(container, lambda: itertools.chain(container, container.values()))
            duplicate.update({key: self(item) for key, item in container.items()})
            return duplicate
        self.watch.read_items(container, container.__iter__)
        for k, item in enumerate(() if isinstance(container, set) else container):
            duplicate[k] = self(item)
        return duplicate

    def _copy_function(self, function: types.FunctionType) -> Any:
        source = function.__globals__
        if id(source) not in self._namespaces:
            self._namespaces[id(source)] = _Globals(source, self)
        closure = function.__closure__ or ()
        new_cells = [cell for cell in closure if id(cell) not in self._made]
        for cell in new_cells:
            self._keep(cell, types.CellType())
        cells = tuple(self._made[id(cell)][1] for cell in closure)
        duplicate = types.FunctionType(
            function.__code__, self._namespaces[id(source)], function.__name__, None, cells
        )
        self._keep(function, duplicate)  # before its parts, which may lead back to it
        for cell in new_cells:
            try:
                contents = self.watch.read(
                    id(cell), functools.partial(getattr, cell, "cell_contents")
                )
            except ValueError:  # not yet assigned
                continue
            self._made[id(cell)][1].cell_contents = self(contents)
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            if getattr(function, name):
                read = functools.partial(getattr, function, name)
                setattr(duplicate, name, self(self.watch.read((id(function), name), read)))
        return duplicate

    def _super(self, *args: Any) -> Any:
        frame = sys._getframe(1)
        args = args or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        return _Proxy(super(*_unwrapped(args)), self)


def _is_users_function(value: Any) -> bool:
    """A function goes by its globals, since a wrapper may carry the name of what it wraps."""
    if not isinstance(value, types.FunctionType):
        return False
    package = str(value.__globals__.get("__name__")).partition(".")[0]
    return package not in _NUMERICAL and package not in sys.stdlib_module_names
