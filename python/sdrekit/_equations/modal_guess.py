"""A first guess for a plant whose A is self-adjoint, as diffusion makes it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from .._support.arrays import Array

# The slowest modes, of which there are this many in a hundred, are solved together.
_COUPLED_PERCENT = 15
_WIDEST_SCALE = 1e3
_LARGEST_SKEW = 1e-6
# The last correction may be this share of P.
_LARGEST_CORRECTION = 0.05


def _congruent(basis: Any, middle: Any) -> Any:
    """In single precision, on SciPy's BLAS: the threads of NumPy's would fight with its threads."""
    multiply = scipy.linalg.blas.sgemm
    return multiply(1.0, basis, multiply(1.0, middle, basis), trans_a=True)


def _symmetrising_scale(a: Array) -> Array | None:
    """d with dᵢ²aᵢⱼ = dⱼ²aⱼᵢ, by least squares on the logarithms."""
    linked = a != 0
    rows, columns = np.nonzero(linked)
    ratios = a[columns, rows] / a[rows, columns]
    if not (ratios > 0).all():
        return None
    laplacian = np.diag(linked.sum(axis=1) + 1e-12) - linked
    sums = np.bincount(rows, 0.5 * np.log(ratios), len(a))
    _, logarithms, failed = scipy.linalg.lapack.dposv(laplacian, sums, overwrite_a=True)
    if failed or not np.ptp(logarithms) < np.log(_WIDEST_SCALE):
        return None
    return np.asarray(np.exp(logarithms - logarithms.mean()))


def modal_guess(
    a: Array, g: Array, q: Array, solve: Callable[[Array, Array, Array], Array | None]
) -> Array | None:
    """`solve` takes the slow modes, and each of the others is a scalar equation.

    None unless A is diagonally similar to a symmetric matrix, and G and Q couple its modes weakly.
    """
    if (scale := _symmetrising_scale(a)) is None:
        return None
    a = scale[:, None] * a / scale
    size = np.abs(a).max()
    if not np.abs(a - a.T).max() < _LARGEST_SKEW * size:
        return None
    rates, modes = scipy.linalg.eigh(
        (a / -size).astype(np.float32), check_finite=False, driver="evd"
    )
    column = scale.astype(np.float32)[:, None]
    left, right = modes * column, modes / column
    g, q = _congruent(left, g / size), _congruent(right, q / size)

    # 2λp − gp² + q = 0, where λ = −rate, has the closed loop −√(λ² + gq).
    decays = np.sqrt(rates**2 + g.diagonal() * q.diagonal())
    p = np.diag(
        np.where(rates > 0, q.diagonal() / (decays + rates), (decays - rates) / g.diagonal())
    )
    slow = slice(len(a) * _COUPLED_PERCENT // 100)
    block = solve(np.diag(-rates[slow]), g[slow, slow], q[slow, slow])
    if block is None:
        return None
    p[slow, slow] = block
    # Jacobi's sweeps, as if the closed loop were diagonal.
    inverse_sums = 1 / np.add.outer(decays, decays)
    inverse_sums[slow, slow] = 0
    for _ in range(2):
        correction = (q - np.add.outer(rates, rates) * p - _congruent(p, g)) * inverse_sums
        p += correction
    if not np.square(correction).sum() < _LARGEST_CORRECTION**2 * np.square(p).sum():
        return None
    return np.asarray(_congruent(left.T, p), np.float64)
