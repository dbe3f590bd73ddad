"""Plants from python-control."""

import dataclasses
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.errors import format_place, format_state, import_extra
from .factorised import Factorised
from .forms import fit_column
from .parameters import Context
from .signature import STATE, Call
from .user_function import UserFunction


@dataclasses.dataclass(frozen=True)
class _AffineParts:
    """f and B of a system whose ẋ or x⁺ is f(x) + B(x)u."""

    system: Any

    def rate(self, x: Array, u: Array, t: float = 0.0, /, **parameters: Any) -> Array:
        rate = self.system.dynamics(t, x.copy(), u.copy(), parameters or None)
        return np.array(rate, np.float64).ravel()

    def drift(self, x: Array, /, **parameters: Any) -> Array:
        return self.rate(x, np.zeros(self.system.ninputs), **parameters)

    def input_matrix(self, x: Array, /, **parameters: Any) -> Array:
        drift = self.drift(x, **parameters)
        units = np.eye(self.system.ninputs)
        return np.column_stack([self.rate(x, u, **parameters) - drift for u in units])

    def require_affine(self, parameters: dict[str, Any]) -> None:
        rng = np.random.default_rng(0)
        for reach in (0.01, 0.3, 1.0):
            x = rng.uniform(-reach, reach, self.system.nstates)
            drift, b = self.drift(x, **parameters), self.input_matrix(x, **parameters)
            for effort in (0.1, -1.0, 3.0, -30.0, 1e4):
                u = effort * rng.uniform(0.5, 1.0, self.system.ninputs)
                slack = (
                    1e-9 * (np.abs(drift) + np.abs(b) @ np.abs(u)) * max(1.0, 1e-3 * abs(effort))
                )
                if np.any(np.abs(self.rate(x, u, **parameters) - drift - b @ u) > slack):
                    raise ValueError(
                        f"system must be affine in u, ẋ = f(x) + B(x)u, but is not "
                        f"{format_place(x)}, u = {format_state(u)}. Express saturation by limits=, "
                        "or make u a state and its rate the input"
                    )
                later = self.rate(x, u, abs(effort) * 1.234, **parameters)
                if np.any(np.abs(later - drift - b @ u) > slack):
                    raise ValueError(
                        "system must not depend on time; pass such terms as disturbance=, or give "
                        "f(x, t) to Problem.from_dynamics"
                    )


def parts_of_system(system: Any, context: Context) -> tuple[Any, Any]:
    """A and B."""
    control = import_extra("control", "control")
    if not isinstance(system, control.NonlinearIOSystem):
        raise TypeError(f"system must be a StateSpace or an nlsys, got {type(system).__name__}")
    if not system.nstates or not system.ninputs:
        raise ValueError(
            f"system must declare its states and inputs, got states={system.nstates} and "
            f"inputs={system.ninputs}"
        )
    if isinstance(system, control.StateSpace):
        return system.A, system.B
    parts, layout = _AffineParts(system), context.parameters
    parts.require_affine({name: layout.pick(name, layout.defaults) for name in layout.places})
    drift, b = (
        Call(f, STATE, layout, tuple(layout.places)) for f in (parts.drift, parts.input_matrix)
    )
    return (
        Factorised(UserFunction("f", drift, context, fit_column), system.nstates, context),
        UserFunction("B", b, context),
    )
