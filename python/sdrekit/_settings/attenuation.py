"""The option of H∞ control."""

import dataclasses
from typing import Any, Self

from .._plants.binding import bind_matrix
from .._plants.forms import ask, build_function, fit_matrix
from .._plants.model import Model
from .._support.arrays import Array, as_positive, as_real, fit_columns
from .._support.errors import warn


@dataclasses.dataclass(frozen=True, eq=False)
class Attenuation:
    """H has one column per disturbance. Of a function, only a state can tell how many."""

    H: Any
    gamma: float
    columns: int | None = None

    @classmethod
    def checked(cls, given: object, model: Model) -> Self:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise TypeError(f"attenuation must be a pair (H, gamma), got {type(given).__name__}")
        matrix = bind_matrix("H", given[0], model.context, fit_matrix)
        gamma = as_positive("gamma, in attenuation=(H, gamma),", given[1])
        if model.had_mass:
            warn(
                "linearised() has divided the plant by its mass E, so H adds to ẋ and not to Eẋ. "
                "For the same disturbance as in the full problem, pass E⁻¹H"
            )
        if callable(matrix) or model.n is None:
            return cls(matrix, gamma)
        return cls(matrix, gamma, fit_columns("H", matrix, model.n).shape[1])

    def sized(self, x: Array) -> Self:
        name, value = ("H(x)", ask(self.H, x.copy())) if callable(self.H) else ("H", self.H)
        matrix = fit_columns(name, as_real(name, value, finite=False), x.size)
        return dataclasses.replace(self, columns=matrix.shape[1])

    def build(self, n: int) -> dict[str, object]:
        """The core's options."""
        assert self.columns is not None
        return {
            "disturbance": build_function("H", self.H, n, (n, self.columns)),
            "gamma": self.gamma,
        }
