"""The method that "auto" stands for."""

import numpy as np

from .._equations.low_rank import LowRank
from .._plants.model import Model
from .._plants.structure import MAX_OUTPUTS, band_width, find_outputs
from .._support.arrays import Array

DENSE = "newton-kleinman"
# Up to this many states, a dense step is as fast as a sparse one, and has a proof.
_SMALL = 250
# The operations of a step: n³ times the first, or n times the polynomial in the band's half-width.
_DENSE_WORK, _BAND_WORK = 4.0, (8e3, 6e4, 1e5)


def choose_method(model: Model, x: Array, m: int) -> str:
    """For a plant and options that the sparse methods can take."""
    n = x.size
    if n <= _SMALL:
        return DENSE
    weight = model.Q if callable(model.Q) else model.constant("Q", n, m)
    outputs = find_outputs(weight)
    is_thin = outputs is not None and max(len(outputs), m) <= MAX_OUTPUTS
    a, b = (abs(model.sparse_value(name, x, m)) for name in "AB")
    if is_thin and a.nnz <= n * n / 8:
        return "low-rank"
    widths = [np.diff(b.indptr).max()]
    if isinstance(weight, LowRank):
        widths.append(np.count_nonzero(weight.C, axis=1).max())
    if not _band_pays(n, max(widths) - 1):
        return DENSE
    pattern = a + b @ b.T + abs(model.sparse_value("Q", x, m))
    width = band_width(pattern if model.mass is None else pattern + abs(model.mass))
    return "matrix-free" if _band_pays(n, width) else DENSE


def _band_pays(n: int, width: int) -> bool:
    return bool(np.polyval(_BAND_WORK, width) < _DENSE_WORK * float(n) ** 2)
