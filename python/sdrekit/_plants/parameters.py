"""A problem's named parameters, and what else its functions share."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array, as_real, frozen


class Parameters:
    """Names for the parts of one vector, with its first values."""

    def __init__(self, given: Mapping[Any, Any] | None = None) -> None:
        values = {name: as_real(f"parameters[{name}]", v) for name, v in by_name(given).items()}
        ends = np.cumsum([value.size for value in values.values()]).tolist()
        self.places = {
            name: (slice(end - value.size, end), value.shape)
            for (name, value), end in zip(values.items(), ends, strict=True)
        }
        self.defaults = frozen(np.concatenate([np.empty(0), *map(np.ravel, values.values())]))

    def pick(self, name: str, vector: Any) -> Any:
        """A number, or an array of its own."""
        place, shape = self.places[name]
        return vector[place].reshape(shape).copy() if shape else vector.item(place.start)

    def fit(self, name: str, value: object) -> Array:
        """A new value of one parameter, flattened."""
        array, shape = as_real(f"the parameter {name}", value), self.places[name][1]
        if array.squeeze().shape != tuple(length for length in shape if length > 1):
            expected = f"have shape {shape}" if shape else "be one number"
            raise ValueError(f"the parameter {name} must {expected}, got shape {array.shape}")
        return array.ravel()

    def updated(self, vector: Array, changes: Mapping[str, object]) -> Array:
        """A copy of the vector, with those of the changes that concern it."""
        result = vector.copy()
        for name in changes.keys() & self.places.keys():
            result[self.places[name][0]] = self.fit(name, changes[name])
        return result


def by_name(given: object) -> dict[str, Any]:
    """A SymPy symbol counts as its name."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"parameters must map names to values, got {type(given).__name__}")
    return {str(key): value for key, value in (given or {}).items()}


def require_declared(names: Iterable[str], *layouts: Parameters) -> None:
    known = list(dict.fromkeys(name for layout in layouts for name in layout.places))
    if unknown := [name for name in names if name not in known]:
        choices = f"it has {', '.join(known)}" if known else "declare it with parameters="
        raise ValueError(f"the problem has no parameter {unknown[0]!r}; {choices}")


def as_names(argument: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(given) if np.iterable(given) else ()
    if not names or not all(isinstance(n, str) and n.strip() and n.isprintable() for n in names):
        raise TypeError(f"{argument} must be a list of printable strings, got {given!r}")
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} must be distinct, got {given!r}")
    return tuple(map(str, names))


@dataclasses.dataclass(frozen=True)
class Context:
    """`native` is the user's choice about recording."""

    parameters: Parameters = dataclasses.field(default_factory=Parameters)
    native: bool | None = None
    state_names: tuple[str, ...] | None = None
    input_names: tuple[str, ...] | None = None

    @classmethod
    def checked(cls, parameters: Any, native: Any, state_names: Any, input_names: Any) -> "Context":
        if native is not None and not isinstance(native, bool | np.bool_):
            raise TypeError(f"native must be True, False or None, got {native!r}")
        return cls(
            parameters if isinstance(parameters, Parameters) else Parameters(parameters),
            None if native is None else bool(native),
            as_names("state_names", state_names),
            as_names("input_names", input_names),
        )

    def conditions(self, t: float = 0.0, values: Array | None = None) -> _core.Conditions:
        values = self.parameters.defaults if values is None else values
        return _core.Conditions(t, values, self.state_names or ())
