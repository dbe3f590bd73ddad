"""A(x) from f(x)."""

import numpy as np

from .._support import _core
from .._support.arrays import Array
from .._support.errors import warn
from .forms import (
    Compiled,
    Form,
    Function,
    Shape,
    build_function,
    fit_column,
    is_native,
)


class MeanJacobian(Form):
    """A(x) = ∫₀¹ Df(s·x) ds. A Jacobian that is a form is exact; any other is compared with f."""

    def __init__(self, drift: Function, jacobian: Function | None, n: int | None) -> None:
        self._drift, self._jacobian = drift, jacobian
        self.shape = None if n is None else (n, n)
        self.native = is_native(drift) and is_native(jacobian)
        self._is_checked = self._jacobian_is_wrong = False
        if n is not None:
            self._build("A(x)", n, (n, n))

    def build_drift(self, n: int) -> _core.MatrixFunction:
        """f, with its Jacobian as its derivative where that is given."""
        drift, jacobian = self._build_parts(n)
        return drift if jacobian is None else _core.differentiable(drift, jacobian)

    def _build_parts(self, n: int) -> tuple[_core.MatrixFunction, _core.MatrixFunction | None]:
        drift = build_function("f(x)", self._drift, n, (n, 1), fit_column)
        if self._jacobian is None:
            return drift, None
        return drift, build_function("jacobian(x)", self._jacobian, n, (n, n))

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        drift, jacobian = self._build_parts(n)
        origin = np.zeros(n)
        if (at_origin := drift(origin).ravel()).any():
            # Round-off in f is tiny beside the change of its own row over a difference step.
            is_noise = np.abs(at_origin) <= 1e-10 * drift.variation(n).ravel()
            if not is_noise.all():
                slope = np.abs(_core.mean_jacobian(drift, jacobian, True)(origin)).max()
                require_equilibrium(at_origin, slope, quietly=self._is_checked)
        is_exact = isinstance(self._jacobian, Form) and not isinstance(self._jacobian, Compiled)
        if jacobian is not None and not is_exact and not self._is_checked:
            jacobian(origin)  # a fault of its own is the better message
            if fault := _core.check_jacobian(drift, jacobian):
                self._jacobian_is_wrong = True
                warn(fault)
        self._is_checked = True
        return _core.mean_jacobian(drift, jacobian, self._jacobian_is_wrong)

    def _states(self) -> int | None:
        return self.shape[0] if self.shape else None


def require_equilibrium(at_origin: Array, slope: float, *, quietly: bool = False) -> None:
    """An f(0) that could be round-off in other units is only warned about."""
    if not at_origin.any():
        return
    message = (
        f"f(0) must be 0 for A(x)x = f(x) to hold, got f(0) = {at_origin}. Write the model "
        "about an equilibrium (x*, u*), as f(x* + x) + B u*; any other set-point is then "
        "reached by passing setpoint= to simulate or Controller"
    )
    if np.abs(at_origin).max() > 1e-13 * max(1.0, slope):
        raise ValueError(message)
    if not quietly:
        warn(message)
