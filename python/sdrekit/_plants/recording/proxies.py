"""Stand-ins for objects, classes and modules, which keep what is assigned to them."""

from __future__ import annotations

import functools
import sys
import types
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .trace import Trace
from .watch import MISSING, Watch

_LAZY_IMPORT = getattr(types, "LazyImportType", ())  # from Python 3.15 on
_OPERATORS = "add sub mul matmul truediv pow"
_SPECIAL_METHODS = [
    *(f"__{side}{name}__" for name in _OPERATORS.split() for side in ("", "r", "i")),
    *(f"__{name}__" for name in ("neg", "abs", "getitem", "setitem", "iter", "len", "contains")),
]


class Copier(Protocol):
    """What a proxy needs of `StandIns`."""

    watch: Watch
    trace: Trace

    def __call__(self, value: Any) -> Any: ...
    def create(self, kind: type) -> Any: ...
    def assigned_to(self, owner: type) -> dict[str, Any]: ...


class Namespace(dict[str, Any]):
    """A module's globals, each copied when it is first read."""

    def __init__(self, source: dict[str, Any], stand_ins: Copier, builtins: Any) -> None:
        kept = ("__name__", "__package__", "__spec__")
        super().__init__({name: source[name] for name in kept if name in source})
        self["__builtins__"] = builtins
        self._source, self._stand_ins = source, stand_ins
        self.as_read = dict(self)

    def __missing__(self, name: str) -> Any:
        if isinstance(self._source.get(name), _LAZY_IMPORT):
            eval(name, self._source)  # which puts the real thing in its place
        read = functools.partial(self._source.get, name, MISSING)
        if (value := self._stand_ins.watch.read((id(self._source), name), read)) is MISSING:
            raise KeyError(name)
        self[name] = self.as_read[name] = self._stand_ins(value)
        return self[name]

    def __contains__(self, name: Any) -> bool:
        return self.get(name, MISSING) is not MISSING

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default


def is_asked_by_user() -> bool:
    """Whether the caller was called by the user's code, and not by a library."""
    return type(sys._getframe(2).f_globals) is Namespace


def _parts(proxy: Proxy) -> tuple[Any, Copier]:
    parts: tuple[Any, Copier] = object.__getattribute__(proxy, "_parts")
    return parts


def assigned(proxy: Proxy) -> dict[str, Any]:
    values: dict[str, Any] = object.__getattribute__(proxy, "__dict__")
    return values


def own_attribute(proxy: Any, name: str, default: Any) -> Any:
    """What the real object has in its own dictionary."""
    target, stand_ins = _parts(proxy)
    if name not in (own := getattr(target, "__dict__", {})):
        return default
    return stand_ins(stand_ins.watch.read((id(own), name), functools.partial(own.get, name)))


def _is_written_in_python(kind: type, method: str) -> bool:
    return isinstance(getattr(kind, method, None), types.FunctionType)


def _is_compiled_getter(member: Any) -> bool:
    """As those of pybind11 and of Cython."""
    if isinstance(member, property):
        return isinstance(member.fget, types.BuiltinFunctionType) or (
            type(member.fget).__name__ in ("instancemethod", "nb_method")
        )
    return isinstance(member, types.GetSetDescriptorType)


def _find_member(classes: tuple[type, ...], name: str, stand_ins: Copier) -> tuple[Any, bool]:
    """What the first of the classes has by that name, and whether the recording assigned it."""
    for kind in classes:
        if name in (own := stand_ins.assigned_to(kind)):
            return own[name], True
        if name in vars(kind):
            return vars(kind)[name], False
    return MISSING, False


def _classes(target: Any) -> tuple[type, ...]:
    """Those in which Python looks for an attribute."""
    if isinstance(target, super):
        order: tuple[type, ...] = target.__self_class__.__mro__  # type: ignore[attr-defined]
        return order[order.index(target.__thisclass__) + 1 :]  # type: ignore[attr-defined]
    return (target if isinstance(target, type) else type(target)).__mro__


def _assign(proxy: Proxy, name: str, value: Any) -> None:
    """As `object.__setattr__` does."""
    target, stand_ins = _parts(proxy)
    member = _find_member(type(target).__mro__, name, stand_ins)[0]
    if isinstance(member, property):
        stand_ins(member.fset)(proxy, value)
    elif _is_written_in_python(type(member), "__set__"):
        stand_ins(member).__set__(proxy, value)
    elif name in ("__class__", "__dict__") or _is_written_in_python(
        type(target), "__getattribute__"
    ):
        stand_ins.trace.refuse(f"it assigns to {name}, in a way that cannot be followed")
    else:
        assigned(proxy)[name] = value


def _look_up(proxy: Proxy, name: str) -> Any:
    """As `object.__getattribute__` does, with the user's descriptors run on stand-ins."""
    target, stand_ins = _parts(proxy)
    is_super, is_class = isinstance(target, super), isinstance(target, type)
    instance = stand_ins(target.__self__) if is_super else proxy
    member, is_new = _find_member(_classes(target), name, stand_ins)
    kind = type(member)
    if is_super and member is object.__setattr__:
        return functools.partial(_assign, instance)
    is_compiled = _is_compiled_getter(member) and not is_class
    if isinstance(member, property) and not is_class and not is_compiled:
        return stand_ins(member.fget)(instance)
    is_descriptor = _is_written_in_python(kind, "__get__") and (
        kind.__module__ not in sys.stdlib_module_names
    )
    is_own = not is_class and not is_super and name in getattr(target, "__dict__", ())
    is_shadowed = not is_class and (is_own or name in assigned(proxy))
    if is_descriptor and (hasattr(kind, "__set__") or not is_shadowed):
        owner = proxy if is_class else stand_ins(type(unwrapped(instance)))
        return stand_ins(member).__get__(None if is_class else instance, owner)
    if name in assigned(proxy):
        return assigned(proxy)[name]
    if is_new and not is_own:
        is_method = kind is types.FunctionType and not is_class
        return types.MethodType(member, instance) if is_method else member
    if member is MISSING and not is_own and _is_written_in_python(type(target), "__getattr__"):
        stand_ins.watch.read((id(target), name), lambda: name in getattr(target, "__dict__", ()))
        return stand_ins(type(target).__getattr__)(proxy, name)
    read = functools.partial(getattr, target, name, MISSING)
    if (value := stand_ins.watch.read((id(target), name), read)) is MISSING:
        raise AttributeError(f"{type(target).__name__!r} object has no attribute {name!r}")
    stand_in = stand_ins(value)
    if is_compiled and issubclass(type(stand_in), np.ndarray) and stand_in is not value:
        stand_in.flags.writeable = False  # the object's other attributes would not follow a write
    return stand_in


class Proxy:
    """An object, a class or a module. What is assigned to it stays here."""

    __slots__ = ("__dict__", "_parts")
    __array_ufunc__ = None  # so that its own reflected operators are used

    def __init__(self, target: Any, stand_ins: Copier, namespace: Namespace | None = None) -> None:
        object.__setattr__(self, "_parts", (target, stand_ins))
        if namespace is not None:
            object.__setattr__(self, "__dict__", namespace)

    def __getattribute__(self, name: str) -> Any:
        target, stand_ins = _parts(self)
        own = assigned(self)
        if name == "__class__":
            return stand_ins(type(target)) if is_asked_by_user() else type(target)
        if name == "__dict__" and not isinstance(target, type):
            # One dictionary serves both ways of reaching an attribute.
            for key, value in stand_ins(vars(target)).items() if type(own) is dict else ():
                own.setdefault(key, value)
            return own
        if type(own) is Namespace and name in own:
            return own[name]
        return _look_up(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        target, stand_ins = _parts(self)
        if _is_written_in_python(type(target), "__setattr__"):
            stand_ins(type(target).__setattr__)(self, name, value)
        else:
            _assign(self, name, value)

    def __delattr__(self, name: str) -> None:
        target, stand_ins = _parts(self)
        if hasattr(target, name):
            stand_ins.trace.refuse(f"it deletes the attribute {name}")
        object.__delattr__(self, name)

    def __bool__(self) -> bool:
        for name in ("__bool__", "__len__"):
            if hasattr(type(unwrapped(self)), name):
                return bool(getattr(self, name)())
        return True

    def __eq__(self, other: object) -> Any:
        if _is_written_in_python(type(unwrapped(self)), "__eq__"):
            return getattr(self, "__eq__")(other)  # noqa: B009
        return bool(unwrapped(self) == unwrapped(other))

    def __hash__(self) -> int:
        return hash(unwrapped(self))

    def __call__(self, *args: Any, **options: Any) -> Any:
        target, stand_ins = _parts(self)
        if not isinstance(target, type):
            return _look_up(self, "__call__")(*args, **options)
        kind: Any = target
        if kind.__new__ is not object.__new__ or type(kind).__call__ is not type.__call__:
            return kind(*args, **options)
        made = stand_ins.create(kind)
        if kind.__init__ is not object.__init__:
            stand_ins(kind.__init__)(made, *args, **options)
        return made


def _forward(name: str) -> Callable[..., Any]:
    def method(self: Proxy, *args: Any) -> Any:
        return getattr(self, name)(*args) if hasattr(self.__class__, name) else NotImplemented

    return method


for _name in _SPECIAL_METHODS:
    setattr(Proxy, _name, _forward(_name))


def unwrapped(value: Any) -> Any:
    """The real object, class or classes."""
    if type(value) is tuple:
        return tuple(map(unwrapped, value))
    if type(value) is types.UnionType:
        return unwrapped(value.__args__)
    if type(value) is Proxy:
        return _parts(value)[0]
    return vars(value).get("real_type", value) if isinstance(value, type) else value
