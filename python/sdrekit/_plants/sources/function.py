"""A plant that is given as f(x, u): how f is called, and the sizes that it takes."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.arrays import as_indices, as_list
from ..callback import is_arithmetic_error
from ..coefficients import Sizes
from ..forms import Form, Function, compiled_pointer, fit_column
from ..parameters import Context
from ..recording.probes import quietly, trial_points
from ..signature import (
    STATE,
    Call,
    Flattening,
    find_call,
    is_mixed,
    parts_of,
    signature_of,
    state_and_input,
)
from ..user_function import CALLED_ONCE, UserFunction
from .casadi_function import CasadiFunction, is_casadi
from .signs import keep_signs

# Sizes that nothing shows are sought up to these.
_MOST_STATES, _MOST_INPUTS = 64, 16


def _takes_input(f: Function, context: Context) -> bool:
    try:
        listed = list(signature_of(f).parameters.values())
    except (ValueError, TypeError):  # a built-in may have none
        return True
    names = [p.name for p in listed if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
    if names[:1] in (["t"], ["time"]):
        raise TypeError(
            f"f must take the state first, as f(x, u) or f(x, u, t), got f({', '.join(names)}). "
            "Pass lambda x, u: f(0, x, u), or lambda x, u, t: f(t, x, u) if it depends on time"
        )
    is_open = any(p.kind is p.VAR_POSITIONAL for p in listed)
    return is_open or (len(names) > 1 and names[1] not in ("t", *context.parameters.places))


@dataclasses.dataclass(frozen=True)
class _KeepingSigns:
    """For a map, which may return −q for q."""

    function: Function
    starts: tuple[int, ...]

    def __call__(self, x: Any, *args: Any, **options: Any) -> Any:
        before = np.array(x)
        return keep_signs(before, np.ravel(self.function(x, *args, **options)), self.starts)


def _try_sizes(call: Call, n: int, m: int) -> Any:
    """What f returns for vectors of these lengths; None if it has no value at the trial states."""
    trial = dataclasses.replace(call, own=state_and_input(n) if m else STATE)
    for joint, is_last in zip(trial_points(n + m), (False, True), strict=True):
        try:
            with quietly():
                return trial(joint, 0.0, call.parameters.defaults)
        except Exception as error:
            if not is_arithmetic_error(error) and is_last:
                raise
    return None


def _find_sizes(call: Call, given: Sizes) -> tuple[int, int, Any]:
    """The smallest for which f returns a rate per state, and what it returns."""
    states = range(1, _MOST_STATES + 1) if given.n is None else [given.n]
    inputs = range(1, _MOST_INPUTS + 1) if given.m is None else [given.m]
    is_known, cause, counts = None not in given, None, set()
    fault = "returns one rate per state for none of the sizes that were tried"
    for n, m in itertools.product(states, inputs):
        try:
            value = _try_sizes(call, n, m)
        except Exception as error:
            value, cause = None, cause or error
        else:
            fault = "has no value at the points that were tried" if value is None else fault
        count = None if value is None else sum(map(np.size, parts_of(value)))
        if is_known or count == n:
            return n, m, value
        counts.add(count)
    if isinstance(cause, NameError | AttributeError):
        raise cause
    if given.n is not None and len(counts := counts - {None}) == 1:
        raise ValueError(
            f"f must return one rate for each of the {given.n} states and nothing else, "
            f"got {counts.pop()} numbers"
        )
    unknown = " and ".join(
        name for name, size in (("n=", given.n), ("m=", given.m)) if size is None
    )
    raise ValueError(
        f"f {fault}, so pass {unknown} for the numbers of states and inputs"
    ) from cause


def bind_rate(
    f: Any, given: Sizes, context: Context, form: str, signed: object = ()
) -> tuple[Form, int, int]:
    """f as a function of the vector (x, u), with n and m. Without an input, m is 0.

    `signed` are the quaternions of a map.
    """
    if is_casadi(f):
        source = CasadiFunction("f", f, context, may_take_input=True)
        source.require_sizes(given)
        starts = as_quaternions(signed, source.n, context.state_names)
        return source.build(starts), source.n, source.m
    if not callable(f) or compiled_pointer(f) is not None:
        raise TypeError(f"f must be a Python or CasADi function, got {type(f).__name__}")
    has_input = _takes_input(f, context)
    call = find_call("f", f, state_and_input(0) if has_input else STATE, context.parameters)
    n, m, value = _find_sizes(call, given if has_input else Sizes(given.n, 0))
    if is_mixed(value):
        call = dataclasses.replace(call, function=Flattening(f))
    if starts := as_quaternions(signed, n, context.state_names):
        call = dataclasses.replace(call, function=_KeepingSigns(call.function, starts))
    call = dataclasses.replace(call, own=state_and_input(n) if m else STATE)
    against = "form='secant' is for a function that is called; native=True records it"
    return UserFunction("f", call, context, fit_column, against=against * (form == "secant")), n, m


def bind_jacobian(jacobian: Any, n: int, m: int, context: Context) -> Form | None:
    """∂f/∂x as a function of the vector (x, u). A native f has its own."""
    if jacobian is None or context.native:
        return None
    if not callable(jacobian) or compiled_pointer(jacobian) is not None:
        raise TypeError(f"jacobian must be a Python function, got {type(jacobian).__name__}")
    call = find_call("jacobian", jacobian, state_and_input(n) if m else STATE, context.parameters)
    return UserFunction("jacobian", call, context, against=CALLED_ONCE)


def as_quaternions(given: object, n: int, names: Sequence[str] | None) -> tuple[int, ...]:
    starts = sorted(as_indices("quaternions", [] if given is None else as_list(given), n, names))
    if any(later < start + 4 for start, later in itertools.pairwise([*starts, n])):
        raise ValueError(
            "quaternions must give the index of each first entry w, with four states (w, x, y, z) "
            f"of its own among the {n}, got {given!r}"
        )
    return tuple(starts)
