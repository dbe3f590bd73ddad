"""Partial differential equations on the unit interval and square, by finite differences."""

from typing import Any

import numpy as np
import scipy.sparse

from .._equations.low_rank import LowRank
from .._plants.problem import Problem
from .._support.sparse import diagonal_matrix
from ._parameters import finite, node_count, one_or_two
from ._scenario import Array, Scenario

# σ, γ, the control interval and the observed interval.
_ZELDOVICH_CASES = {1: (0.2, 0.01, (0.2, 0.5), (0.5, 0.7)), 2: (0.01, 0.1, (0.0, 1.0), (0.0, 1.0))}


def _second_difference(n: int, *, is_insulated: bool = False) -> Any:
    """Insulated ends are by ghost points."""
    above = np.ones(n - 1)
    above[0] += is_insulated
    bands: Any = [above[::-1], np.full(n, -2.0), above]
    return scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csc")


def _neumann_grid(n: object) -> tuple[Array, float, Any]:
    """The nodes from 0 to 1, their spacing, and the Laplacian."""
    count = node_count(n)
    dx = 1 / (count - 1)
    return np.linspace(0, 1, count), dx, _second_difference(count, is_insulated=True) / dx**2


def _indicator(nodes: Array, interval: tuple[float, float]) -> Array:
    inside = (nodes >= interval[0] - 1e-12) & (nodes <= interval[1] + 1e-12)
    if not inside.any():
        raise ValueError(f"n = {len(nodes)} is too small: no node lies in {list(interval)}")
    return inside.astype(np.float64)


def zeldovich(case: int = 1, mu: float = 1.0, n: int = 100) -> Scenario:
    """The Zeldovich equation y_t = σy_xx + y/2 + μy²(1 − y) + u, from y = cos πx.

    Args:
        case: 1 controls [0.2, 0.5] and observes [0.5, 0.7]; 2 controls and observes everywhere.
        mu: The strength of the reaction.
        n: The number of nodes.
    """
    sigma, gamma, controlled, observed = _ZELDOVICH_CASES[one_or_two("case", case)]
    mu = finite("mu", mu)
    nodes, dx, laplacian = _neumann_grid(n)
    problem = Problem.from_reaction_diffusion(
        sigma * laplacian,
        [0.5, mu, -mu],
        B=diagonal_matrix(np.ones_like(nodes))[:, np.flatnonzero(_indicator(nodes, controlled))],
        Q=diagonal_matrix(dx * _indicator(nodes, observed)),
        R=gamma * dx,
    )
    return Scenario(problem, np.cos(np.pi * nodes), t_final=4.0, dt=0.02)


def zeldovich_2d(side: int = 101) -> Scenario:
    """The Zeldovich equation y_t = 0.2Δy − 0.1y + 10(y² − y³) + χu on the unit square.

    It starts from sin πξ₁ sin πξ₂, between insulated walls. One input acts on four squares near the
    corners, and the cost sees the means over four squares near the sides. The setting is that of
    Alla, Kalise and Simoncini (2023).

    Args:
        side: The number of nodes along each side.
    """
    node_count(node_count(side, "side") ** 2)
    nodes, _, line = _neumann_grid(side)
    near, middle, far = (_indicator(nodes, span) for span in ((0.1, 0.3), (0.4, 0.6), (0.7, 0.9)))
    pairs = (middle, near), (middle, far), (near, middle), (far, middle)
    seen = np.array([np.kron(*pair) for pair in pairs])
    problem = Problem.from_reaction_diffusion(
        0.2 * scipy.sparse.kronsum(line, line),
        [-0.1, 10, -10],
        B=np.kron(near + far, near + far),
        Q=LowRank(seen / seen.sum(axis=1, keepdims=True)),
        R=0.05,
        grid=(len(nodes), len(nodes)),
    )
    wave = np.sin(np.pi * nodes)
    return Scenario(problem, np.outer(wave, wave).ravel(), 3.0, 0.05, {"method": "auto"})


def allen_cahn(sigma: float = 0.1, n: int = 100) -> Scenario:
    """The Allen–Cahn equation y_t = σy_xx + y(1 − y²) + u, from y = cos πx.

    Args:
        sigma: The diffusion coefficient.
        n: The number of nodes.
    """
    nodes, dx, laplacian = _neumann_grid(n)
    problem = Problem.from_reaction_diffusion(
        finite("sigma", sigma, positive=True) * laplacian,
        [1, 0, -1],
        B=diagonal_matrix(np.ones_like(nodes)),
        Q=dx,
        R=0.1 * dx,
    )
    return Scenario(problem, np.cos(np.pi * nodes), t_final=4.0, dt=0.02)


def burgers(nu: float = 0.02, n: int = 64) -> Scenario:
    """The viscous Burgers equation y_t = νy_xx − (y²/2)_x + u, with three actuators.

    The ends are held at zero, and the actuators are patches about 0.25, 0.5 and 0.75.

    Args:
        nu: The viscosity.
        n: The number of interior nodes.
    """
    count = node_count(n)
    dx = 1 / (count + 1)
    nodes = np.linspace(dx, 1 - dx, count)
    diffusion = finite("nu", nu, positive=True) * _second_difference(count) / dx**2
    terms = [(int(i), value, {int(j): 1}) for (i, j), value in diffusion.todok().items()]
    for i in range(count - 1):
        terms += [(i, -0.25 / dx, {i + 1: 2}), (i + 1, 0.25 / dx, {i: 2})]
    patches = [_indicator(nodes, (centre - 0.1, centre + 0.1)) for centre in (0.25, 0.5, 0.75)]
    problem = Problem.from_polynomial(terms, np.column_stack(patches), dx, 0.01, stiff=diffusion)
    return Scenario(problem, np.sin(np.pi * nodes), t_final=3.0, dt=0.005)
