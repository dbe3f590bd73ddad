"""The Lyapunov and Riccati equations."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgWarning

from . import _core
from ._arrays import (
    Array,
    MatrixLike,
    as_real,
    as_square,
    as_weight,
    declared_shape,
    fit_columns,
    fit_weight,
)
from ._errors import solver_error, warn
from ._memory import LYAPUNOV_MATRICES, require_memory, require_riccati_memory
from ._poles import closed_loop_poles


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
        return f"CareSolution(P: {self.P.shape}, K: {self.K.shape}, residual={worst:.1e})"


def _stack(arguments: dict[str, Array]) -> tuple[tuple[int, ...], dict[str, Array]]:
    """The common batch shape, and each argument with that shape flattened to one axis."""
    if all(array.ndim == 2 for array in arguments.values()):
        return (), {name: array[None] for name, array in arguments.items()}
    try:
        batch = np.broadcast_shapes(*(array.shape[:-2] for array in arguments.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arguments.items())
        raise ValueError(f"the batch axes must broadcast together, got {shapes}") from None
    largest = max(math.prod(array.shape[-2:]) for array in arguments.values())
    require_memory((len(arguments) + 3.0) * largest * math.prod(batch), f"a batch of shape {batch}")
    return batch, {
        name: np.broadcast_to(array, batch + array.shape[-2:]).reshape(-1, *array.shape[-2:])
        for name, array in arguments.items()
    }


def _report(
    remarks: list[tuple[int, _core.Outcome]],
    residuals: list[float],
    batch: tuple[int, ...],
    measure: str,
) -> None:
    """Raise for a member with no result, which comes last; else warn about the worst one."""
    index, outcome = remarks[-1]
    if outcome.has_result:
        index, outcome = max(remarks, key=lambda remark: residuals[remark[0]])
    where = f"batch member {tuple(map(int, np.unravel_index(index, batch)))}: " if batch else ""
    if not outcome.has_result:
        raise solver_error(outcome, prefix=where)
    others = f"; {len(remarks) - 1} more members are affected" if len(remarks) > 1 else ""
    warn(
        f"{where}the equation is ill-conditioned: {outcome.message} "
        f"(relative {measure} {residuals[index]:.1e}){others}",
        LinAlgWarning,
    )


def _order_of(matrix: object) -> int:
    return min(declared_shape(matrix)[-2:], default=1)


def lyap(A: MatrixLike, Q: MatrixLike) -> Array:
    """Solve A X + X Aᵀ + Q = 0 by the Bartels–Stewart method.

    Args:
        A: Square; it need not be stable. Leading axes are batch axes.
        Q: Of A's shape and not necessarily symmetric, or a scalar for that multiple of I.

    Returns:
        X, which is symmetric if Q is.

    Raises:
        SolverError: Two eigenvalues of A sum to zero.

    Warns:
        scipy.linalg.LinAlgWarning: The estimated error of X stays above 1e-5 of its entries.
    """
    batch: tuple[int, ...] = ()
    result = _core.lyap(A, Q, False)
    if result is None:
        n = _order_of(A)
        require_memory(LYAPUNOV_MATRICES * float(n) ** 2, f"a Lyapunov equation of order {n:,}")
        a = as_square("A", A, stacked=True)
        q = fit_weight("Q", as_real("Q", Q), a.shape[-1], stacked=True)
        batch, stacks = _stack({"A": a, "Q": q})
        result = _core.lyap(stacks["A"], stacks["Q"], True)
        assert result is not None
        result = result[0].reshape(batch + a.shape[-2:]), result[1], result[2]
    solution, residuals, remarks = result
    if remarks:
        _report(remarks, residuals, batch, "error")
    return solution


def _clean_care_arguments(given: dict[str, object]) -> dict[str, Array]:
    require_riccati_memory(_order_of(given["A"]), 1)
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


def care(
    A: MatrixLike,
    B: MatrixLike,
    Q: MatrixLike,
    R: MatrixLike,
    *,
    S: MatrixLike | None = None,
    E: MatrixLike | None = None,
    guess: MatrixLike | None = None,
) -> CareSolution:
    """Solve AᵀPE + EᵀPA − (EᵀPB + S)R⁻¹(BᵀPE + Sᵀ) + Q = 0 for the stabilising P.

    The equation is balanced, solved, refined by Newton steps and its closed loop verified.
    Leading axes of any argument are batch axes.

    Args:
        A: n×n.
        B: n×m, or one axis for a single input.
        Q: Symmetric, possibly indefinite; a scalar is that multiple of I.
        R: Symmetric positive definite; a scalar is that multiple of I.
        S: The n×m cross term; zero by default.
        E: A nonsingular descriptor matrix; I by default.
        guess: A first guess of P. It need not stabilise.

    Returns:
        `P`, `K`, `poles` and `residual`.

    Raises:
        SolverError: There is no stabilising solution; `reason` says why.

    Warns:
        scipy.linalg.LinAlgWarning: The residual, with each state judged by its own terms, stays
            above 1e-10; K has under six correct digits; or the poles lie on the imaginary axis
            to within round-off.
    """
    arguments = (A, B, Q, R, S, E, guess)
    batch: tuple[int, ...] = ()
    result = _core.care(arguments, False)
    if result is None:
        given: dict[str, object] = dict(
            zip(("A", "B", "Q", "R", "S", "E", "guess"), arguments, strict=True)
        )
        batch, stacks = _stack(_clean_care_arguments(given))
        result = _core.care([stacks.get(name) for name in given], True)
        assert result is not None
        p, k, plant = (part.reshape(batch + part.shape[1:]) for part in result[:3])
        result = p, k, plant, result[3], result[4]
    p, k, plant, residuals, remarks = result
    if remarks:
        _report(remarks, residuals, batch, "residual")
    return CareSolution(p, k, plant, np.reshape(residuals, batch) if batch else residuals[0])
