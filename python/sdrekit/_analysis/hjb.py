"""The residual of V_S(x) = xᵀP(x)x in the Hamilton–Jacobi–Bellman equation."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgWarning

from .._plants.model import Model
from .._plants.problem import Problem, model_of
from .._settings.settings import Settings
from .._support.arrays import Array, MatrixLike
from .._support.errors import solver_error, warn
from .._support.memory import require_memory

EXACT = Settings(method="direct", tol=1e-12, feedback="corrected", cold_start="native")
TRUSTED_RESIDUAL = 1e-10


class Sampler:
    """Evaluates the HJB terms; by default by a cold solve each, so that states do not interact."""

    def __init__(
        self, model: Model, n: int, m: int, settings: Settings = EXACT, has_gains: bool = False
    ) -> None:
        model.require_autonomous()
        self.names = model.context.state_names
        self.core = settings.build(model, n, m)
        self._width = table_width(n, m) + m * n * has_gains

    def table(
        self, states: Array, tick: Callable[[int], None] | None = None
    ) -> tuple[Array, dict[int, Exception]]:
        """A row per state, for `split_table`, and the error of each row that is left NaN."""
        table = np.full((len(states), self._width), np.nan)
        errors: dict[int, Exception] = {}
        start = 0
        while start < len(states):
            error: Exception | None = None
            try:
                outcome = self.core.sample(states[start:], table[start:], tick)
            except Exception as raised:
                error = raised
            unfilled = np.flatnonzero(np.isnan(table[start:, 0]))
            if unfilled.size == 0:
                break
            row = start + int(unfilled[0])
            errors[row] = error or solver_error(outcome, x=states[row], names=self.names)
            start = row + 1
        return table, errors

    def complete_table(self, states: Array) -> Array:
        """As `table`, but the first failure is raised."""
        table = np.full((len(states), self._width), np.nan)
        outcome = self.core.sample(states, table, None)
        if not outcome.has_result:
            raise solver_error(outcome, x=states[np.isnan(table[:, 0]).argmax()], names=self.names)
        return table


def table_width(n: int, m: int) -> int:
    return 3 + 2 * (n + m)


def split_table(table: Array, n: int, trusted: float = TRUSTED_RESIDUAL) -> dict[str, Array]:
    """The named columns of a sampler's table. It warns if round-off has spoilt any P."""
    if (spoilt := table[table[:, 2] > trusted, 2]).size:
        warn(
            f"round-off keeps the Riccati residual at up to {spoilt.max():.1e} at "
            f"{spoilt.size} states",
            LinAlgWarning,
        )
    gradient, phi, inputs = np.split(table[:, 3:], [n, 2 * n], axis=1)
    corrected, plain = np.split(inputs, 2, axis=1)
    columns = {"value": table[:, 0], "residual": table[:, 1], "gradient": gradient, "phi": phi}
    return {
        name: part.copy()
        for name, part in {**columns, "corrected": corrected, "sdre": plain}.items()
    }


@dataclasses.dataclass(frozen=True)
class HjbResidual:
    """The HJB terms at one state.

    Attributes:
        value: V_S = xᵀP(x)x.
        gradient: ∇V_S = 2Px + φ.
        phi: φᵢ = xᵀ(∂P/∂xᵢ)x.
        residual: E = φᵀ((A − GP)x − ¼Gφ). The SDRE is optimal if E vanishes everywhere.
        dP: `dP[i]` = ∂P/∂xᵢ, if asked for.
    """

    value: float
    gradient: Array
    phi: Array
    residual: float
    dP: Array | None = None


def hjb_residual(problem: Problem, x: MatrixLike, *, dP: bool = False) -> HjbResidual:
    """How far V_S is from solving the HJB equation at x, from one adjoint Lyapunov solve.

    Args:
        problem: Any problem; B, Q and R may depend on the state.
        x: The state.
        dP: Also find every ∂P/∂xᵢ, by n Lyapunov solves on one Schur form.

    Raises:
        SolverError: No stabilising solution exists at x.
    """
    model = model_of(problem)
    model.require_continuous("hjb_residual")
    state = model.state("x", x)
    n, m = model.sizes(state)
    if dP:
        require_memory(float(n) ** 3, f"dP for {n:,} states")
    sampler = Sampler(model, n, m)
    row = {
        name: part[0] for name, part in split_table(sampler.complete_table(state[None]), n).items()
    }
    slopes = None
    if dP:
        slopes = np.empty((n, n, n))
        outcome = sampler.core.differentiate(state, slopes.reshape(n * n, n))
        if not outcome.has_result:
            raise solver_error(outcome, x=state, names=sampler.names)
    return HjbResidual(
        float(row["value"]), row["gradient"], row["phi"], float(row["residual"]), slopes
    )
