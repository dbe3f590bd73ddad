"""The algebraic Riccati equation, in both kinds of time."""

from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_real,
    as_square,
    as_tolerance,
    as_weight,
    fit_columns,
)
from .._support.errors import solver_error
from .._support.memory import require_riccati_memory
from .batches import order_of, report_remarks, stack_batch
from .low_rank import TOLERANCE, LowRank, LowRankSolution, expand, solve_low_rank
from .poles import closed_loop_poles


class CareSolution:
    """The stabilising solution of a Riccati equation. Batch axes come first in every field.

    Attributes:
        P: The solution.
        K: The gain, with u = −Kx.
        residual: ‖AᵀP + PA − PGP + Q‖ / (2‖AᵀP‖ + ‖PGP‖ + ‖Q‖) in Frobenius norms, G = BR⁻¹Bᵀ.
    """

    def __init__(self, P: Array, K: Array, plant: Array, residual: Any) -> None:
        self.P = P
        self.K = K
        self.residual: float = residual
        self._plant, self._gain = plant, K.copy()

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The closed-loop eigenvalues, computed on first use and sorted by real part."""
        return closed_loop_poles(self._plant, self._gain)

    def __repr__(self) -> str:
        worst = np.max(self.residual)
        return f"{type(self).__name__}(P: {self.P.shape}, K: {self.K.shape}, residual={worst:.1e})"


class DareSolution(CareSolution):
    """The same in discrete time, where the poles lie inside the unit circle.

    Attributes:
        residual: ‖defect‖ / (‖AᵀPA‖ + ‖EᵀPE‖ + ‖quadratic term‖ + ‖Q‖) in Frobenius norms.
    """

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The closed-loop eigenvalues, computed on first use and sorted by real part."""
        return 1 + closed_loop_poles(self._plant, self._gain)  # it holds A − I


def _clean_arguments(given: dict[str, object], is_discrete: bool) -> dict[str, Array]:
    advice = "" if is_discrete else ". With few outputs, give Q as LowRank(C)"
    require_riccati_memory(order_of(given["A"]), 1, advice)
    a = as_square("A", given["A"], stacked=True)
    n = a.shape[-1]
    b = fit_columns("B", as_real("B", given["B"]), n, stacked=True)
    m = b.shape[-1]
    require_riccati_memory(n, m)
    clean = {"A": a, "B": b}
    for name, order in (("Q", n), ("R", m)):
        clean[name] = as_weight(name, given[name], order, stacked=True)
    if given["S"] is not None:
        clean["S"] = fit_columns("S", as_real("S", given["S"]), n, m, stacked=True)
    for name in ("E", "guess"):
        if given[name] is not None:
            clean[name] = as_square(name, given[name], n, stacked=True)
    return clean


@overload
def care(
    A: MatrixLike,
    B: MatrixLike,
    Q: LowRank,
    R: MatrixLike,
    *,
    E: MatrixLike | None = None,
    tol: float | None = None,
) -> LowRankSolution: ...
@overload
def care(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    *,
    S: MatrixLike | None = None,
    E: MatrixLike | None = None,
    guess: MatrixLike | None = None,
) -> CareSolution: ...
def care(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike | LowRank,
    R: MatrixLike,
    *,
    S: MatrixLike | None = None,
    E: MatrixLike | None = None,
    guess: MatrixLike | None = None,
    tol: float | None = None,
) -> CareSolution | LowRankSolution:
    """Solve AᵀPE + EᵀPA − (EᵀPB + S)R⁻¹(BᵀPE + Sᵀ) + Q = 0 for the stabilising P.

    The equation is balanced, solved, refined by Newton steps and its closed loop verified.
    Leading axes of any argument are batch axes.

    Args:
        A: n×n.
        B: n×m, or one axis for a single input.
        Q: Symmetric, possibly indefinite; a scalar is that multiple of I. With `LowRank(C)`, A,
            B and E stay sparse, and there are no batch axes, `S` or `guess`.
        R: Symmetric and invertible; a scalar is that multiple of I. It may be indefinite, as in
            a game or H∞, unless Q is `LowRank`.
        S: The n×m cross term; zero by default.
        E: A nonsingular descriptor matrix; I by default.
        guess: A first guess of P. It need not stabilise.
        tol: For a `LowRank` Q alone: the relative residual, and about the relative error of K. It
            is 1e-10 by default.

    Returns:
        `P`, `K`, `poles` and `residual`; or for a low-rank Q, `Z`, `K`, `residual` and `status`.

    Raises:
        SolverError: There is no stabilising solution; `reason` says why.

    Warns:
        scipy.linalg.LinAlgWarning: The componentwise relative residual stays
            above 1e-10; K has under six correct digits; or the poles lie on the imaginary axis
            to within round-off.
    """
    if isinstance(Q, LowRank):
        if S is not None or guess is not None:
            raise ValueError("S and guess need a dense Q; with LowRank, pass C.T @ C instead")
        return solve_low_rank(A, B, Q, R, E, TOLERANCE if tol is None else as_tolerance("tol", tol))
    if tol is not None:
        raise ValueError("tol needs a LowRank Q; a dense one is always solved to full accuracy")
    return CareSolution(*_solve((A, B, Q, R, S, E, guess), False))


def dare(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike | LowRank,
    R: MatrixLike,
    S: MatrixLike | None = None,
    E: MatrixLike | None = None,
    guess: MatrixLike | None = None,
) -> DareSolution:
    """Solve AᵀPA − EᵀPE − (AᵀPB + S)(R + BᵀPB)⁻¹(BᵀPA + Sᵀ) + Q = 0 for the stabilising P.

    The arguments, errors and warnings are those of `care`, with the unit circle for the imaginary
    axis. A may be singular, and R singular or indefinite wherever R + BᵀPB is invertible. A
    `LowRank` Q is made dense.

    Returns:
        `P`, `K` = (R + BᵀPB)⁻¹(BᵀPA + Sᵀ), `poles` and `residual`.
    """
    if isinstance(Q, LowRank):
        require_riccati_memory(Q.C.shape[1], 1)
        Q = expand(Q)
    return DareSolution(*_solve((A, B, Q, R, S, E, guess), True))


def solve_for_control(A: Array, B: Array, Q: Array, R: Array, is_discrete: bool) -> CareSolution:
    """As a controller would: it refuses a weight under which no input minimises the cost."""
    solution = dare(A, B, Q, R) if is_discrete else None
    curvature = R if solution is None else R + B.T @ solution.P @ B
    if not (outcome := _core.check_definite(curvature, is_discrete)).has_result:
        raise solver_error(outcome)
    return solution or care(A, B, Q, R)


def _solve(arguments: tuple[object, ...], is_discrete: bool) -> tuple[Array, Array, Array, Any]:
    batch: tuple[int, ...] = ()
    result = _core.care(arguments, False, is_discrete)
    if result is None:
        given = dict(zip(("A", "B", "Q", "R", "S", "E", "guess"), arguments, strict=True))
        batch, stacks = stack_batch(_clean_arguments(given, is_discrete))
        result = _core.care([stacks.get(name) for name in given], True, is_discrete)
        assert result is not None
        p, k, plant = (part.reshape(batch + part.shape[1:]) for part in result[:3])
        result = p, k, plant, result[3], result[4]
    p, k, plant, residuals, remarks = result
    if remarks:
        report_remarks(remarks, residuals, batch, "residual")
    return p, k, plant, np.reshape(residuals, batch) if batch else residuals[0]
