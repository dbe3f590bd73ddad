"""First guesses from SciPy, which the core refines and verifies."""

import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.linalg

from .._support.arrays import Array
from .modal_guess import modal_guess

# From this order on, single precision saves more than the extra refinement costs.
_SINGLE_PRECISION_ORDER = 40
# From this one on, eigenvectors cost less than ordering a Schur form.
_EIGENVECTOR_ORDER = 300


def _schur_basis(hamiltonian: Array) -> Array:
    _, vectors, stable = scipy.linalg.schur(
        hamiltonian, sort="lhp", overwrite_a=True, check_finite=False
    )
    return np.asarray(vectors[:, :stable])


def _eigenvector_basis(hamiltonian: Array) -> Array:
    """In single precision and LAPACK's own form, with a complex pair as two real columns."""
    work = 260 * len(hamiltonian)  # enough for every step to run blocked
    real_parts, _, _, vectors, _ = scipy.linalg.lapack.sgeev(
        hamiltonian, compute_vl=False, lwork=work, overwrite_a=True
    )
    return np.asarray(vectors[:, real_parts < 0])


def _from_subspace(
    a: Array,
    g: Array,
    q: Array,
    find_basis: Callable[[Array], Array] = _schur_basis,
    dtype: type[np.floating[Any]] = np.float64,
) -> Array | None:
    """P = U₂U₁⁻¹ from a basis of the Hamiltonian's stable invariant subspace."""
    n = len(a)
    size = max(np.abs(a).max(), np.abs(g).max(), np.abs(q).max())
    if not 0 < size < np.inf:
        return None
    hamiltonian: Any = np.empty((2 * n, 2 * n), dtype, order="F")
    hamiltonian[:n, :n], hamiltonian[:n, n:] = a / size, g / -size
    hamiltonian[n:, :n], hamiltonian[n:, n:] = q / -size, a.T / -size
    basis = find_basis(hamiltonian)
    if basis.shape[1] != n:
        return None
    *_, p, singular = scipy.linalg.lapack.dgesv(basis[:n].T, basis[n:].T)
    return None if singular else np.asarray(p)


def _generalised_schur(a: Array, g: Array, q: Array) -> Array:
    strengths, directions = np.linalg.eigh(g)
    b = directions * np.sqrt(np.maximum(strengths, 0.0))
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(scipy.linalg.solve_continuous_are(a, b, q, np.eye(len(a))), np.float64)


def scipy_guess(a: Array, g: Array, q: Array, attempt: int) -> Array | Literal[False] | None:
    """A guess of the balanced P; None if this attempt has none, and False after the last."""
    if attempt < 2 and len(a) < _SINGLE_PRECISION_ORDER:
        return None
    try:
        if attempt == 0:
            with np.errstate(all="ignore"):  # a guess that overflows fails its own test
                return modal_guess(a, g, q, _from_subspace)
        if attempt == 1:
            basis = _schur_basis if len(a) < _EIGENVECTOR_ORDER else _eigenvector_basis
            return _from_subspace(a, g, q, basis, np.float32)
        if attempt == 2:
            return _from_subspace(a, g, q)
        if attempt == 3:
            return _generalised_schur(a, g, q)
    except ValueError:  # LinAlgError too; the core goes on, and explains a real failure
        return None
    return False
