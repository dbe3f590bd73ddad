"""A SymPy matrix as a form: a graph, or else a Python function."""

import dataclasses
import functools
from typing import Any

import numpy as np
import sympy

from ..._support import _core
from ..._support.arrays import Array
from ..callback import Callback
from ..forms import Form, GraphForm, NoFormula, Shape
from ..parameters import Context
from ..recording.kinds import TRUTH
from ..recording.record import include, record, variables
from ..recording.scalars import Traced, apply, retyped, where
from ..recording.trace import Refusal, Trace
from ..user_function import RecordingError
from .singularities import Limits, usual_states
from .sympy_graph import translate

# With a denominator this small a part of its usual size, or of its size at the origin,
# cancellation may cost more than a few digits.
_OF_USUAL, _OF_ORIGIN = 0.05, 2e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Formulas:
    """A matrix of expressions, and the meaning of each of its symbols."""

    entries: list[Any]
    """Row by row."""
    shape: Shape
    states: list[Any]
    time: Any
    parameters: dict[Any, str]
    context: Context

    def others(self, t: Any, values: Any) -> dict[Any, Any]:
        """The value of each symbol that is no state."""
        named = {
            s: self.context.parameters.pick(name, values) for s, name in self.parameters.items()
        }
        return named if self.time is None else {self.time: t, **named}

    def trace(self, trace: Trace) -> Any:
        values = variables(trace, "parameter", self.context.parameters.defaults.size)
        meanings = self.others(variables(trace, "time", 1)[0], values)
        meanings |= zip(self.states, variables(trace, "state", len(self.states)), strict=True)
        return np.array(translate(trace, self.entries, meanings), object).reshape(self.shape)

    def with_real_symbols(self) -> tuple[list[Any], list[Any]]:
        """The entries, and new symbols for the states and the others. It walks the whole tree."""
        given = [*self.states, *self.others(0.0, self.context.parameters.defaults)]
        symbols = [sympy.Symbol(f"x{i}_", real=True) for i in range(len(given))]
        change = dict(zip(given, symbols, strict=True))
        return [entry.xreplace(change) for entry in self.entries], symbols


class _Lambdified(Form):
    """For functions that the core lacks."""

    native = False

    def __init__(self, formulas: Formulas, reason: str) -> None:
        self._formulas, self._reason, self._n = formulas, reason, len(formulas.states)
        self.shape, self._context = formulas.shape, formulas.context
        self._uses_time = formulas.time is not None
        self._uses_parameters = bool(formulas.parameters)
        self._why_no_formula = f"cannot be recorded: {reason}"

    def __reduce__(self) -> Any:
        return type(self), (self._formulas, self._reason)

    @functools.cached_property
    def _evaluators(self) -> tuple[Any, Any, Limits]:
        """The entries and their denominators in double precision, and their limits."""
        entries, symbols = self._formulas.with_real_symbols()
        powers = set().union(*(entry.atoms(sympy.Pow) for entry in entries))
        states = symbols[: len(self._formulas.states)]
        bases = [p.base for p in powers if p.exp.is_negative and p.base.has(*states)]
        fast, denominators = (
            sympy.lambdify(symbols, part, ["math", "mpmath"], cse=True) for part in (entries, bases)
        )
        return fast, denominators, Limits(entries, symbols)

    def _value(self, x: Array, t: float, values: Array) -> Array:
        fast, denominators, limits = self._evaluators
        others = list(self._formulas.others(t, values).values())
        try:
            if min(map(abs, denominators(*x.tolist(), *others)), default=1.0) < _OF_USUAL:
                return limits(x, others)
            return np.array(fast(*x.tolist(), *others), np.float64)
        except ZeroDivisionError:
            return limits(x, others)
        except (ValueError, OverflowError, TypeError):  # the core names the place
            return np.full(len(self._formulas.entries), np.nan)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        def value(*point: Any) -> Array:
            return self._value(*point).reshape(shape)

        return Callback(name, value, takes_time=self._uses_time).build(shape)

    def _paths(self, name: str) -> dict[str, str]:
        return {name: f"Python: {self._reason}"}


class _SymbolicGraph(GraphForm):
    """Near a singularity that may be removable, the graph gives NaN and mpmath takes over."""

    def __init__(self, formulas: Formulas, plain: _core.Expression) -> None:
        super().__init__(plain, len(formulas.states), formulas.context)
        self._formulas, self._plain = formulas, plain
        self._is_near: _core.Expression | None = None
        self._has_gap_at_origin = False
        if (denominators := plain.denominators()).shape[0]:
            is_near = self._is_near = record(functools.partial(self._trace_nearness, denominators))

            def with_gaps(trace: Trace) -> Any:
                is_in_gap = retyped(include(trace, is_near).item(), TRUTH)  # so it is no switch
                return include(trace, plain) * where(is_in_gap, np.nan, 1.0)

            self._graph = record(with_gaps)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_limits"}

    @functools.cached_property
    def _limits(self) -> Limits:
        return Limits(*self._formulas.with_real_symbols())

    def _trace_nearness(self, denominators: _core.Expression, trace: Trace) -> list[Any]:
        at_origin = include(trace, denominators, np.zeros(self._n)).ravel()
        bounds = [_OF_ORIGIN * size for size in at_origin]
        for k, bound in self._bounds_of_vanishing(denominators).items():
            bounds[k] = bound
        is_near: Any = 0.0
        for bound, value in zip(bounds, include(trace, denominators).ravel(), strict=True):
            if isinstance(value, Traced):
                is_near = is_near + apply("is_pivot", bound, value)
        return [is_near]

    def _bounds_of_vanishing(self, denominators: _core.Expression) -> dict[int, float]:
        """For the denominators that are 0 at the origin. That of a true pole is 0."""

        def sizes_at(x: Array) -> Array:
            defaults = self._context.parameters.defaults
            return np.abs(_core.evaluate(denominators, x, 0.0, defaults).ravel())

        vanishing = np.flatnonzero(~(sizes_at(np.zeros(self._n)) > 0)).tolist()
        if not vanishing:
            return {}
        entries, symbols = self._formulas.with_real_symbols()
        others = list(self._formulas.others(0.0, self._context.parameters.defaults).values())
        nominal = dict(zip(symbols[self._n :], others, strict=True))
        usual = usual_states([entry.xreplace(nominal) for entry in entries], symbols[: self._n])
        generic = usual * np.random.default_rng(0).uniform(0.3, 0.6, self._n)
        moves = np.array([sizes_at(generic * (1 + 0.1 * unit)) for unit in np.eye(self._n)])
        bounds = {}
        for k in vanishing:
            on_gap = np.where(moves[:, k] != sizes_at(generic)[k], 0.0, generic)
            is_removable = np.isfinite(self._limits(on_gap, others)).all()
            bounds[k] = _OF_USUAL * float(np.fmax(1.0, sizes_at(usual)[k])) if is_removable else 0.0
        self._has_gap_at_origin = any(bounds.values())
        return bounds

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        if self._has_gap_at_origin:
            raise NoFormula(f"{name} is 0/0 at the origin, where only SymPy finds its limit")
        return self._plain

    def _build_careful(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction | None:
        if (is_near := self._is_near) is None:
            return None

        def value(x: Array, t: float, values: Array) -> Array:
            if not _core.evaluate(is_near, x, t, values).item():
                return np.full(shape, np.nan)
            return self._limits(x, list(self._formulas.others(t, values).values())).reshape(shape)

        return Callback(name, value).build(shape)

    def _paths(self, name: str) -> dict[str, str]:
        gap = ", but for Python near the 0/0 at the origin" if self._has_gap_at_origin else ""
        return {name: f"native{gap}"}


def symbolic_form(name: str, formulas: Formulas) -> Form:
    try:
        return _SymbolicGraph(formulas, record(formulas.trace))
    except Refusal as refusal:
        if formulas.context.native or refusal.is_of_size:
            raise RecordingError(f"{name} cannot be made native: {refusal.reason}") from None
        return _Lambdified(formulas, refusal.reason)
