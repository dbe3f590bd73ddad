"""A problem as the layers below the public interface use it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import _core
from .._support.arrays import Array, as_real, fit_columns, fit_vector
from .._support.memory import require_riccati_memory
from .callback import explain_state_length
from .coefficients import NAMES, Sizes, clean_coefficient, shape_of
from .forms import (
    GivenDerivative,
    build_function,
    fit_matrix,
    fit_symmetric,
    is_native,
    with_derivative,
)
from .mean_jacobian import MeanJacobian
from .perturbed import Perturbed


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """The checked parts of a `Problem`. Each user builds its own objects of the core from them."""

    A: Any
    B: Any
    Q: Any
    R: Any
    stiff: Array | None
    n: int | None
    m: int | None
    derivatives: Mapping[str, GivenDerivative]

    def __repr__(self) -> str:
        varying = [name for name in NAMES if callable(getattr(self, name))]
        kind = f"state-dependent {', '.join(varying)}" if varying else "constant"
        return f"Problem(n={self.n}, m={self.m}, {kind}{', native' if self.native else ''})"

    @property
    def native(self) -> bool:
        return not self.derivatives and all(is_native(getattr(self, name)) for name in NAMES)

    def state(self, name: str, x: object) -> Array:
        state = as_real(name, x)
        fits_columns = isinstance(self.B, np.ndarray) and self.n != state.size == self.m
        if fits_columns and callable(self.A) and state.size > 1:
            raise ValueError(
                f"{name} must have length {self.n}, as B has shape {self.B.shape}, got length "
                f"{state.size}. If B is transposed, pass B.T: a row is a state"
            )
        return fit_vector(name, state, self.n)

    def sizes(self, x: Array) -> tuple[int, int]:
        """n and m; where no matrix shows m, B is asked at x."""
        n, m = x.size, self.m
        if m is None:
            try:
                b = self.B(x.copy())
            except (IndexError, ValueError) as error:
                explain_state_length("B(x)", error, x)
                raise
            m = fit_columns("B(x)", as_real("B(x)", b, finite=False), n).shape[1]
        require_riccati_memory(n, m)
        return n, m

    def function(self, name: str, n: int, m: int) -> _core.MatrixFunction:
        value, shape = getattr(self, name), shape_of(name, n, m)
        if not callable(value):
            # Cleaned again, for a scalar weight whose size was open.
            return _core.constant(name, clean_coefficient(name, value, Sizes(n, m)))
        label = f"{name}(x)"
        function = build_function(
            label, value, n, shape, fit_symmetric if name in "QR" else fit_matrix
        )
        if name in self.derivatives:
            function = with_derivative(label, function, self.derivatives[name], n, shape)
        return function

    def plant(self, n: int, m: int) -> _core.Plant:
        a, b, q, r = (self.function(name, n, m) for name in NAMES)
        form = self.A
        while isinstance(form, Perturbed):
            form = form.base
        drift = form.build_drift(n) if isinstance(form, MeanJacobian) else None
        return _core.plant(a, b, q, r, drift)

    def at(self, x: Array) -> list[Array]:
        """A, B, Q and R at x."""
        n, m = self.sizes(x)
        return [self.function(name, n, m)(x) for name in NAMES]

    def sized_by(self, states: Array) -> "Model":
        """With n and m known. B is asked at one state after another, since it may fail at some."""
        errors = []
        for state in states:
            try:
                n, m = self.sizes(state)
            except Exception as error:
                errors.append(error)
            else:
                return dataclasses.replace(self, n=n, m=m)
        raise errors[0]
