"""What the zeros of a plant's matrices allow: a narrow band, sparse factors, or a Q of low rank."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._equations.low_rank import LowRank
from .._support.arrays import Array
from .._support.sparse import Sparse, to_sparse

MAX_OUTPUTS = 50


def band_width(pattern: Sparse) -> int:
    """Half that of the matrix, in an order of the states that narrows it."""
    links = scipy.sparse.csr_matrix(abs(pattern) + abs(pattern.T))
    places = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    entries = links.tocoo()
    return int(np.abs(places[entries.row] - places[entries.col]).max(initial=0))


def count_fill(pattern: Sparse) -> tuple[float, float]:
    """The entries of its LU in minimum-degree order, and the products that find them."""
    links = scipy.sparse.csc_matrix(abs(pattern) + abs(pattern.T)).sign()
    dominant = scipy.sparse.diags(np.diff(links.indptr) + 2.0, format="csc") - links
    factors = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    heights = np.diff(factors.L.indptr).astype(float)
    return 2 * float(heights.sum()), float(heights @ heights)


def find_outputs(q: object) -> Array | None:
    """C with Q = CᵀC, if Q is given so, or is a semidefinite weight on a few states."""
    if isinstance(q, LowRank):
        return q.C
    if callable(q):
        return None
    weight = to_sparse(q)
    seen = np.flatnonzero(weight.diagonal() > 0)
    block = weight[:, seen].tocsr()[seen]
    if len(seen) > MAX_OUTPUTS or block.count_nonzero() < weight.count_nonzero():
        return None
    roots = np.sqrt(block.diagonal())
    values, vectors = np.linalg.eigh(block.toarray() / np.outer(roots, roots))
    if (values < -1e-12).any():
        return None
    outputs = np.zeros((max(len(seen), 1), weight.shape[0]))
    outputs[: len(seen), seen] = (vectors * np.sqrt(values.clip(0))).T * roots
    return outputs
