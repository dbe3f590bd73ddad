"""A robot from its URDF file, and the control problem for it."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..._equations.low_rank import LowRank
from ..._support import _core
from ..._support.arrays import Array, MatrixLike, as_list, as_number, as_vector
from ..._support.files import as_path
from ..forms import GraphForm
from ..parameters import Context
from ..problem import Coefficient, Problem, problem_of_rate
from .rate import find_idle_coordinate, rate_expression
from .tree import BASE, Tree, build_tree, free_joints
from .urdf import Joint, read_description

MAX_MOVING_JOINTS = 128


class Robot:
    """A tree of rigid bodies on a fixed base, as `read_urdf` gives it. Its state is x = (q, q̇)."""

    def __init__(
        self, tree: Tree, joints: list[Joint], actuated: list[int], armature: Array, gravity: Array
    ) -> None:
        self._tree, self._actuated, self._armature, self._gravity = (
            tree,
            actuated,
            armature,
            gravity,
        )
        self._joints = tuple(joint.name for joint in joints)
        self._efforts = np.array([joints[k].limit.effort for k in actuated])
        ranges = list(enumerate(joint.limit for joint in joints))
        speeds = list(enumerate((joint.limit.speed for joint in joints), len(joints)))
        # Each is bound + sign·x[index].
        margins = [
            *((-limit.lower, 1.0, index) for index, limit in ranges),
            *((limit.upper, -1.0, index) for index, limit in ranges),
            *((speed, sign, index) for sign in (1.0, -1.0) for index, speed in speeds),
        ]
        self._margins = [margin for margin in margins if np.isfinite(margin[0])]

    @property
    def joints(self) -> tuple[str, ...]:
        """The names in the order of q: depth first, with siblings in the order of the file."""
        return self._joints

    @property
    def limits(self) -> tuple[Array, Array]:
        """The lower and upper effort of each input, infinite where the file sets none."""
        return -self._efforts, self._efforts.copy()

    def constraints(self, x: MatrixLike) -> Array:
        """g(x), which is ≥ 0 within the joints' ranges and speeds. It can be recorded.

        Its entries are q − lower, upper − q, speed + q̇ and speed − q̇, in that order, for the limits
        that the file gives.
        """
        state = _entries("x", x, 2 * len(self._joints))
        return np.array([bound + sign * state[index] for bound, sign, index in self._margins])

    def position(self, link: str, q: MatrixLike) -> Array:
        """The origin of a link's frame, in the frame of the base. It can be recorded.

        Args:
            link: The name of any link, also a fixed one such as a tool.
            q: One position for each of `joints`.
        """
        _require_among("link", link, self._tree.places)
        positions = _entries("q", q, len(self._joints))
        index, place = self._tree.places[link]
        point = place.origin
        while index != BASE:
            body = self._tree.bodies[index]
            pose = body.pose(positions)
            point, index = pose.origin + pose.rotation @ point, body.parent
        return np.array(list(point))

    def problem(
        self, Q: Coefficient | LowRank, R: Coefficient, *, native: bool | None = None
    ) -> Problem:
        """The native problem whose inputs are the torques and forces of the actuated joints.

        Args:
            Q: Over all of x = (q, q̇). Q and R are as for `Problem`.
            R: Over the inputs.
            native: As for `Problem`. It concerns only your own functions, such as a trajectory.
        """
        states = [*self._joints, *(f"{name} rate" for name in self._joints)]
        inputs = [f"{self._joints[k]} effort" for k in self._actuated]
        context, n, m = Context.checked(None, native, states, inputs), len(states), len(inputs)
        try:
            rate = rate_expression(self._tree, self._actuated, self._armature, self._gravity)
            return problem_of_rate(GraphForm(rate, n + m, context), n, m, Q, R, context)
        except _core.GraphSizeError as error:
            raise ValueError(f"the robot is too large: {error}. Lock some joints") from None

    def __repr__(self) -> str:
        return f"Robot({len(self._joints)} joints, {len(self._actuated)} actuated)"


def _entries(name: str, vector: Any, count: int) -> Any:
    """Of plain or traced numbers."""
    entries = np.ravel(vector)
    if entries.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {vector!r}")
    if len(entries) != count:
        raise ValueError(f"{name} must have length {count}, got shape {np.shape(vector)}")
    return entries


def _require_among(argument: str, name: object, choices: Collection[str]) -> None:
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"{argument} must be among {', '.join(choices)}; got {name!r}")


def _as_joints(argument: str, given: object, choices: Collection[str]) -> list[str]:
    names = as_list(given)
    for name in names:
        _require_among(argument, name, choices)
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} must be distinct, got {names}")
    return names


def _as_armature(given: object, count: int) -> Array:
    armature = as_vector("armature", given)
    if armature.size not in (1, count) or (armature < 0).any():
        raise ValueError(f"armature must be one number ≥ 0, or {count} of them, got {armature}")
    return np.resize(armature, count)


def read_urdf(
    path: str | os.PathLike[str],
    *,
    locked: Iterable[str] | Mapping[str, float] = (),
    actuated: Iterable[str] | None = None,
    armature: MatrixLike = 0.0,
    gravity: MatrixLike = (0, 0, -9.81),
) -> Robot:
    """The robot of a URDF file: a tree of revolute, continuous, prismatic, fixed and mimic joints.

    Its base is fixed. Viscous damping is kept, and Coulomb friction is left out. No mesh is opened.

    Args:
        path: The file. Xacro must have been expanded.
        locked: The joints that stay at 0, or a mapping from their names to their positions.
        actuated: The joints that have an input, in the order of u. By default all of them do.
        armature: The inertia of each motor, as its joint feels it: one number, or one per joint.
        gravity: Its acceleration, in the frame of the base.

    Raises:
        ValueError: The file is not such a robot. The message names the line and the element.
    """
    description = read_description(as_path(path))
    movable = [name for name, joint in description.joints.items() if joint.kind != "fixed"]
    held: dict[str, float | None] = dict.fromkeys(_as_joints("locked", locked, movable))
    if isinstance(locked, Mapping):
        held = {name: as_number(f"locked[{name!r}]", locked[name]) for name in held}
    tree, joints = build_tree(description, held), free_joints(description, held)
    if not joints:
        description.element.refuse("has no joint that can move")
    if len(tree.bodies) > MAX_MOVING_JOINTS:
        description.element.refuse(
            f"has {len(tree.bodies)} moving joints, and the limit is {MAX_MOVING_JOINTS}. Lock some"
        )
    names = [joint.name for joint in joints]
    driven = names if actuated is None else _as_joints("actuated", actuated, names)
    if not driven:
        raise ValueError("actuated must name at least one joint")
    rotors = _as_armature(armature, len(joints))
    idle = find_idle_coordinate(tree, rotors, [joint.kind == "prismatic" for joint in joints])
    if idle is not None:
        joints[idle].element.refuse(
            f"moves no inertia of its own. Give the link {joints[idle].child!r} an <inertial> with "
            "a mass and moments, or lock the joint"
        )
    inputs = [names.index(name) for name in driven]
    return Robot(tree, joints, inputs, rotors, as_vector("gravity", gravity, 3))
