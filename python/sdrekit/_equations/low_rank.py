"""The Riccati equation of a large sparse plant with few inputs and outputs."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import LinAlgWarning

from .._support import _core
from .._support.arrays import Array, MatrixLike, as_real, as_weight, declared_shape, frozen
from .._support.errors import solver_error, warn
from .._support.memory import count_dense_states, installed_bytes, require_memory
from .._support.sparse import (
    Sparse,
    as_matrix,
    as_square_matrix,
    build_sparse_constant,
    to_sparse,
)

TOLERANCE = 1e-10
UNSETTLED = "the rightmost poles could not be told from the imaginary axis"
_REMEDIES = {
    "out-of-reach": "On a coarser mesh, the dense solver can name the mode: give Q as C.T @ C",
    "no-low-rank": "Take a larger tol or a coarser mesh",
}


class LowRank:
    """The weight Q = CᵀC, for `Problem` or `care`. It is never formed unless a method needs it.

    Args:
        C: A row per output and a column per state; one axis is a single output.

    Attributes:
        C: A read-only array.
        shape: That of Q.
    """

    def __init__(self, C: MatrixLike) -> None:
        outputs = as_real("C", C)
        if outputs.ndim > 2:
            raise ValueError(f"C must be a matrix, got shape {outputs.shape}")
        self.C: Array = frozen(np.atleast_2d(outputs))
        self.shape = (self.C.shape[1], self.C.shape[1])

    def __repr__(self) -> str:
        return f"LowRank(C of shape {self.C.shape})"


def require_fit(weight: LowRank, n: int | None) -> None:
    if n not in (None, weight.shape[0]):
        hint = ". It looks transposed: pass C.T" if len(weight.C) == n else ""
        raise ValueError(
            f"C must have {n} columns, one per state, got shape {weight.C.shape}{hint}"
        )


def expand(weight: LowRank) -> Sparse:
    """CᵀC."""
    entries = float((np.count_nonzero(weight.C, axis=1).astype(float) ** 2).sum())
    require_memory(6 * min(entries, float(weight.shape[0]) ** 2), "Q = CᵀC")
    outputs = to_sparse(weight.C)
    return to_sparse(outputs.T @ outputs)


class LowRankSolution:
    """The stabilising solution of a Riccati equation whose Q is `LowRank`.

    Attributes:
        Z: A factor with P ≈ ZZᵀ.
        K: The gain, with u = −Kx.
        status: `"checked"`; or with a warning, `"inexact"` or `"uncertified"`.
    """

    def __init__(self, Z: Array, K: Array, status: str, terms: tuple[Any, ...]) -> None:
        self.Z, self.K, self.status = Z, K, status
        self._terms = terms

    @cached_property
    def residual(self) -> float:
        """As for `care`, of ZZᵀ; computed on first use."""
        a, e, b, r, outputs = self._terms
        rank = self.Z.shape[1]
        triangle = np.linalg.qr(np.hstack([a.T @ self.Z, e.T @ self.Z, outputs.T]), mode="r")
        moved, held, seen = np.split(triangle, [rank, 2 * rank], axis=1)
        gain = held @ (b.T @ self.Z).T
        linear, quadratic, weight = moved @ held.T, gain @ np.linalg.solve(r, gain.T), seen @ seen.T
        size = sum(map(np.linalg.norm, (2 * linear, quadratic, weight)))
        return float(np.linalg.norm(linear + linear.T - quadratic + weight) / size) if size else 0.0

    def __repr__(self) -> str:
        return f"LowRankSolution(Z: {self.Z.shape}, K: {self.K.shape}, status={self.status!r})"


def solve_low_rank(A: Any, B: Any, Q: LowRank, R: Any, E: Any, tol: float) -> LowRankSolution:
    a = to_sparse(as_square_matrix("A", A))
    n = a.shape[0]
    require_fit(Q, n)
    inputs = (declared_shape(B) or (n,))[1:] or (1,)
    require_memory(n * (400.0 + 10 * (len(Q.C) + inputs[0])), f"a problem with {n:,} states")
    b = to_sparse(as_matrix("B", B, n))
    r = as_weight("R", R, b.shape[1])
    mass = None if E is None else to_sparse(as_square_matrix("E", E, n))
    parts = {"A": a, "B": b, "Q": scipy.sparse.csc_array((n, n)), "R": to_sparse(r)}
    functions = [build_sparse_constant(name, part) for name, part in parts.items()]
    plant = _core.plant(functions, None, None, np.empty(0), (), (), ())
    plant.set_outputs(Q.C.T)
    if mass is not None:
        plant.set_mass(mass)
    options: dict[str, object] = {
        "method": "low-rank",
        "tolerance": tol,
        "residual_tolerance": tol,
        "largest_dense": count_dense_states(),
        "memory_limit": float(installed_bytes()),
    }
    solver = _core.controller(plant, True, options)
    result = solver.step(np.zeros(n), 0.0)
    if isinstance(result, tuple) and not result[0].has_result:
        raise solver_error(result[0], remedies=_REMEDIES)
    root, gain, status = solver.root_of_p(), solver.gain(), solver.status()
    assert root is not None
    assert gain is not None
    if status != "checked":
        inexact = f"round-off keeps the Riccati residual or the error of K above {tol:g}"
        warn(inexact if status == "inexact" else f"K may not stabilise: {UNSETTLED}", LinAlgWarning)
    e = scipy.sparse.identity(n) if mass is None else mass
    return LowRankSolution(root, gain, str(status), (a, e, b, r, Q.C))
