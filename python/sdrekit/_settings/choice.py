"""The method that "auto" stands for."""

import numpy as np

from .._equations.low_rank import LowRank
from .._plants.model import Model
from .._plants.structure import MAX_OUTPUTS, band_width, count_fill, find_outputs
from .._support.arrays import Array
from .._support.sparse import Sparse

DENSE = "newton-kleinman"
# Up to this many states, a dense step is as fast as a sparse one, and has a proof.
SMALL_ORDER = 250
# The operations of a step: n³ times the first, or n times the polynomial in the band's half-width.
_DENSE_WORK, _BAND_WORK = 4.0, (8e3, 6e4, 1e5)
# On a mesh: for each product of the LU, and for each of its entries in each solve of a step; and n
# times the polynomial in the number of inputs.
_FACTOR_WORK, _SOLVE_WORK, _SOLVES, _INPUT_WORK = 160.0, 450.0, 10, (150.0, 5e3, 2e4)
# Beyond this many states the dense method is out of the question, whatever the fill.
_LARGEST_DENSE = 20_000
# Waves of this many radians to a time constant take all the quadrature nodes that there may be.
_MOST_RINGING = 40.0


def choose_method(model: Model, x: Array, m: int, integrated: int = 0) -> str:
    """For a plant and options that the sparse methods can take.

    An integrator adds a row to A, with at most `integrated` entries.
    """
    n = x.size
    if n <= SMALL_ORDER:
        return DENSE
    weight = model.Q if callable(model.Q) else model.constant("Q", n, m)
    outputs = find_outputs(weight)
    is_thin = outputs is not None and max(len(outputs), m) <= MAX_OUTPUTS
    a, b = (model.sparse_value(name, x, m) for name in "AB")
    if a.nnz > n * n / 8:
        return DENSE
    if is_thin:
        return "low-rank"
    b = abs(b)
    if isinstance(weight, LowRank):
        q, costs = None, np.sum(weight.C**2, axis=0)
    else:
        q = abs(model.sparse_value("Q", x, m))
        costs = q.diagonal()
    prices = np.abs(model.sparse_value("R", x, m).diagonal())
    drives = b.multiply(b) @ (1 / np.where(prices > 0, prices, np.inf))
    ringing = _estimate_ringing(a, np.sqrt(costs * drives), model.mass)
    # Both the nodes and the iterations grow in proportion to the ringing.
    budget = _DENSE_WORK * float(n) ** 3 / ringing**2
    links = abs(a) if model.mass is None else abs(a) + abs(model.mass)
    widths = [np.diff(b.indptr).max(), integrated]
    if isinstance(weight, LowRank):
        widths.append(np.count_nonzero(weight.C, axis=1).max())
    if n * np.polyval(_BAND_WORK, max(widths) - 1) < budget:
        q = abs(model.sparse_value("Q", x, m)) if q is None else q
        if n * np.polyval(_BAND_WORK, band_width(links + b @ b.T + q)) < budget:
            return "matrix-free"
    return "matrix-free" if _mesh_pays(links, m, budget) else DENSE


def _estimate_ringing(a: Sparse, control: Array, mass: Sparse | None) -> float:
    """A typical state's frequency over its damping, and at least 1.

    With its neighbours at rest, state i has the frequency √(−Σⱼ AᵢⱼAⱼᵢ). It is damped by the
    largest of |Aⱼⱼ| and √(QⱼⱼGⱼⱼ), the `control`, over itself and those that it swings with.
    """
    if mass is not None:
        weights = np.abs(mass.diagonal())
        inverse = 1 / np.where(weights > 0, weights, np.inf)
        a, control = a.multiply(inverse[:, None]).tocsc(), control * inverse
    loops = a.multiply(a.T).tocoo()
    others = loops.row != loops.col
    rows, columns, products = loops.row[others], loops.col[others], loops.data[others]
    frequency = np.sqrt(np.bincount(rows, -products, len(control)).clip(0))
    own = np.maximum(np.abs(a.diagonal()), control)
    damping = np.maximum(own, frequency / _MOST_RINGING)
    np.maximum.at(damping, rows[products < 0], own[columns[products < 0]])
    return max(1.0, float(np.median(frequency / np.where(damping > 0, damping, np.inf))))


def _mesh_pays(links: Sparse, m: int, budget: float) -> bool:
    n = int(links.shape[0])
    budget -= n * float(np.polyval(_INPUT_WORK, m))
    if budget <= 0 or n > _LARGEST_DENSE:
        return budget > 0
    entries, products = count_fill(links)
    return _FACTOR_WORK * products + _SOLVE_WORK * (_SOLVES + m / 2) * entries < budget
