"""Gives each function of a problem its time and parameters, and decides whether it is recorded."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._support.arrays import as_real
from .factorised import Factorised
from .forms import (
    Compiled,
    Fit,
    Form,
    Function,
    compiled_pointer,
    context_of,
    fit_column,
    fit_matrix,
    fit_symmetric,
    uses_parameters,
    uses_time,
)
from .matrix_sum import MatrixSum, with_factors
from .parameters import Context
from .signature import STATE, Call
from .user_function import CALLED_ONCE, UserFunction


def shared_context(given: Mapping[str, Any], context: Context) -> Context:
    """An A that comes from another problem brings its parameters."""
    own = context_of(given["A"]).parameters
    if not uses_parameters(given["A"]) or own is context.parameters:
        return context
    if context.parameters.places:
        raise ValueError("A comes from a problem with parameters of its own, so give no others")
    return dataclasses.replace(context, parameters=own)


def bind(name: str, value: Any, a: object, context: Context) -> Any:
    """One of A, B, Q and R as a matrix or a form, in a problem whose A is `a`."""
    fit = fit_symmetric if name in "QR" else fit_matrix
    if isinstance(value, MatrixSum):
        return with_factors(
            value,
            lambda j, factor: (
                factor
                if isinstance(factor, Form)
                else UserFunction(f"term {j} of {name}", factor, context, against=CALLED_ONCE)
            ),
        )
    if isinstance(value, Form):
        if not uses_parameters(value) or context_of(value).parameters is context.parameters:
            return value
        # It is another problem's, and keeps the values that it has there.
        call = Call(value, STATE, context.parameters, ("t",) if uses_time(value) else ())
        return UserFunction(
            name, call, context, fit, against="it is another problem's", optional=True
        )
    if not callable(value):
        return value
    # The form about a target differentiates B along with f.
    is_differentiated = name == "B" and isinstance(a, Factorised) and not a.is_secant
    return UserFunction(name, value, context, fit, against="" if is_differentiated else CALLED_ONCE)


def bind_matrix(name: str, value: Any, context: Context, fit: Fit) -> Any:
    """A matrix beside A, B, Q and R: an array of its own, or a function of x as they take it."""
    if compiled_pointer(value) is not None:
        raise TypeError(f"{name} must be a matrix or a Python function, got a compiled callback")
    if not callable(value):
        return as_real(name, value)
    return UserFunction(name, value, context, fit, against=CALLED_ONCE)


def bind_dynamics(
    f: Function, jacobian: Function | None, form: str, n: int | None, context: Context
) -> Factorised:
    def prepare(name: str, function: Any, columns: int | None, **options: Any) -> Form:
        if compiled_pointer(function) is None:
            return UserFunction(name, function, context, **options)
        if n is None:
            raise ValueError(f"{name} is compiled, so pass the number of states as n=")
        return Compiled(name, function, n, (n, columns or n))

    asked = "form='secant'" if form == "secant" else "" if jacobian is None else "jacobian="
    against = asked and f"{asked} is for a function that is called; native=True records it"
    drift = prepare("f", f, 1, fit=fit_column, against=against)
    if jacobian is None or (context.native and isinstance(drift, UserFunction)):
        return Factorised(drift, n, context, form)
    slopes = prepare("jacobian", jacobian, None, against=CALLED_ONCE)
    return Factorised(drift, n, context, form, slopes)
