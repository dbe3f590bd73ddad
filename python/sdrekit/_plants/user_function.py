"""A user's Python function, which is called or recorded."""

import copy
import dataclasses
import functools
from typing import Any

from .._support import _core
from .._support.arrays import Array, as_real
from .._support.errors import format_state
from .callback import Callback, is_arithmetic_error
from .forms import (
    Fit,
    Form,
    Function,
    NoFormula,
    Shape,
    fit_matrix,
    fit_square,
    fit_symmetric,
    leaves_of,
)
from .live import Check, describe_mismatch
from .parameters import Context
from .recording.attempts import record_function
from .recording.probes import Values, find_constant_fault, find_mismatch
from .recording.record import variables
from .recording.stand_ins import StandIns
from .recording.trace import Refusal
from .recording.watch import Watch
from .signature import STATE, Call, Own, find_call

CHECKED = "recorded, and checked against the function at each step"
NEVER = "native=False"
_NATIVE_BUT = "native=True, but "
CALLED_ONCE = "a check of its recording would cost as much as calling it; native=True records it"


class RecordingError(ValueError, TypeError):
    """A function cannot be made native."""


@dataclasses.dataclass(frozen=True)
class _Recording:
    n: int
    expression: _core.Expression
    watch: Watch


class UserFunction(Form):
    """A function of the core's vector, t and the parameters.

    With `native=True` in the context it is recorded once and for all, unless it is `optional`.
    Otherwise it is called, though it offers a recording, with a check, to those who ask. A reason
    `against` rules that out.
    """

    def __init__(
        self,
        name: str,
        function: Function | Call,
        context: Context,
        fit: Fit = fit_matrix,
        own: Own = STATE,
        *,
        against: str = "",
        optional: bool = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function, got {type(function).__name__}")
        call = (
            function
            if isinstance(function, Call)
            else find_call(name, function, own, context.parameters)
        )
        self._name, self._context, self._fit = name, context, fit
        self._label = f"{name}({', '.join(call.own.names)})"
        self._call: Call | None = call
        self._uses_time, self._uses_parameters = call.takes_time, call.takes_parameters
        self.native = context.native is True and not optional
        self._against = "" if self.native else NEVER if context.native is False else against
        self._recording: _Recording | None = None
        self.refusal = ""
        """Why a recording has failed, if one has."""

    def __getstate__(self) -> dict[str, Any]:
        """A native function travels as its graph, and any other as itself."""
        if self.native and self._recording is not None:
            recording = dataclasses.replace(self._recording, watch=Watch())
            return {**vars(self), "_call": None, "_recording": recording}
        return {**vars(self), "_recording": None}

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        if self.native:
            return _core.graph_matrix(self._label, self._record(n, shape).expression, None)
        return self.build_call(shape)

    def build_call(self, shape: Shape) -> _core.MatrixFunction:
        assert self._call is not None
        return Callback(
            self._label,
            self._call.fastest,
            lambda value: self._fit(self._label, value, shape),
            self._uses_time,
            self._uses_parameters,
        ).build(shape)

    def _expression(self, n: int, shape: Shape, checks: list[Check]) -> _core.Expression | None:
        if self._against:
            return None
        try:
            recording = self._record(n, shape)
        except Refusal as refusal:
            self._fall_back(str(refusal))
            return None
        if not self.native:
            graph = _core.graph_matrix(self._label, recording.expression, None)
            forget = functools.partial(self._forget, recording)
            checks.append(
                Check(recording.watch, self.build_call(shape), graph, forget, self._give_up)
            )
        return recording.expression

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        own = self
        if not self.native and self._call is not None:
            context = dataclasses.replace(self._context, native=True)
            own = UserFunction(self._name, self._call, context, self._fit)
        try:
            return own._record(n, shape).expression
        except RecordingError as error:
            raise NoFormula(str(error).removeprefix(_NATIVE_BUT)) from None

    def _forget(self, recording: _Recording) -> None:
        if self._recording is recording:
            self._recording = None

    def _give_up(self, reason: str) -> None:
        if self.native:
            raise RecordingError(f"{_NATIVE_BUT}{self._label} cannot be recorded: {reason}")
        self._fall_back(reason)

    def _fall_back(self, reason: str) -> None:
        self._against, self.refusal = reason, f"{self._label} cannot be recorded: {reason}"

    def _record(self, n: int, shape: Shape) -> _Recording:
        recording = self._recording
        if recording is None or (recording.n, recording.expression.shape) != (n, shape):
            try:
                recording = self._recording = self._record_anew(n, shape)
            except Refusal as refusal:
                if not self.native:
                    raise
                if not refusal.is_of_size:
                    self._raise_own_fault(n, shape)
                self._give_up(str(refusal))
        assert recording is not None
        return recording

    def _record_anew(self, n: int, shape: Shape) -> _Recording:
        call = self._call
        if call is None:
            raise ValueError(f"{self._label} was recorded for another number of states than {n}")

        def run(stand_ins: StandIns) -> Any:
            trace = stand_ins.trace
            duplicate = dataclasses.replace(call, function=stand_ins(call.function))
            values = variables(trace, "parameter", call.parameters.defaults.size)
            t = variables(trace, "time", 1).item()
            return stand_ins.run(lambda: duplicate(variables(trace, "state", n), t, values))

        # The core looks at the symmetry of the values.
        fit = fit_square if self._fit is fit_symmetric else self._fit
        expression, watch = record_function(
            run, lambda nodes: fit(self._label, nodes, shape), is_strict=not self.native
        )
        if self._context.native:
            self._verify(expression, n)
            watch.settle()
        return _Recording(n, expression, watch)

    def _values_of(self, shape: Shape) -> Values:
        function = self.build_call(shape)
        return lambda x, t, values: function(x, self._context.conditions(t, values))

    def _verify(self, expression: _core.Expression, n: int) -> None:
        """No step will compare them, so seeded points do."""
        function, defaults = self._values_of(expression.shape), self._context.parameters.defaults
        if (point := find_mismatch(function, expression, n, defaults)) is not None:
            x, t, values = point
            time = f", t = {t:g}" * self._uses_time
            others = f", with the parameters {format_state(values)}" * self._uses_parameters
            raise Refusal(describe_mismatch(x, time + others))

    def _raise_own_fault(self, n: int, shape: Shape) -> None:
        """A wrong length or shape is the better message, and shows on plain numbers too."""
        defaults = self._context.parameters.defaults
        error = find_constant_fault(self._values_of(shape), n, defaults)
        if error is not None and not is_arithmetic_error(error):
            raise error from None

    def _paths(self, name: str) -> dict[str, str]:
        if self._against:
            path = f"Python: {self._against}"
        elif self._recording is None:
            path = "to be recorded at its first use"
        elif self._context.native:
            path = "native: recorded once"
        else:
            path = CHECKED
        return {self._name: path}

    def _ask(self, x: Array) -> Any:
        if self._call is None:
            return self(x)
        return self._call(x, 0.0, self._context.parameters.defaults)

    def __call__(self, x: Any, t: float = 0.0) -> Array:
        state = as_real("x", x).ravel()
        if self._call is not None:
            return as_real(self._label, self._call(state, t, self._context.parameters.defaults))
        assert self._recording is not None
        function = self._build(self._label, state.size, self._recording.expression.shape)
        return function(state, self._context.conditions(t))


def offering_recording(form: Any) -> Any:
    """The same function for a caller to whom a recording is always worth its check."""
    if not isinstance(form, UserFunction) or form.refusal or form._against in ("", NEVER):  # noqa: SLF001
        return form
    other = copy.copy(form)
    other._against = ""  # noqa: SLF001
    return other


def advise_on_cost(*forms: Any) -> str:
    """The warning for a mean Jacobian that takes very many calls; none unless one was refused."""
    leaves = (leaf for form in forms for leaf in leaves_of(form))
    refusal = next((v.refusal for v in leaves if isinstance(v, UserFunction) and v.refusal), "")
    return refusal and (
        "a step takes over 10,000 calls of the model, as happens at kinks and tables. "
        f'form="secant" takes one for each state. It is called because {refusal}'
    )
