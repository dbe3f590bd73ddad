"""A set-point for the sparse methods: the input that holds it, and a sparse form about it."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .._plants.callback import Callback
from .._plants.forms import is_native
from .._plants.model import Model
from .._plants.structure import band_places
from .._support import _core
from .._support.arrays import Array
from .._support.sparse import Sparse, diagonal_matrix, to_sparse

# A rate counts as zero below this fraction of the inputs' terms, or this of A's.
_INPUT_TERMS, _ROUND_OFF = 1e-6, 1e-13
_DIFFERENCE_STEP = 1e-4


def find_holding_input(model: Model, state: Array, m: int) -> Array:
    """The u of least cost with A(x*)x* + Bu = 0."""
    a, b, r = (model.sparse_value(name, state, m) for name in "ABR")
    drift, terms = a @ state, abs(a) @ np.abs(state)
    costs = np.sqrt(np.abs(r.diagonal()))
    scaled = b @ diagonal_matrix(1 / np.where(costs > 0, costs, 1.0))
    # Each row is weighed by how much the inputs can do to it.
    reach = abs(scaled) @ np.ones(m)
    weights = np.divide(1.0, reach, out=np.zeros_like(reach), where=reach > 0)
    weighed = diagonal_matrix(weights) @ scaled
    found = scipy.sparse.linalg.lsqr(weighed, -weights * drift, atol=0, btol=0, iter_lim=2000)[0]
    held: Array = found / np.where(costs > 0, costs, 1.0)
    rate = drift + b @ held
    # The terms of A may nearly cancel, as a Laplacian's do, so they excuse round-off only.
    net = abs(b) @ np.abs(held)
    excess = np.abs(rate) - _INPUT_TERMS * net - _ROUND_OFF * terms
    if (excess > 0).any():
        worst = int(np.argmax(excess / np.maximum(terms + net, np.finfo(float).tiny)))
        raise ValueError(
            f"setpoint is not an equilibrium for any input: the best one leaves x[{worst}] the "
            f"rate {rate[worst]:.3g}"
        )
    return held


def _slope_of_form(evaluate: Callable[[Array], Sparse], state: Array, pattern: Sparse) -> Sparse:
    """∂/∂x of A(x)x* at x*. States that are a band apart share a difference."""
    places, width = band_places(pattern)
    span, owners = 2 * width + 1, np.argsort(places)
    steps = _DIFFERENCE_STEP * np.where(state != 0, np.abs(state), np.abs(state).max())
    rows, columns, values = [], [], []
    for colour in range(min(span, state.size)):
        step = np.where(places % span == colour, steps, 0.0)
        rise = (evaluate(state + step) - evaluate(state - step)) @ state
        moved = np.flatnonzero(rise)
        nearest = places[moved] + (colour - places[moved] + width) % span - width
        causes = owners[nearest.clip(0, state.size - 1)]
        rows.append(moved)
        columns.append(causes)
        values.append(rise[moved] / (2 * steps[causes]))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csc_array(entries, pattern.shape)


def build_form_about(model: Model, state: Array, m: int) -> _core.MatrixFunction:
    """Ã(x) with Ã(x)e = A(x)x − A(x*)x* for e = x − x*, which at x* is the Jacobian.

    It is A(x) + S + D, with S the slope of A(x)x*. D holds what is left, which is O(‖e‖²), and
    shares it among the entries of each row that vary.
    """
    n, function = state.size, model.function("A", state.size, m)
    conditions = model.context.conditions()

    def evaluate(x: Array) -> Sparse:
        return to_sparse(function.sparse(x, conditions))

    at_rest = evaluate(state)
    slope = _slope_of_form(evaluate, state, abs(at_rest) + abs(evaluate(1.1 * state)))
    noise = 16 * np.finfo(float).eps * (abs(at_rest) @ np.abs(state))

    def form(x: Array) -> Sparse:
        if not is_native(model.A) and (evaluate(state) != at_rest).nnz:
            raise ValueError(
                "A(x) has changed at the setpoint, and a sparse method finds the input that holds "
                "it only once. Make a new controller"
            )
        a, error = evaluate(x), x - state
        change = a - at_rest
        left = change @ state - slope @ error
        left[np.abs(left) <= noise] = 0.0
        links = abs(slope) if slope.nnz else abs(change)
        shares = links @ np.abs(error)
        if (stray := (shares == 0) & (left != 0)).any():
            links = links + diagonal_matrix(1.0 * stray) @ abs(a)
            shares = links @ np.abs(error)
        if ((shares == 0) & (left != 0)).any():
            raise ValueError(
                "setpoint, with a sparse method, needs each row of A(x) to depend only on the "
                "states in whose columns it has entries"
            )
        per_share = np.divide(left, shares, out=np.zeros(n), where=shares > 0)
        return to_sparse(
            a + slope + diagonal_matrix(per_share) @ links @ diagonal_matrix(np.sign(error))
        )

    return _core.python_matrix(
        "A(x)", n, n, Callback("A(x)", form, lambda v: to_sparse(v).toarray())
    )
