"""The links and joints of a URDF file, checked to be a tree."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from ..._support.arrays import Array
from .spatial import Inertia, Pose, array, turn_about
from .xml_file import Element, read_elements

MAX_LINKS = 1000
_KINDS = ("revolute", "continuous", "prismatic", "fixed")
# Of the largest principal moment. A rod or a plate that is written to three digits errs by this.
_WRITTEN_PRECISION = 0.01


@dataclasses.dataclass(frozen=True)
class Link:
    element: Element
    is_given: bool
    """Whether it has an <inertial>."""
    inertia: Inertia
    principal_moments: Array


@dataclasses.dataclass(frozen=True)
class Mimic:
    """The position is multiplier·leader + offset."""

    leader: str
    multiplier: float
    offset: float


@dataclasses.dataclass(frozen=True)
class Limit:
    """What the file leaves open is infinite."""

    lower: float = -math.inf
    upper: float = math.inf
    effort: float = math.inf
    speed: float = math.inf


@dataclasses.dataclass(frozen=True)
class Joint:
    element: Element
    name: str
    kind: str
    parent: str
    child: str
    pose: Pose
    axis: tuple[float, ...] = (0.0, 0.0, 1.0)
    damping: float = 0.0
    limit: Limit = dataclasses.field(default_factory=Limit)
    mimic: Mimic | None = None


@dataclasses.dataclass(frozen=True)
class Description:
    element: Element
    root: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    """Depth first, with siblings in the order of the file."""


def _read_pose(owner: Element) -> Pose:
    origin = owner.optional("origin")
    if "quat_xyzw" in origin.attributes:
        origin.refuse("has quat_xyzw, which is not supported. Give rpy")
    roll, pitch, yaw = origin.numbers("rpy", 3, [0.0] * 3)
    turn = turn_about(2, yaw) @ turn_about(1, pitch) @ turn_about(0, roll)
    return Pose(turn.rotation, array(origin.numbers("xyz", 3, [0.0] * 3)))


def _read_amount(
    element: Element, name: str, default: float | None = None, *, finite: bool = True
) -> float:
    if (value := element.number(name, default, finite=finite)) < 0:
        element.refuse(f"has the negative {name} {value:g}")
    return value


def _read_link(element: Element) -> Link:
    if (inertial := element.find("inertial")) is None:
        return Link(element, False, Inertia.central(), np.zeros(3))
    mass, entries = _read_amount(inertial.required("mass"), "value"), inertial.required("inertia")
    tensor = [[entries.number(f"i{min(a, b)}{max(a, b)}") for a in "xyz"] for b in "xyz"]
    inertia = _read_pose(inertial).inertia_outwards(Inertia.central(mass, tensor))
    return Link(element, True, inertia, np.linalg.eigvalsh(tensor).astype(float))


def require_possible(link: Link, round_off: float) -> None:
    """No principal moment of a real body exceeds the sum of the others, so none is negative."""
    least, middle, largest = link.principal_moments
    if largest - middle - least > _WRITTEN_PRECISION * largest + round_off:
        fault = "one is negative" if least < 0 else "one exceeds the sum of the others"
        link.element.required("inertial").required("inertia").refuse(
            f"is impossible: of its principal moments {least:.3g}, {middle:.3g} and "
            f"{largest:.3g}, {fault}"
        )


def _read_limit(element: Element, kind: str) -> Limit:
    """CAD exporters write 0 for a limit that was never set."""
    effort, speed = (
        _read_amount(element, name, 0.0, finite=False) or math.inf
        for name in ("effort", "velocity")
    )
    lower, upper = (element.number(name, 0.0, finite=False) for name in ("lower", "upper"))
    if kind == "continuous" or lower == upper == 0:
        return Limit(effort=effort, speed=speed)
    if lower > upper or lower == math.inf or upper == -math.inf:
        element.refuse(f"leaves no position between lower = {lower:g} and upper = {upper:g}")
    return Limit(lower, upper, effort, speed)


def _read_joint(element: Element) -> Joint:
    if (kind := element.text("type")) not in _KINDS:
        element.refuse(
            f"has the type {kind!r}, but the base must be fixed, and each joint one of "
            + ", ".join(_KINDS)
        )
    parent, child = (element.required(tag).text("link") for tag in ("parent", "child"))
    joint = Joint(element, element.text("name"), kind, parent, child, _read_pose(element))
    if kind == "fixed":
        return joint
    axis = element.optional("axis").numbers("xyz", 3, [1.0, 0.0, 0.0])
    if not (length := math.hypot(*axis)):
        element.required("axis").refuse("has no direction")
    mimic = element.find("mimic")
    return dataclasses.replace(
        joint,
        axis=tuple(entry / length for entry in axis),
        damping=_read_amount(element.optional("dynamics"), "damping", 0.0),
        limit=_read_limit(element.optional("limit"), kind),
        mimic=None
        if mimic is None
        else Mimic(
            mimic.text("joint"), mimic.number("multiplier", 1.0), mimic.number("offset", 0.0)
        ),
    )


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in robot.all(tag):
        if (first := found.setdefault(element.text("name"), element)) is not element:
            element.refuse(f"has the same name as that of line {first.line}")
        if len(found) > MAX_LINKS:
            element.refuse(f"is past the limit of {MAX_LINKS:,} {tag}s")
    return found


def _find_root(links: dict[str, Link], joints: list[Joint]) -> str:
    carriers: dict[str, Joint] = {}
    for joint in joints:
        for name in (joint.parent, joint.child):
            if name not in links:
                joint.element.refuse(f"joins the link {name!r}, which the file does not have")
        if (first := carriers.setdefault(joint.child, joint)) is not joint:
            joint.element.refuse(f"closes a loop: {first.name!r} carries {joint.child!r} too")
    for name in links:
        passed = set()
        while name in carriers:
            if name in passed:
                carriers[name].element.refuse(f"closes a loop: {name!r} carries itself")
            passed.add(name)
            name = carriers[name].parent
    root, *others = (name for name in links if name not in carriers)
    if others:
        links[others[0]].element.refuse(f"is not joined to {root!r}, and a robot has one base")
    return root


def read_description(path: Path) -> Description:
    robot = read_elements(path)
    if robot.tag != "robot":
        robot.refuse("is the root, but that of a URDF file is <robot>")
    links = {name: _read_link(element) for name, element in _by_name(robot, "link").items()}
    joints = [_read_joint(element) for element in _by_name(robot, "joint").values()]
    if not links:
        robot.refuse("has no <link>")
    root, ordered = _find_root(links, joints), {}
    pending = [joint for joint in reversed(joints) if joint.parent == root]
    while pending:
        last = pending.pop()
        ordered[last.name] = last
        pending += [joint for joint in reversed(joints) if joint.parent == last.child]
    return Description(robot, root, links, ordered)
