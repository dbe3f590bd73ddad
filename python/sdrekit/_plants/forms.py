"""Matrix functions of the state, and how each becomes one of the core's."""

import abc
import ctypes
import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_number,
    as_real,
    as_vector,
    fit_columns,
    fit_vector,
    fit_weight,
    symmetrised,
)
from .callback import Callback
from .live import Check
from .parameters import Context
from .recording.record import record
from .recording.trace import OPERATIONS

Shape: TypeAlias = tuple[int, int]
Function: TypeAlias = Callable[..., Any]
Fit: TypeAlias = Callable[[str, object, Shape], Array]


class NoFormula(ValueError):
    """A function has no graph that can stand alone. The message says which, and why."""


class Form(abc.ABC):
    """A matrix function that knows how to become one of the core's."""

    shape: Shape | None = None
    native = True
    """Whether no Python runs when it is evaluated."""
    _context = Context()
    _n: int | None = None
    """The length of x, where the function fixes it."""
    _uses_time = _uses_parameters = False
    _why_no_formula = "is not made of formulas that can be recorded"

    @abc.abstractmethod
    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        """A new object of the core, for one thread's use, as a function of n states."""

    def __call__(self, x: MatrixLike, t: float = 0.0) -> Array:
        """The matrix at the state x and the time t."""
        state = as_vector("x", x, self._n)
        n = state.size
        function = self._build("the function", n, self.shape or (n, n))
        return function(state, self._context.conditions(as_number("t", t)))

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression | None:
        """Its graph, if it has one. What must hold for that to be right is added to `checks`."""
        return None

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        """A graph that stands with no Python behind it, recorded now if need be."""
        raise NoFormula(f"{name} {self._why_no_formula}")

    def _build_careful(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction | None:
        """What to ask where its graph gives no number."""
        return None if self.native else self._build(name, n, shape)

    def _give_up(self, reason: str) -> None:
        """Stop offering a graph, or raise if there is no other way."""
        raise ValueError(f"f cannot be made native: {reason}")

    def _parts(self) -> list[Any]:
        """The functions that it is made of."""
        return []

    def _paths(self, name: str) -> dict[str, str]:
        """How each of the user's functions in it is evaluated."""
        found = [paths_of(name, part) for part in self._parts() if callable(part)]
        return {key: path for paths in found for key, path in paths.items()} or {name: "native"}

    def _ask(self, x: Array) -> Any:
        """The value, where its shape is not yet known."""
        return self(x)


@dataclasses.dataclass(frozen=True)
class Adjustable:
    """A matrix that depends on parameters alone, and its value for their first ones."""

    value: Array
    form: Form


# These are the package's way to a form, whose own members are private since `MatrixSum` is public.
# ruff: noqa: SLF001


def expression_of(
    value: object, n: int, shape: Shape, checks: list[Check]
) -> _core.Expression | None:
    if isinstance(value, np.ndarray):
        return record(lambda _: value.reshape(shape))
    return value._expression(n, shape, checks) if isinstance(value, Form) else None


def final_expression(name: str, value: Any, n: int, shape: Shape) -> _core.Expression:
    if isinstance(value, Form):
        return value._final_expression(name, n, shape)
    return record(lambda _: value.reshape(shape))


def build_careful(name: str, form: Form, n: int, shape: Shape) -> _core.MatrixFunction | None:
    return form._build_careful(name, n, shape)


def give_up(form: Form, reason: str) -> None:
    form._give_up(reason)


def context_of(value: object) -> Context:
    return value._context if isinstance(value, Form) else Form._context


def uses_time(value: object) -> bool:
    return isinstance(value, Form) and (value._uses_time or any(map(uses_time, value._parts())))


def uses_parameters(value: object) -> bool:
    return isinstance(value, Form) and (
        value._uses_parameters or any(map(uses_parameters, value._parts()))
    )


def leaves_of(value: object) -> list[Any]:
    """The parts that it is made of in the end."""
    parts = value._parts() if isinstance(value, Form) else []
    return [leaf for part in parts for leaf in leaves_of(part)] or [value]


def paths_of(name: str, value: object) -> dict[str, str]:
    if isinstance(value, Form):
        return value._paths(name)
    return {name: "Python" if callable(value) else "constant"}


def ask(function: Function, x: Array) -> Any:
    return function._ask(x) if isinstance(function, Form) else function(x)


def fit_matrix(name: str, value: object, shape: Shape) -> Array:
    return fit_columns(name, as_real(name, value, finite=False), *shape)


def fit_column(name: str, value: object, shape: Shape) -> Array:
    return fit_vector(name, as_real(name, value, finite=False), shape[0])


def fit_square(name: str, value: object, shape: Shape) -> Array:
    return fit_weight(name, as_real(name, value, finite=False), shape[0])


def fit_symmetric(name: str, value: object, shape: Shape) -> Array:
    array = as_real(name, value, finite=False)
    if not np.isfinite(array).all():
        return np.full(shape, np.nan)  # the core reports it, with the state
    return symmetrised(name, fit_weight(name, array, shape[0]), value)


def build_function(
    name: str, value: Array | Function, n: int, shape: Shape, fit: Fit = fit_matrix
) -> _core.MatrixFunction:
    """The core's function for a constant, a form or a Python function, which `fit` checks."""
    if isinstance(value, Form):
        return value._build(name, n, shape)
    if callable(value):
        return Callback(name, value, lambda v: fit(name, v, shape), False, False).build(shape)
    return _core.constant(name, value.reshape(shape))


def build_graph(
    name: str, value: Any, n: int, shape: Shape, graph: _core.Expression | None
) -> _core.MatrixFunction:
    """The same from a form's graph, if it has one."""
    if graph is None:
        return build_function(name, value, n, shape)
    return _core.graph_matrix(name, graph, build_careful(name, value, n, shape))


def is_native(value: object) -> bool:
    return value.native if isinstance(value, Form) else not callable(value)


class GraphForm(Form):
    """A matrix function that is an expression graph from the start."""

    _n: int

    def __init__(self, expression: _core.Expression, n: int, context: Context) -> None:
        self._graph, self._n, self._context = expression, n, context
        self.shape = expression.shape
        self._uses_time = expression.uses(OPERATIONS["time"])
        self._uses_parameters = expression.uses(OPERATIONS["parameter"])

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return build_graph(name, self, n, shape, self._graph)

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression:
        return self._graph

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        return self._graph


class Composite(Form):
    """Made of other forms and matrices, of which the first gives the context."""

    def __init__(self, *parts: Any, n: int | None = None) -> None:
        self._own_parts, self._n = list(parts), n
        self._context, self.native = context_of(parts[0]), all(map(is_native, parts))

    def _parts(self) -> list[Any]:
        return self._own_parts


class Combination(Composite):
    """A formula in its parts, which has a graph if they all have one."""

    @abc.abstractmethod
    def _terms(self, name: str, n: int, shape: Shape) -> list[tuple[str, Any, int, Shape]]:
        """Each part, with its name, its number of states and its shape."""

    @abc.abstractmethod
    def _join(self, n: int, *graphs: _core.Expression) -> _core.Expression: ...

    def _place(self, part: _core.MatrixFunction) -> _core.MatrixFunction:
        """A part as a function of this form's state, at which its recording is checked."""
        return part

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression | None:
        own: list[Check] = []
        graphs: list[Any] = [expression_of(*term[1:], own) for term in self._terms("", n, shape)]
        if None in graphs:
            return None
        joined, place = self._join(n, *graphs), self._place
        checks += [
            dataclasses.replace(c, real=place(c.real), recorded=place(c.recorded)) for c in own
        ]
        return joined

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        return self._join(n, *(final_expression(*term) for term in self._terms(name, n, shape)))

    def _give_up(self, reason: str) -> None:
        give_up(self._own_parts[0], reason)


def compiled_pointer(value: object) -> Any:
    """The ctypes function behind a `numba.cfunc`, a `LowLevelCallable` or itself; else None."""
    if isinstance(value, scipy.LowLevelCallable):
        pointer = compiled_pointer(value.function)
        if pointer is None:
            raise TypeError("a LowLevelCallable must wrap a ctypes function pointer")
        return pointer
    pointer = value if isinstance(value, np.ndarray) else getattr(value, "ctypes", value)
    return pointer if isinstance(pointer, ctypes._CFuncPtr) else None  # type: ignore[attr-defined]


class Compiled(Form):
    """A C function `void f(const double *x, double *out)` that fills `out` row by row."""

    _why_no_formula = "is a compiled callback; give it as a NumPy function"

    def __init__(self, name: str, function: object, n: int | None, shape: Shape) -> None:
        pointer = compiled_pointer(function)
        doubles = ctypes.POINTER(ctypes.c_double)
        if tuple(pointer.argtypes or ()) != (doubles, doubles) or pointer.restype is not None:
            raise TypeError(
                f"{name} must have the C signature void(double *x, double *out), got "
                f"restype={pointer.restype} and argtypes={pointer.argtypes}"
            )
        if not pointer:
            raise ValueError(f"{name} must point to a function, got a null pointer")
        self._function, self._n, self.shape = function, n, shape

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        address = ctypes.cast(compiled_pointer(self._function), ctypes.c_void_p).value
        label = f"{name}, which must write every entry of out,"
        return _core.compiled_matrix(label, *shape, address or 0, self._function)

    def __reduce__(self) -> Any:
        raise TypeError("a compiled callback cannot be pickled: its address is this process's own")
