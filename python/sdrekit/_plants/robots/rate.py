"""The graph of ẋ = (q̇, q̈), with q̈ = M⁻¹(τ − h) and the derivatives of that built in."""

import numpy as np

from ..._support import _core
from ..._support.arrays import Array
from ..recording.linear_algebra import Objects
from ..recording.trace import OPERATIONS
from .dynamics import Configuration, Entries, Movement
from .formula import Formula, along, column_of
from .spatial import array
from .tree import Tree

# A pivot of M below this fraction of the largest inertia in the same units is round-off.
_LOST_PIVOT = 1e-13


class _Factors:
    """M = LᵀDL. From the leaves to the base, a tree has no fill-in (Featherstone, 2008)."""

    def __init__(self, mass: Entries, count: int) -> None:
        rest = {(i, j): entry for (i, j), entry in mass.items() if j <= i}
        self.pivots = array(np.zeros(count))
        self._lower: Entries = {}
        for k in reversed(range(count)):
            self.pivots[k] = rest[k, k]
            inverse = 1.0 / rest[k, k] if rest[k, k] else np.inf
            coupled = [i for i in range(k) if (k, i) in rest]
            for place, i in enumerate(coupled):
                factor = self._lower[k, i] = rest[k, i] * inverse
                for j in coupled[: place + 1]:
                    rest[i, j] = rest.get((i, j), 0.0) - factor * rest[k, j]

    def solve(self, right: Objects) -> Objects:
        result = right.copy()
        for (k, i), factor in self._lower.items():
            result[i] -= factor * result[k]
        result *= 1.0 / self.pivots
        for (k, i), factor in reversed(self._lower.items()):
            result[k] -= factor * result[i]
        return result


def find_idle_coordinate(tree: Tree, armature: Array, slides: list[bool]) -> int | None:
    """One that moves no inertia of its own at a generic configuration, so that M is singular."""
    count = len(armature)
    angles = np.where(slides, 0.0, np.cos(np.arange(count) ** 2))
    lengths = np.where(
        slides, max(np.abs(body.rest.origin).max() for body in tree.bodies) or 1.0, 0.0
    )
    mass = Configuration(tree, array(angles + lengths)).mass_matrix(armature)
    with np.errstate(all="ignore"):
        pivots = _Factors(mass, count).pivots
    for k in reversed(range(count)):
        terms = [mass[i, i] for i in range(count) if slides[i] == slides[k]]
        terms += [own.mass if slides[k] else np.trace(own.rotational) for own in tree.inertias]
        if not pivots[k] > _LOST_PIVOT * max(terms):
            return k
    return None


def rate_expression(
    tree: Tree, actuated: list[int], armature: Array, gravity: Array
) -> _core.Expression:
    """As a function of the vector (q, q̇, u).

    `along(a, b)` has the value of a and the derivative of b. So all is computed from variables that
    have no derivative, and q̈ is then given that of M⁻¹(τ − (∂τ/∂x)x), which is its own.
    """
    count = len(armature)

    def applied(inputs: Objects) -> Objects:
        efforts = array(np.zeros(count))
        efforts[actuated] = inputs
        return efforts

    graph = _core.Graph()
    indices = range(2 * count + len(actuated))
    live = array([Formula(graph, graph.variable(OPERATIONS["state"], k)) for k in indices])
    q, rates, inputs = np.split(array([along(graph, v, 0.0) for v in live]), [count, 2 * count])
    configuration = Configuration(tree, q)
    factors = _Factors(configuration.mass_matrix(armature), count)
    bias = Movement(configuration, rates, array(np.zeros(count)), gravity).efforts()
    accelerations = factors.solve(applied(inputs) - bias)
    change = applied(live[2 * count :])
    for (i, j), slope in Movement(configuration, rates, accelerations, gravity).slopes().items():
        change[i] -= slope * live[j]
    pairs = zip(accelerations, factors.solve(change), strict=True)
    return column_of(graph, [*live[count : 2 * count], *(along(graph, *pair) for pair in pairs)])
