"""Spatial algebra on plain and traced numbers, after Featherstone (2008), chapter 2.

A motion or a force is a 2×3 array of objects: its angular part, then its linear part.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..recording.linear_algebra import Objects


def array(entries: Any) -> Objects:
    return np.array(entries, object)


def scaled(factor: Any, entries: Objects) -> Objects:
    return array(factor) * entries


def cross(a: Objects, b: Objects) -> Objects:
    return array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def power(motion: Objects, force: Objects) -> Any:
    return motion.ravel() @ force.ravel()


def cross_motion(v: Objects, motion: Objects) -> Objects:
    """v × motion."""
    return array([cross(v[0], motion[0]), cross(v[0], motion[1]) + cross(v[1], motion[0])])


def cross_force(v: Objects, force: Objects) -> Objects:
    """v ×* force."""
    return array([cross(v[0], force[0]) + cross(v[1], force[1]), cross(v[0], force[1])])


def _mirrored(matrix: Objects) -> Objects:
    """From its upper triangle, so that a graph drops the formulas of the lower one."""
    return np.where(np.tri(3, dtype=bool), matrix.T, matrix)


def _offset_inertia(r: Objects, h: Objects) -> Objects:
    """−[r][h] − [h][r], with no terms that cancel."""
    products = np.outer(r, h)
    result: Objects = -(products + products.T)
    x, y, z = np.diag(np.outer(r + r, h))
    np.fill_diagonal(result, array([y + z, x + z, x + y]))
    return result


@dataclasses.dataclass(frozen=True)
class Inertia:
    """The mass m, the first moment h = mc, and the rotational inertia J about the origin."""

    mass: Any
    moment: Objects
    rotational: Objects

    @classmethod
    def central(cls, mass: float = 0.0, rotational: Any = ((0.0,) * 3,) * 3) -> Inertia:
        return cls(mass, array([0.0] * 3), array(rotational))

    def __add__(self, other: Inertia) -> Inertia:
        return Inertia(
            self.mass + other.mass, self.moment + other.moment, self.rotational + other.rotational
        )

    def __neg__(self) -> Inertia:
        return Inertia(-self.mass, -self.moment, -self.rotational)

    def __matmul__(self, motion: Objects) -> Objects:
        spin, velocity = motion
        angular = self.rotational @ spin + cross(self.moment, velocity)
        return array([angular, scaled(self.mass, velocity) + cross(spin, self.moment)])

    def rate(self, motion: Objects) -> Inertia:
        """In a frame at rest, ḣ is the momentum and J̇ = [ω]J − J[ω] − [v][h] − [h][v]."""
        spin, velocity = motion
        turning = array([cross(spin, column) for column in self.rotational])
        rotational = turning + turning.T + _offset_inertia(self.moment, velocity)
        return Inertia(0.0, (self @ motion)[1], rotational)


@dataclasses.dataclass(frozen=True)
class Pose:
    """The axes and the origin of an inner frame, in an outer one."""

    rotation: Objects = dataclasses.field(default_factory=lambda: array(np.eye(3)))
    origin: Objects = dataclasses.field(default_factory=lambda: array([0.0] * 3))

    def __matmul__(self, inner: Pose) -> Pose:
        return Pose(self.rotation @ inner.rotation, self.origin + self.rotation @ inner.origin)

    def motion_inwards(self, motion: Objects) -> Objects:
        return array([motion[0], motion[1] + cross(motion[0], self.origin)]) @ self.rotation

    def force_outwards(self, force: Objects) -> Objects:
        torque, linear = force @ self.rotation.T
        return array([torque + cross(self.origin, linear), linear])

    def inertia_outwards(self, inertia: Inertia) -> Inertia:
        moment, shift = self.rotation @ inertia.moment, scaled(inertia.mass, self.origin)
        turned = _mirrored(self.rotation @ inertia.rotational @ self.rotation.T)
        rotational = turned + _offset_inertia(self.origin, moment + 0.5 * shift)
        return Inertia(inertia.mass, moment + shift, rotational)


def turn_about(axis: int, angle: Any) -> Pose:
    rotation, (i, j) = array(np.eye(3)), ((axis + 1) % 3, (axis + 2) % 3)
    cos, sin = np.cos(angle), np.sin(angle)
    rotation[i, i], rotation[i, j], rotation[j, i], rotation[j, j] = cos, -sin, sin, cos
    return Pose(rotation)


def along_z(distance: Any) -> Pose:
    return Pose(origin=array([0.0, 0.0, distance]))
