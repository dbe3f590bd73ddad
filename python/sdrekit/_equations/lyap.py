"""The Lyapunov equation, in both kinds of time."""

from .._support import _core
from .._support.arrays import (
    Array,
    MatrixLike,
    as_real,
    as_square,
    fit_weight,
)
from .._support.memory import LYAPUNOV_MATRICES, require_memory
from .batches import order_of, report_remarks, stack_batch


def lyap(A: MatrixLike, Q: MatrixLike) -> Array:
    """Solve A X + X Aᵀ + Q = 0, by the Bartels–Stewart method or the sign function.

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
    return _solve(A, Q, False)


def dlyap(A: MatrixLike, Q: MatrixLike) -> Array:
    """Solve A X Aᵀ − X + Q = 0. The arguments, the result and the warning are those of `lyap`.

    Raises:
        SolverError: The product of two eigenvalues of A is 1.
    """
    return _solve(A, Q, True)


def _solve(A: MatrixLike, Q: MatrixLike, is_discrete: bool) -> Array:
    batch: tuple[int, ...] = ()
    result = _core.lyap(A, Q, False, is_discrete)
    if result is None:
        n = order_of(A)
        require_memory(LYAPUNOV_MATRICES * float(n) ** 2, f"a Lyapunov equation of order {n:,}")
        a = as_square("A", A, stacked=True)
        q = fit_weight("Q", as_real("Q", Q), a.shape[-1], stacked=True)
        batch, stacks = stack_batch({"A": a, "Q": q})
        result = _core.lyap(stacks["A"], stacks["Q"], True, is_discrete)
        assert result is not None
        result = result[0].reshape(batch + a.shape[-2:]), result[1], result[2]
    solution, residuals, remarks = result
    if remarks:
        report_remarks(remarks, residuals, batch, "error")
    return solution
