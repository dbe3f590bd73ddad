"""A plan for a horizon."""

import dataclasses
from typing import Any

from .._support.arrays import Array


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What a predictive controller expects. Every array has a row for each stage and for the end.

    Attributes:
        t: The times.
        x: The states.
        u: The inputs, each held until the next time. The last row repeats the one before.
        K: The gains: near the plan, the best input is about `u[k] - K[k] @ (x - x[k])`.
        constraints: The values of g, if there are any.
        cost: That of the horizon, with the value of its last state.
    """

    t: Array
    x: Array
    u: Array
    K: Array
    constraints: Array | None
    cost: float

    def __repr__(self) -> str:
        return f"Plan({len(self.t) - 1} stages from t={self.t[0]:.6g}, cost={self.cost:.6g})"


def read_plan(series: dict[str, Any]) -> Plan:
    """From the core's description."""
    n, m = series["target"].shape[1], series["feedforward"].shape[1]
    z, margins = series["z"], series["constraints"]
    gains = series["K"].reshape(len(z), m, -1)
    return Plan(
        series["t"],
        z[:, :n].copy(),
        z[:, -m:].copy(),
        gains,
        margins if margins.size else None,
        series["cost"],
    )
