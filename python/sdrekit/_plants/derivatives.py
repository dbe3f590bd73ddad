"""A user's own derivative of a matrix function."""

from .._support import _core
from .._support.arrays import Array, as_real
from .._support.errors import warn
from .callback import Callback
from .forms import Function, Shape
from .parameters import Context
from .signature import STATE, find_call


class GivenDerivative:
    """`function(x)[i]` is ∂M/∂xᵢ. It is compared with M at the first call."""

    def __init__(self, name: str, function: Function, context: Context) -> None:
        self.call = find_call(f"the derivative of {name}", function, STATE, context.parameters)
        self.context, self.is_compared = context, False


def _fit_slopes(name: str, value: object, n: int, shape: Shape) -> Array:
    array = as_real(name, value, finite=False)
    expected = (n, *shape)
    if [k for k in array.shape if k > 1] != [k for k in expected if k > 1]:
        raise ValueError(
            f"{name} must have shape {expected}, with [i] the derivative by x[i], got {array.shape}"
        )
    return array.reshape(n, -1).T


def with_derivative(
    name: str, function: _core.MatrixFunction, derivative: GivenDerivative, n: int, shape: Shape
) -> _core.MatrixFunction:
    label = f"the derivative of {name}"

    def slopes(x: Array, t: float, values: Array) -> Array:
        table = _fit_slopes(label, derivative.call(x.copy(), t, values), n, shape)
        if not derivative.is_compared:
            derivative.is_compared = True
            if fault := function.find_wrong_slope(
                x, derivative.context.conditions(t, values), table
            ):
                warn(f"derivatives does not match {name}: {fault}. Correct it, or leave it out")
        return table

    return _core.differentiable(function, Callback(label, slopes).build((shape[0] * shape[1], n)))
