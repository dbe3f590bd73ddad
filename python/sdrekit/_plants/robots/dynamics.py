"""The terms of τ = M(q)q̈ + h(q, q̇) and their derivatives, by recursions over the tree.

Each body's quantities are in its own frame. Recursive Newton–Euler and the composite-body algorithm
are those of Featherstone, Rigid Body Dynamics Algorithms (2008), chapters 5 and 6.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ..._support.arrays import Array
from ..recording.linear_algebra import Objects
from .spatial import Inertia, Pose, array, cross, cross_force, cross_motion, power, scaled
from .tree import BASE, Tree

Term = TypeVar("Term", Inertia, Objects)
Entries = dict[tuple[int, int], Any]
"""Those of a sparse matrix."""


def _regrouped(tree: Tree) -> list[Inertia]:
    """The same dynamics with more zeros (Gautier and Khalil, 1990).

    The part of an inertia that a turn about its joint leaves unchanged may go to the parent.
    """
    inertias = list(tree.inertias)
    for i, body in reversed(list(enumerate(tree.bodies))):
        if body.slides:
            continue
        own, across = inertias[i], inertias[i].rotational[1, 1]
        part = Inertia(own.mass, own.moment * [0, 0, 1], array(np.diag([across, across, 0.0])))
        inertias[i] = own + -part
        if body.parent != BASE:
            inertias[body.parent] += body.rest.inertia_outwards(part)
    return inertias


def _add(matrix: Entries, row: int, column: int, term: Any) -> None:
    matrix[row, column] = matrix.get((row, column), 0.0) + term


class Configuration:
    """The tree at the positions q."""

    def __init__(self, tree: Tree, q: Objects) -> None:
        self.bodies, self.inertias = tree.bodies, _regrouped(tree)
        self.poses = [body.pose(q) for body in self.bodies]
        self.composites = self.gather(self.inertias, Pose.inertia_outwards)

    def gather(self, terms: list[Term], outwards: Any) -> list[Term]:
        """For each body, the sum over all that it carries and itself."""
        sums = list(terms)
        for i, body in reversed(list(enumerate(self.bodies))):
            if body.parent != BASE:
                sums[body.parent] = sums[body.parent] + outwards(self.poses[i], sums[i])
        return sums

    def towards_base(self, i: int, *forces: Objects) -> Iterator[tuple[int, tuple[Objects, ...]]]:
        """The body i and each that carries it, with the forces in its frame."""
        yield i, forces
        while self.bodies[i].parent != BASE:
            forces = tuple(map(self.poses[i].force_outwards, forces))
            i = self.bodies[i].parent
            yield i, forces

    def mass_matrix(self, armature: Array) -> Entries:
        """Mᵢⱼ = SⱼᵀIᵢSᵢ for a body j that carries i, where Iᵢ is the composite inertia."""
        mass: Entries = {(k, k): value for k, value in enumerate(armature.tolist())}
        for i, body in enumerate(self.bodies):
            for j, (force,) in self.towards_base(i, self.composites[i] @ body.motion):
                entry, other = power(self.bodies[j].motion, force), self.bodies[j].coordinate
                _add(mass, body.coordinate, other, entry)
                if j != i:
                    _add(mass, other, body.coordinate, entry)
        return mass


class Movement:
    """Recursive Newton–Euler, for the rates q̇ and the accelerations q̈ at a configuration."""

    def __init__(
        self, configuration: Configuration, rates: Objects, accelerations: Objects, gravity: Array
    ) -> None:
        self._at, self._rates = configuration, rates
        # Gravity acts as an upward acceleration of the base.
        self._velocities = {BASE: array(np.zeros((2, 3)))}
        self._accelerations = {BASE: array([np.zeros(3), -gravity])}
        self._momenta, forces = [], []
        self._axis_rates, self._axis_accelerations = [], []
        for i, body in enumerate(configuration.bodies):
            pose, inertia, axis = configuration.poses[i], configuration.inertias[i], body.motion
            carried = pose.motion_inwards(self._velocities[body.parent])
            driven = pose.motion_inwards(self._accelerations[body.parent])
            axis_rate = cross_motion(carried, axis)
            rate, acceleration = rates[body.coordinate], accelerations[body.coordinate]
            v = self._velocities[i] = carried + scaled(rate, axis)
            a = self._accelerations[i] = (
                driven + scaled(rate, axis_rate) + scaled(acceleration, axis)
            )
            self._momenta.append(inertia @ v)
            forces.append(inertia @ a + cross_force(v, self._momenta[i]))
            self._axis_rates.append(axis_rate)
            self._axis_accelerations.append(
                cross_motion(driven, axis) + cross_motion(carried, axis_rate)
            )
        self._forces = configuration.gather(forces, Pose.force_outwards)

    def efforts(self) -> Objects:
        """τ, less that of the armature."""
        efforts = array(np.zeros(len(self._rates)))
        for body, force in zip(self._at.bodies, self._forces, strict=True):
            friction = body.damping * body.multiplier**2 * self._rates[body.coordinate]
            efforts[body.coordinate] += power(body.motion, force) + friction
        return efforts

    def slopes(self) -> Entries:
        """∂τ/∂(q, q̇), by the formulas of Singh, Russell and Wensing (2022).

        With the composite I, C and f of the body i, and for a body j that carries it,

            ∂τᵢ/∂qⱼ = Sᵢᵀ(CṠⱼ + IS̈ⱼ),    ∂τⱼ/∂qᵢ = Sⱼᵀ(CṠᵢ + IS̈ᵢ + Sᵢ ×* f),
            ∂τᵢ/∂q̇ⱼ = Sᵢᵀ(CSⱼ + 2IṠⱼ),   ∂τⱼ/∂q̇ᵢ = Sⱼᵀ(CSᵢ + 2IṠᵢ).
        """
        at, count = self._at, len(self._rates)
        own_changes = [inertia.rate(self._velocities[i]) for i, inertia in enumerate(at.inertias)]
        changes = at.gather(own_changes, Pose.inertia_outwards)
        momenta = at.gather(self._momenta, Pose.force_outwards)
        slopes: Entries = {}
        for i, body in enumerate(at.bodies):
            inertia, coriolis = at.composites[i], _Coriolis(changes[i], momenta[i])
            axis, axis_rate, own = body.motion, self._axis_rates[i], body.coordinate
            by_position = coriolis @ axis_rate + inertia @ self._axis_accelerations[i]
            forces = (
                inertia @ axis,
                coriolis.transposed_times(axis),
                by_position + cross_force(axis, self._forces[i]),
                coriolis @ axis + inertia @ (axis_rate + axis_rate),
            )
            _add(slopes, own, count + own, body.damping * body.multiplier**2)
            for j, (inertial, gyroscopic, by_position, by_rate) in at.towards_base(i, *forces):
                axis, axis_rate, other = (
                    at.bodies[j].motion,
                    self._axis_rates[j],
                    at.bodies[j].coordinate,
                )
                _add(slopes, other, own, power(axis, by_position))
                _add(slopes, other, count + own, power(axis, by_rate))
                if j != i:
                    turning = power(self._axis_accelerations[j], inertial)
                    _add(slopes, own, other, power(axis_rate, gyroscopic) + turning)
                    turning = 2.0 * power(axis_rate, inertial)
                    _add(slopes, own, count + other, power(axis, gyroscopic) + turning)
        return slopes


class _Coriolis:
    """C = Σ (v×*)I − I(v×) + (· ×* Iv) over some bodies.

    It takes a motion with the angular part σ to (J̇σ + σ × L, 2σ × p), for their momentum (L, p).
    """

    def __init__(self, change: Inertia, momentum: Objects) -> None:
        self._change, self._angular = change.rotational, momentum[0]
        self._twice_linear = momentum[1] + momentum[1]

    def __matmul__(self, motion: Objects) -> Objects:
        spin = motion[0]
        torque = self._change @ spin + cross(spin, self._angular)
        return array([torque, cross(spin, self._twice_linear)])

    def transposed_times(self, motion: Objects) -> Objects:
        spin, velocity = motion
        torque = self._change @ spin + cross(self._angular, spin)
        return array([torque + cross(self._twice_linear, velocity), np.zeros(3)])
