"""The eigenvalues of A − BK, with the digits of slow ones kept beside fast ones."""

from typing import TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.arrays import Array

Poles: TypeAlias = NDArray[np.complex128]

# One eigenvalue problem serves the poles within this factor of its shift.
_BAND = 1e4
_MAX_BANDS = 40


def closed_loop_poles(plant: Array, gain: Array) -> Poles:
    """For `plant` = [A, B], sorted by real part. Leading axes are batch axes."""
    n = plant.shape[-2]
    a, b = plant[..., :n], plant[..., n:]
    poles = np.linalg.eigvals(a - b @ gain).astype(np.complex128)
    sizes = np.abs(poles)
    for member in map(tuple, np.argwhere(sizes.max(axis=-1) > _BAND * sizes.min(axis=-1))):
        poles[member] = _refine_slow_poles(a[member], b[member], gain[member], poles[member])
    return np.sort(poles)


def _by_size(poles: Poles) -> Poles:
    return poles[np.argsort(-np.abs(poles))]


def _refine_slow_poles(a: Array, b: Array, k: Array, poles: Poles) -> Poles:
    """Replace the poles band by band, from fast to slow. Each is accurate near its shift."""
    n, m = b.shape
    # The resolvent comes from this bordered matrix, since BK would swamp the digits of A.
    bordered = np.block([[a, b], [k, np.eye(m)]])
    poles = _by_size(poles)
    shift = float(abs(poles[0]))
    for _ in range(_MAX_BANDS):
        if abs(poles[-1]) * _BAND**0.5 >= shift:
            break
        shift /= _BAND
        try:
            nearer = _poles_near(bordered, n, shift)
        except np.linalg.LinAlgError:
            break
        # Between the two shifts both lists are good. They are joined at the widest gap there.
        sizes = np.concatenate([[np.inf], np.abs(poles), [0.0]]).clip(shift, shift * _BAND)
        kept = int(np.argmax(sizes[:-1] / sizes[1:]))
        poles[kept:] = nearer[kept:]
    return poles


def _poles_near(bordered: Array, n: int, shift: float) -> Poles:
    shifted = bordered - shift * np.diag(np.arange(len(bordered)) < n)
    shifted = scipy.linalg.matrix_balance(shifted, permute=False)[0]
    # Rows of one size let the pivots be chosen well.
    rows = 1 / np.abs(shifted).max(axis=1)
    resolvent = np.linalg.solve(rows[:, None] * shifted, np.diag(rows)[:, :n])[:n]
    inverses = np.linalg.eigvals(resolvent).astype(np.complex128)
    inverses[inverses == 0] = np.finfo(float).eps ** 2 / shift
    return _by_size(shift + 1 / inverses)
