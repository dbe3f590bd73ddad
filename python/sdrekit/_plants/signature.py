"""How a user's function is called: its own arguments, then `t` and the parameters that it names."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .parameters import Parameters

_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_OPEN = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


@dataclasses.dataclass(frozen=True)
class Own:
    """A function's own arguments: their names, and how they are cut from the core's vector."""

    names: tuple[str, ...]
    split: Callable[[Any], Sequence[Any]]


def signature_of(function: Callable[..., Any], *, follow_wrapped: bool = True) -> inspect.Signature:
    """Its annotations may name what is imported only for a type checker."""
    options: dict[str, Any] = {"follow_wrapped": follow_wrapped}
    if sys.version_info >= (3, 14):
        import annotationlib

        options["annotation_format"] = annotationlib.Format.FORWARDREF
    return inspect.signature(function, **options)


def _whole(x: Any) -> Sequence[Any]:
    return (x,)


def _only_entry(t: Any) -> Sequence[Any]:
    return (t.item(0),)


STATE, TIME = Own(("x",), _whole), Own(("t",), _only_entry)


def _cut(n: int, count: int, joint: Any) -> Sequence[Any]:
    return (joint[:n], joint[n:])[:count]


def state_and_input(n: int, *, takes_input: bool = True) -> Own:
    """For a function of the vector (x, u)."""
    return Own(("x", "u")[: 1 + takes_input], functools.partial(_cut, n, 1 + takes_input))


def parts_of(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def flattened(value: Any) -> Any:
    return np.concatenate([np.ravel(part) for part in parts_of(value)])


def is_mixed(value: Any) -> bool:
    """Whether it is a list of parts of several shapes."""
    return isinstance(value, list | tuple) and len({np.shape(part) for part in value}) > 1


@dataclasses.dataclass(frozen=True)
class Flattening:
    """For a function whose list may hold arrays beside numbers, as [x[1], -x[0] + u] does."""

    function: Callable[..., Any]

    def __call__(self, *args: Any, **options: Any) -> Any:
        return flattened(self.function(*args, **options))


@dataclasses.dataclass(frozen=True)
class Call:
    """A function as one of (vector, t, the vector of parameters)."""

    function: Callable[..., Any]
    own: Own
    parameters: Parameters
    by_keyword: tuple[str, ...] = ()
    by_position: tuple[str, ...] = ()

    @property
    def takes_time(self) -> bool:
        return any(name not in self.parameters.places for name in self._extras)

    @property
    def takes_parameters(self) -> bool:
        return any(name in self.parameters.places for name in self._extras)

    @property
    def _extras(self) -> tuple[str, ...]:
        return self.by_position + self.by_keyword

    @property
    def fastest(self) -> Callable[..., Any]:
        return self.function if self.own == STATE and not self._extras else self

    def __call__(self, x: Any, t: Any = 0.0, values: Any = None) -> Any:
        if not self.by_keyword and not self.by_position:
            return self.function(*self.own.split(x))
        places, pick = self.parameters.places, self.parameters.pick
        extras = {name: pick(name, values) if name in places else t for name in self._extras}
        leading = [extras.pop(name) for name in self.by_position]
        return self.function(*self.own.split(x), *leading, **extras)


def _find_extras(
    signature: inspect.Signature, own: Own, parameters: Parameters
) -> list[inspect.Parameter] | None:
    """None if some argument would be left without a value, or the own ones do not fit."""
    listed = list(signature.parameters.values())
    taken = [p for p in listed if p.kind in _BY_POSITION][: len(own.names)]
    extras = [
        p
        for p in listed
        if p not in taken and p.kind not in _OPEN
        if p.name in parameters.places or (p.name == "t" and p.default is p.empty)
    ]
    leading = [None for p in extras if p.kind is p.POSITIONAL_ONLY]
    try:
        keywords = {p.name: None for p in extras if p.kind is not p.POSITIONAL_ONLY}
        bound = signature.bind(*own.names, *leading, **keywords)
    except TypeError:
        return None
    return extras if all(p.name in bound.arguments for p in extras) else None


def _advice(name: str, listed: list[str], own: Own) -> str:
    if own == STATE and listed[:1] in (["t"], ["time"]):
        return f"Pass lambda x: {name}(0, x), or lambda x, t: {name}(t, x) if it depends on time"
    if own == STATE and listed[1:2] == ["u"]:
        return "Leave u out. A plant ẋ = f(x, u) goes to Problem.from_function"
    return "Declare its other arguments in parameters=, or bind them with functools.partial"


def find_call(name: str, function: Callable[..., Any], own: Own, parameters: Parameters) -> Call:
    """Refuse a function that cannot be called so, and say how to rewrite it."""
    try:
        signatures = [signature_of(function, follow_wrapped=False)]
        if all(p.kind in _OPEN for p in signatures[0].parameters.values()):
            signatures.insert(0, signature_of(function))  # a decorator that passes all on
    except (ValueError, TypeError):  # a built-in may have none
        return Call(function, own, parameters)
    for signature in signatures:
        if (extras := _find_extras(signature, own, parameters)) is not None:
            leading = tuple(p.name for p in extras if p.kind is p.POSITIONAL_ONLY)
            keywords = tuple(p.name for p in extras if p.name not in leading)
            return Call(function, own, parameters, keywords, leading)
    listed = list(signatures[0].parameters)
    subject = "the state alone" if own == STATE else " and ".join(own.names)
    raise TypeError(
        f"{name} must be a function of {subject}, {name}({', '.join(own.names)}), or of that and "
        f"then t and declared parameters, got {name}({', '.join(listed)}). "
        f"{_advice(name, listed, own)}"
    )
