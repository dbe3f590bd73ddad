"""Robots against closed forms, their arguments, and their use in controllers."""

import pickle

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close, scipy_gain
from urdf_files import DESK_ARM, joint, link, write_robot

G = 9.81
Q, GOAL = np.diag(np.repeat([100.0, 5.0], 4)), np.array([0.5, 0.9, 0.8, -0.4, 0, 0, 0, 0])
X, U = np.random.default_rng(0).uniform(-1, 1, 8), np.array([0.3, -0.2, 0.1, 0.05])


def mean_jacobian(rate, base, x):
    """By central differences, at the nodes of a Gauss rule."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    points, steps = base + np.outer(nodes + 1, x - base) / 2, 1e-5 * np.eye(len(x))
    rises = [[rate(point + step) - rate(point - step) for step in steps] for point in points]
    return np.average(rises, 0, weights).T / 2e-5


@pytest.fixture(scope="module")
def arm():
    return sk.read_urdf(DESK_ARM, armature=0.005)


def test_pendulum_with_a_turned_inertia_damping_and_armature(tmp_path):
    bob = link("bob", 2.0, "0 0 -0.5", (0.1, 0.2, 0.25), rpy="0.3 0 0")
    hinge = joint(
        "hinge", "base", "bob", "continuous", "0 2 0", more='<dynamics damping="0.4" friction="9"/>'
    )
    robot = sk.read_urdf(write_robot(tmp_path, bob, hinge), armature=0.05, gravity=(0, 0, -3))
    inertia = 0.2 * np.cos(0.3) ** 2 + 0.25 * np.sin(0.3) ** 2 + 2 * 0.5**2 + 0.05
    expected = [-1.1, (0.6 + 0.4 * 1.1 - 3 * np.sin(0.7)) / inertia]
    assert_close(robot.problem(1, 1).rate([0.7, -1.1], [0.6]), expected, 1e-14)
    assert robot.constraints([0, 0]).shape == (0,)
    assert np.isinf(robot.limits).all()


def test_cart_pole_with_one_input(tmp_path):
    parts = link("cart"), link("pole", 0.1, "0 0 0.5", (0, 0, 0))
    joints = joint("rail", "base", "cart", "prismatic", "1 0 0"), joint("hinge", "cart", "pole")
    robot = sk.read_urdf(write_robot(tmp_path, *parts, *joints), actuated=["rail"])
    problem, known = robot.problem(1, 1), sk.models.cart_pole().problem
    assert_close(problem.rate(X[:4], [2.0]), known.rate(X[:4], [2.0]), 1e-14)
    assert_close(
        problem.A(X[:4]), mean_jacobian(lambda x: known.rate(x, [0]), 0 * X[:4], X[:4]), 1e-7
    )
    assert problem.state_names == ("rail", "hinge", "rail rate", "hinge rate")
    assert problem.input_names == ("rail effort",)


def test_mimic_of_a_mimic_in_a_rack_and_pinion(tmp_path):
    """The wheel turns by 2q + 0.3, and the rack rises by −0.1 times that, plus 1."""
    gear, rack = (
        '<mimic joint="drive" multiplier="2" offset="0.3"/>',
        '<mimic joint="gear" multiplier="-0.1" offset="1"/>',
    )
    path = write_robot(
        tmp_path,
        *(link("rack", 3.0), link("wheel", 1.0, "0 0 -0.5"), link("motor")),
        joint("slide", "base", "rack", "prismatic", "0 0 1", more=rack + '<dynamics damping="5"/>'),
        joint("gear", "base", "wheel", more=gear),
        joint("drive", "base", "motor"),
    )
    robot, inertia = sk.read_urdf(path), 0.1 + 4 * 0.35 + 0.04 * 3
    torque = 1.5 - G * np.sin(1.1) + 0.2 * 3 * G - 0.04 * 5 * 0.7
    assert robot.joints == ("drive",)
    assert_close(robot.problem(1, 1).rate([0.4, 0.7], [1.5]), [0.7, torque / inertia], 1e-14)
    assert_close(robot.position("rack", [0.4]), [0, 0, 0.89], 1e-15)
    with pytest.raises(ValueError, match="'gear', which mimics 'drive'; lock that"):
        sk.read_urdf(path, locked="gear")


def test_mimic_on_its_leaders_link_has_the_right_slopes(tmp_path):
    mimic = '<mimic joint="a" multiplier="-0.7" offset="0.2"/>'
    path = write_robot(
        tmp_path,
        *(link(name, centre="0.1 0.2 0.3", moments=(0.1, 0.15, 0.2)) for name in "ABC"),
        joint("a", "base", "A", axis="1 2 3"),
        joint("b", "A", "B", "prismatic", "1 0 -1", "0.2 0 0.1"),
        joint("c", "B", "C", axis="0 -1 1", xyz="0 0.3 0", more=mimic),
    )
    problem, x = sk.read_urdf(path).problem(1, 1), X[:4]
    assert_close(problem.A(x), mean_jacobian(lambda z: problem.rate(z, [0, 0]), 0 * x, x), 1e-7)


def test_locked_joint_is_one_that_is_held(arm):
    held = sk.read_urdf(DESK_ARM, locked={"elbow": 0.8}, armature=0.005)
    free, x = [0, 1, 3], X.copy()
    x[[2, 6]] = 0.8, 0.0
    small = np.delete(x, [2, 6])
    problem, accelerations = arm.problem(1, 1), np.zeros(4)
    accelerations[free] = held.problem(1, 1).rate(small, U[free])[3:]
    efforts = np.linalg.solve(problem.B(x)[4:], accelerations - problem.rate(x, 0 * U)[4:])
    assert held.joints == ("waist", "shoulder", "wrist")
    assert_close(efforts[free], U[free], 1e-12)
    assert_close(held.position("tool", small[:3]), arm.position("tool", x[:4]), 1e-15)


def test_inputs_are_in_the_order_given(arm):
    robot = sk.read_urdf(DESK_ARM, actuated=["wrist", "waist"], armature=0.005)
    assert_close(robot.problem(1, 1).B(X), arm.problem(1, 1).B(X)[:, [3, 0]], 1e-15)
    assert_close(robot.limits, [[-2, -8], [2, 8]], 0)


@pytest.mark.parametrize("metre", [1e-6, 1e6])
def test_units_do_not_matter(tmp_path, metre):
    def rate(unit):
        moments = np.array([0.1, 0.2, 0.25]) * unit**2
        parts = link("cart", moments=moments), link("pole", 0.1, f"0 0 {0.5 * unit}", moments)
        joints = joint("rail", "base", "cart", "prismatic", "1 0 0"), joint("hinge", "cart", "pole")
        robot = sk.read_urdf(write_robot(tmp_path, *parts, *joints), gravity=(0, 0, -G * unit))
        scales = np.array([unit, 1, unit, 1])
        return robot.problem(1, 1).rate(scales * X[:4], [unit, unit**2]) / scales

    assert_close(rate(metre), rate(1.0), 1e-13)


def test_position_and_constraints(arm):
    assert_close(arm.position("tool", [0, 0, 0, 0]), [0, 0, 0.76], 1e-15)
    assert_close(arm.position("tool", [np.pi / 2, 0, np.pi / 2, 0]), [0, 0.34, 0.42], 1e-15)
    assert not arm.position("base", X[:4]).any()
    reach, speed = np.array([2.9, 1.8, 2.5, 2]), np.array([4, 4, 5, 6])
    expected = np.concatenate([X[:4] + reach, reach - X[:4], speed + X[4:], speed - X[4:]])
    assert_close(arm.constraints(X), expected, 1e-15)


@pytest.mark.parametrize("native", [True, None])
def test_position_and_constraints_are_recorded(arm, native):
    def f(x):
        return np.concatenate([arm.position("tool", x[:4]), arm.constraints(x)[[0, 5, 10, 14, 15]]])

    problem = sk.Problem.from_dynamics(f, np.eye(8), 1, 1, native=native)
    assert not problem.paths["f"].startswith("Python")
    assert_close(problem.A(X), mean_jacobian(f, 0 * X, X), 1e-7)


def test_control_is_scipys(arm):
    problem = arm.problem(Q, 1)
    held = np.linalg.solve(problem.B(GOAL)[4:], -problem.rate(GOAL, 0 * U)[4:])
    a = mean_jacobian(lambda x: problem.rate(x, held), GOAL, X)
    expected = held - scipy_gain(a, problem.B(X), Q, np.eye(4))[1] @ (X - GOAL)
    assert_close(sk.Controller(problem, setpoint=GOAL)(X), expected, 1e-6)
    limited = sk.Controller(problem, setpoint=GOAL, limits=arm.limits)
    assert_close(limited(X), np.clip(expected, *arm.limits), 1e-6)


def test_robot_and_problem_pickle(arm):
    robot, problem = pickle.loads(pickle.dumps((arm, arm.problem(Q, 1))))
    controls = [sk.Controller(p, setpoint=GOAL)(X) for p in (problem, robot.problem(Q, 1))]
    assert_close(*controls, 1e-12)


def test_robot_keeps_no_array_of_the_callers():
    gravity = np.array([0, 0, -G])
    robot = sk.read_urdf(DESK_ARM, gravity=gravity)
    before = robot.problem(1, 1).rate(X, U)
    gravity[:] = robot.limits[1][:] = 0
    assert_close(robot.problem(1, 1).rate(X, U), before, 0)
    assert robot.limits[1].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"locked": ["knee"]}, "locked must be among waist, shoulder, elbow, wrist; got 'knee'"),
        ({"locked": [1]}, "locked must be among"),
        ({"locked": {"elbow": np.nan}}, r"locked\['elbow'\] must be finite"),
        ({"locked": ["waist", "shoulder", "elbow", "wrist"]}, "has no joint that can move"),
        ({"locked": "elbow", "actuated": "elbow"}, "actuated must be among waist, shoulder, wrist"),
        ({"actuated": ["elbow", "elbow"]}, "actuated must be distinct"),
        ({"actuated": []}, "actuated must name at least one joint"),
        ({"armature": -1}, "armature must be one number ≥ 0, or 4 of them"),
        ({"armature": [1, 2]}, "armature must be one number ≥ 0, or 4 of them"),
        ({"gravity": -9.81}, "gravity must have length 3"),
    ],
)
def test_bad_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.read_urdf(DESK_ARM, **arguments)


def test_bad_calls(arm):
    with pytest.raises(TypeError, match="path must be a string or a path"):
        sk.read_urdf(3)
    with pytest.raises(ValueError, match=r"link must be among base, turret, .*; got 'foot'"):
        arm.position("foot", X[:4])
    with pytest.raises(ValueError, match="q must have length 4"):
        arm.position("tool", X)
    with pytest.raises(TypeError, match="x must hold real numbers"):
        arm.constraints("home")
    with pytest.raises(ValueError, match=r"Q must .*\(8, 8\)"):
        arm.problem(np.eye(4), 1)
