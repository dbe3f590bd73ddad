"""A CasADi function as a graph, or else as a function that is called."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from ..._support.arrays import Array
from ..coefficients import Sizes
from ..forms import Form, GraphForm, fit_column
from ..parameters import Context
from ..recording.record import record, variables
from ..recording.scalars import where
from ..recording.trace import Refusal, Trace
from ..signature import STATE, Call
from ..user_function import RecordingError, UserFunction
from .signs import keep_signs

_CIRCULAR = "sin cos tan sinh cosh tanh"
_AS_IN_NUMPY = f"exp expm1 log log1p sqrt floor ceil sign fabs {_CIRCULAR}"
_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _CIRCULAR.split()},
    "assign": np.positive,
    "neg": np.negative,
    "sq": np.square,
    "twice": lambda a: a + a,
    "inv": np.reciprocal,
    "erf": scipy.special.erf,
    "not": np.logical_not,
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide},
    **{"pow": np.power, "constpow": np.power, "atan2": np.arctan2, "hypot": np.hypot},
    **{"fmin": np.minimum, "fmax": np.maximum, "fmod": np.fmod, "copysign": np.copysign},
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal},
    **{"and": np.logical_and, "or": np.logical_or},
    "if_else_zero": lambda condition, a: where(condition, a, 0.0),
}


def is_casadi(value: object) -> bool:
    return "casadi" in sys.modules and isinstance(value, sys.modules["casadi"].Function)


def _run_instructions(function: Any, arguments: list[Any], trace: Trace) -> list[Any]:
    """The first result of a function in scalar form, from the entries of its arguments."""
    casadi = sys.modules["casadi"]
    names = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name[:3] == "OP_"}
    places = function.sparsity_out(0).find()
    work: list[Any] = [0.0] * function.sz_w()
    result: list[Any] = [0.0] * function.numel_out(0)
    for k in range(function.n_instructions()):
        name = names[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            if targets[0] == 0:
                result[places[targets[1]]] = work[sources[0]]
        elif name == "input":
            work[targets[0]] = arguments[sources[0]][sources[1]]
        elif name == "const":
            work[targets[0]] = function.instruction_constant(k)
        elif rule := _RULES.get(name):
            work[targets[0]] = 1.0 * rule(*(work[source] for source in sources))
        else:
            trace.refuse(f"it has CasADi's operation {name}")
    return result


def _call_numerically(
    function: Any,
    cuts: list[int],
    names: list[str],
    signed: tuple[int, ...],
    joint: Array,
    /,
    **extras: Any,
) -> Any:
    value = function.call([*np.split(joint, cuts), *(extras[name] for name in names)])[0]
    return keep_signs(joint, value.full().ravel(), signed)


class CasadiFunction:
    """Its arguments are x, perhaps u, and then any that are named `t` or as declared parameters."""

    def __init__(self, name: str, function: Any, context: Context, *, may_take_input: bool) -> None:
        self._name, self._function, self._context = name, function, context
        known, later = ("t", *context.parameters.places), function.name_in()[1:]
        has_input = may_take_input and bool(later) and later[0] not in known
        self._extras: list[str] = later[has_input:]
        count = function.n_in()
        if (
            not count
            or not function.n_out()
            or not all(function.sparsity_in(k).is_dense() for k in range(count))
        ):
            raise ValueError(f"{name} must have dense arguments and a result, got {function}")
        if unknown := [extra for extra in self._extras if extra not in known]:
            raise TypeError(
                f"{name} has the argument {unknown[0]!r}. Name it t if it is the time, or declare "
                "it in parameters="
            )
        for extra in self._extras:
            size = np.size(self._pick(extra, 0.0, context.parameters.defaults))
            if size != function.numel_in(extra):
                raise ValueError(
                    f"{name} takes {function.numel_in(extra)} numbers for {extra}, got {size}"
                )
        self.n: int = function.numel_in(0)
        self.m: int = function.numel_in(1) if has_input else 0
        self._cuts = [self.n] * has_input

    def require_sizes(self, given: Sizes) -> None:
        rates = self._function.numel_out(0)
        if (
            rates != self.n
            or given.n not in (None, self.n)
            or (self.m and given.m not in (None, self.m))
        ):
            raise ValueError(
                f"f takes {self.n} states and {self.m} inputs and returns {rates} rates, which "
                "must fit each other, Q, R and any names"
            )

    def _pick(self, name: str, t: Any, values: Any) -> Any:
        layout = self._context.parameters
        return layout.pick(name, values) if name in layout.places else t

    def _trace(self, signed: tuple[int, ...], trace: Trace) -> Any:
        try:
            scalar = self._function.expand()
        except RuntimeError:
            trace.refuse("CasADi cannot expand it into scalar operations")
        joint = variables(trace, "state", self.n + self.m)
        values = variables(trace, "parameter", self._context.parameters.defaults.size)
        extras = (self._pick(name, variables(trace, "time", 1)[0], values) for name in self._extras)
        own = [joint[: self.n], joint[self.n :]][: 1 + len(self._cuts)]
        rate = _run_instructions(scalar, [*own, *(np.ravel(v, "F") for v in extras)], trace)
        return keep_signs(joint, rate, signed)

    def build(self, signed: tuple[int, ...] = ()) -> Form:
        """A function of the vector (x, u). `signed` are the quaternions of a map."""
        try:
            return GraphForm(
                record(functools.partial(self._trace, signed)), self.n + self.m, self._context
            )
        except Refusal as refusal:
            if self._context.native:
                raise RecordingError(
                    f"{self._name} cannot be made native: {refusal.reason}"
                ) from None
            reason = refusal.reason
        function = functools.partial(
            _call_numerically, self._function, self._cuts, self._extras, signed
        )
        call = Call(function, STATE, self._context.parameters, tuple(self._extras))
        return UserFunction(self._name, call, self._context, fit_column, against=reason)
