"""First guesses from SciPy, which the core refines and verifies."""

import warnings
from typing import Any, Literal

import numpy as np
import scipy.linalg

from ._arrays import Array

# Between these orders single precision saves more than the extra refinement costs.
_SINGLE_PRECISION_ORDERS = range(40, 301)


def _ordered_schur(a: Array, g: Array, q: Array, dtype: type[np.floating[Any]]) -> Array | None:
    """P = U₂₁U₁₁⁻¹ from the stable invariant subspace of the Hamiltonian."""
    n = len(a)
    size = max(np.abs(a).max(), np.abs(g).max(), np.abs(q).max())
    if not 0 < size < np.inf:
        return None
    hamiltonian = np.empty((2 * n, 2 * n), dtype, order="F")
    hamiltonian[:n, :n], hamiltonian[:n, n:] = a / size, g / -size
    hamiltonian[n:, :n], hamiltonian[n:, n:] = q / -size, a.T / -size
    _, vectors, stable = scipy.linalg.schur(
        hamiltonian, sort="lhp", overwrite_a=True, check_finite=False
    )
    if stable != n:
        return None
    *_, p, singular = scipy.linalg.lapack.dgesv(vectors[:n, :n].T, vectors[n:, :n].T)
    return None if singular else np.asarray(p)


def _generalised_schur(a: Array, g: Array, q: Array) -> Array:
    strengths, directions = np.linalg.eigh(g)
    b = directions * np.sqrt(np.maximum(strengths, 0.0))
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(scipy.linalg.solve_continuous_are(a, b, q, np.eye(len(a))), np.float64)


def scipy_guess(a: Array, g: Array, q: Array, attempt: int) -> Array | Literal[False] | None:
    """A guess of the balanced P; None if this attempt has none, and False after the last."""
    try:
        if attempt == 0:
            single = len(a) in _SINGLE_PRECISION_ORDERS
            return _ordered_schur(a, g, q, np.float32) if single else None
        if attempt == 1:
            return _ordered_schur(a, g, q, np.float64)
        if attempt == 2:
            return _generalised_schur(a, g, q)
    except ValueError:  # LinAlgError too; the core goes on, and explains a real failure
        return None
    return False
