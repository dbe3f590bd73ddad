"""The rigid bodies that move: each is a link with all that is fixed or locked to it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..recording.linear_algebra import Objects
from .spatial import Inertia, Pose, along_z, array, turn_about
from .urdf import Description, Joint, require_possible

BASE = -1
# An entry of a rotation this near to 0 or ±1 differs from that by round-off, as cos(π/2) does.
_ROUND_OFF = 16 * np.finfo(float).eps


@dataclasses.dataclass(frozen=True)
class Body:
    """It turns about its own z, or slides along it, by multiplier·q[coordinate]."""

    parent: int
    rest: Pose
    """In its parent's frame, at q = 0."""
    slides: bool
    coordinate: int
    multiplier: float
    damping: float

    def pose(self, q: Any) -> Pose:
        return self.rest @ _displacement(self.slides, self.multiplier * q[self.coordinate])

    @property
    def motion(self) -> Objects:
        """S, its velocity relative to its parent when its coordinate has a rate of 1."""
        motion = array(np.zeros((2, 3)))
        motion[int(self.slides), 2] = self.multiplier
        return motion


@dataclasses.dataclass(frozen=True)
class Tree:
    bodies: list[Body]
    """Each comes after its parent."""
    inertias: list[Inertia]
    places: dict[str, tuple[int, Pose]]
    """The body of each link, and its pose in that."""


def _displacement(slides: bool, amount: Any) -> Pose:
    return along_z(amount) if slides else turn_about(2, amount)


def _with_z_along(axis: tuple[float, ...]) -> Pose:
    """For an axis along x, y or z, this only exchanges the axes."""
    z = np.array(axis)
    y = np.cross(z, np.eye(3)[np.argmin(np.abs(z))])
    y /= np.linalg.norm(y)
    return Pose(array(np.column_stack([np.cross(y, z), y, z])))


def _tidied(pose: Pose) -> Pose:
    """With exact zeros and ones, which a graph folds, and in floats, which a recording watches."""
    rotation = pose.rotation.astype(float)
    is_whole = np.abs(rotation - rotation.round()) < _ROUND_OFF
    rotation = np.where(is_whole, rotation.round(), rotation)
    return Pose(rotation, pose.origin.astype(float))


def _follow_mimics(joint: Joint, joints: Mapping[str, Joint]) -> tuple[Joint, float, float]:
    """The joint that leads it in the end, with the multiplier and the offset from that."""
    leader, multiplier, offset = joint, 1.0, 0.0
    for _ in joints:
        if (mimic := leader.mimic) is None:
            return leader, multiplier, offset
        if mimic.leader not in joints:
            leader.element.refuse(f"mimics {mimic.leader!r}, which the file does not have")
        offset += multiplier * mimic.offset
        multiplier *= mimic.multiplier
        leader = joints[mimic.leader]
    leader.element.refuse("mimics itself, through a loop of <mimic> elements")


def free_joints(description: Description, locked: Mapping[str, float | None]) -> list[Joint]:
    """Those that have an entry in q."""
    return [
        joint
        for joint in description.joints.values()
        if joint.kind != "fixed" and joint.mimic is None and joint.name not in locked
    ]


def build_tree(description: Description, locked: Mapping[str, float | None]) -> Tree:
    """A locked joint with no value is at 0, or where its leader puts it."""
    coordinates = {joint.name: k for k, joint in enumerate(free_joints(description, locked))}
    bodies: list[Body] = []
    places = {description.root: (BASE, _tidied(Pose()))}
    for joint in description.joints.values():
        leader, multiplier, offset = _follow_mimics(joint, description.joints)
        offset += multiplier * (locked.get(leader.name) or 0.0)
        moves, slides = leader.name in coordinates, joint.kind == "prismatic"
        value = locked.get(joint.name)
        is_elsewhere = value is not None and not np.isclose(value, offset, atol=0)
        if joint.name in locked and (moves or is_elsewhere):
            raise ValueError(f"locked has {joint.name!r}, which mimics {leader.name!r}; lock that")
        (parent, place), axes = places[joint.parent], _with_z_along(joint.axis)
        rest = _tidied(place @ joint.pose @ axes @ _displacement(slides, offset))
        if moves:
            coordinate = coordinates[leader.name]
            bodies.append(Body(parent, rest, slides, coordinate, multiplier, joint.damping))
            parent, rest = len(bodies) - 1, Pose()
        places[joint.child] = parent, _tidied(rest @ Pose(axes.rotation.T))
    return Tree(bodies, _merge_inertias(description, bodies, places), places)


def _merge_inertias(
    description: Description, bodies: list[Body], places: dict[str, tuple[int, Pose]]
) -> list[Inertia]:
    """Links that are fixed to the base play no part, so they are not judged."""
    moving = [
        (description.links[name], *place) for name, place in places.items() if place[0] != BASE
    ]
    largest = max((np.trace(link.inertia.rotational) for link, *_ in moving), default=0.0)
    inertias = [Inertia.central()] * len(bodies)
    for link, index, pose in moving:
        require_possible(link, np.finfo(float).eps * abs(largest))
        inertias[index] += pose.inertia_outwards(link.inertia)
    given = {index for link, index, _ in moving if link.is_given}
    for link, index, _ in moving:
        # A body with no length only joins two joints, as in a gimbal.
        if index not in given and any(b.rest.origin.any() for b in bodies if b.parent == index):
            link.element.refuse(
                "moves, but has no <inertial>. If it is massless, give one of zeros"
            )
    return inertias
