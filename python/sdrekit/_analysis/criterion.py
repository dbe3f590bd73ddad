"""When the offline–online closed loop is stable."""

import dataclasses

import numpy as np

from .._equations.care import solve_for_control
from .._equations.lyap import lyap
from .._plants.problem import Problem, model_of
from .._support.arrays import MatrixLike


@dataclasses.dataclass(frozen=True)
class StabilityCriterion:
    """Tests of the offline–online closed loop C(x) = A(x) − G(P₀ + W(x)).

    Attributes:
        paper: Whether `ratio` < 1, the paper's inequality. It is a proof only if C₀ is normal.
        certified: Whether `condition · ratio` < 1, which always proves it (Bauer–Fike).
        hurwitz: Whether C(x) is in fact stable.
        ratio: ‖Ã‖(1 + ‖G‖M²‖P₀‖/α)/α in spectral norms, with α the stability margin of C₀.
        condition: M, the condition number of the eigenvectors of C₀.
        abscissa: The largest real part of an eigenvalue of C(x).
    """

    paper: bool
    certified: bool
    hurwitz: bool
    ratio: float
    condition: float
    abscissa: float


def stability_criterion(problem: Problem, x: MatrixLike) -> StabilityCriterion:
    """Test the offline–online closed loop at x, expanded about A(0), with Ã = A(x) − A(0).

    A state-dependent B, Q or R is taken at x throughout.

    Raises:
        SolverError: The equation for P₀ has no stabilising solution.
    """
    model = model_of(problem)
    model.require_continuous("stability_criterion")
    model.require("the analysis")
    state = model.state("x", x)
    a, b, q, r = model.at(state)
    # The others need have no value at the origin.
    (a0,) = model.freezer(len(b), len(r), "A")(np.zeros_like(state))
    offline = solve_for_control(a0, b, q, r, is_discrete=False)
    g = b @ np.linalg.solve(r, b.T)
    c0, change = a0 - b @ offline.K, a - a0
    w = lyap(c0.T, offline.P @ change + change.T @ offline.P)
    abscissa = float(np.linalg.eigvals(c0 + change - g @ w).real.max())

    # For repeated eigenvalues only the symmetric solver keeps the eigenvectors orthogonal.
    symmetric = np.abs(c0 - c0.T).max() <= 1e-14 * np.abs(c0).max()
    poles, vectors = np.linalg.eigh(c0) if symmetric else np.linalg.eig(c0)
    margin = float(np.abs(poles.real).min())
    condition = min(float(np.linalg.cond(vectors)), 1e100)
    size, g_norm, p_norm = (float(np.linalg.norm(m, 2)) for m in (change, g, offline.P))
    ratio = size * (1 + g_norm * condition**2 * p_norm / margin) / margin
    return StabilityCriterion(
        ratio < 1, condition * ratio < 1, abscissa < 0, ratio, condition, abscissa
    )
