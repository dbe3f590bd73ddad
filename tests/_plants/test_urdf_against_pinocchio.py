"""Each file of example-robot-data, on a fixed base, agrees with Pinocchio or has a known fault."""

import importlib.metadata
from xml.etree import ElementTree

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._plants.robots.rate import rate_expression
from sdrekit._support import _core
from support import assert_close

pin = pytest.importorskip("pinocchio")
FILES = sorted(
    f.locate() for f in importlib.metadata.files("example-robot-data") if f.suffix == ".urdf"
)

# Of more joints only the graph is checked, since the problem around it takes seconds.
LARGEST_PROBLEM = 9
IMPOSSIBLE = r"<inertia> of <link name=.*> is impossible: .* one (exceeds the sum|is negative)"
REFUSED = {
    "alex_psyonic_hands": "mimics 'index_q1', which the file does not have",
    "allegro_left_hand": IMPOSSIBLE,
    "allegro_right_hand": IMPOSSIBLE,
    "hyq_no_sensors": IMPOSSIBLE,
    "iris_simple": "has no joint that can move",
    "pr2": IMPOSSIBLE,
    "quadrotor_base": "has no joint that can move",
    "romeo": '<joint name="RHand"> moves no inertia',
    "romeo_laas_small": IMPOSSIBLE,
    "romeo_small": IMPOSSIBLE,
    "ur3": "has no <link>",
}


class Oracle:
    """Pinocchio's model of all joints, whose positions are `spread @ q + offsets`."""

    def __init__(self, path, names):
        self.model = pin.buildModelFromUrdf(str(path))
        self.data = self.model.createData()
        mimics = {j.get("name"): j.find("mimic") for j in ElementTree.parse(path).findall("joint")}
        self.spread, self.offsets = np.zeros((self.model.nv, len(names))), np.zeros(self.model.nv)
        for row, name in enumerate(self.model.names[1:]):
            mimic = {"joint": name} if mimics[name] is None else mimics[name]
            self.spread[row, names.index(mimic.get("joint"))] = float(mimic.get("multiplier", 1))
            self.offsets[row] = float(mimic.get("offset", 0))

    def configuration(self, q):
        return pin.integrate(self.model, pin.neutral(self.model), self.spread @ q + self.offsets)

    def terms(self, q, rates, accelerations):
        """τ, and its derivatives by q, q̇ and q̈."""
        spread, damping = self.spread, np.diag(self.model.damping)
        point = self.model, self.data, self.configuration(q), spread @ rates, spread @ accelerations
        efforts = spread.T @ (pin.rnea(*point) + damping @ spread @ rates)
        by_q, by_rate, mass = pin.computeRNEADerivatives(*point)
        mass = np.triu(mass) + np.triu(mass, 1).T
        return efforts, *(spread.T @ part @ spread for part in (by_q, by_rate + damping, mass))

    def positions(self, q):
        pin.framesForwardKinematics(self.model, self.data, self.configuration(q))
        frames = zip(self.model.frames, self.data.oMf, strict=True)
        return {f.name: pose.translation for f, pose in frames if f.type == pin.FrameType.BODY}


def name_of(path):
    return path.stem


@pytest.mark.parametrize("path", [f for f in FILES if name_of(f) not in REFUSED], ids=name_of)
def test_dynamics_and_their_derivatives(path):
    robot = sk.read_urdf(path)
    oracle, count = Oracle(path, robot.joints), len(robot.joints)
    q, rates, u = np.random.default_rng(0).uniform(-1, 1, (3, count))
    bias, _, _, mass = oracle.terms(q, rates, np.zeros(count))
    accelerations = np.linalg.solve(mass, u - bias)
    _, by_q, by_rate, _ = oracle.terms(q, rates, accelerations)
    slopes = -np.linalg.solve(mass, np.hstack([by_q, by_rate]))

    graph = rate_expression(robot._tree, robot._actuated, robot._armature, robot._gravity)
    x, point = np.concatenate([q, rates]), (np.concatenate([q, rates, u]), 0.0, np.empty(0))
    assert_close(_core.evaluate(graph, *point)[count:, 0], accelerations, 1e-9)
    expected = np.vstack([np.eye(count, 2 * count, count), slopes])
    assert_close(_core.evaluate(graph.jacobian(2 * count), *point), expected, 1e-9)
    places = oracle.positions(q)
    assert_close([robot.position(link, q) for link in places], list(places.values()), 1e-9)

    if count <= LARGEST_PROBLEM:
        problem = robot.problem(1, 1)
        assert_close(problem.rate(x, u)[count:], accelerations, 1e-9)
        b = problem.B(x) if callable(problem.B) else problem.B
        assert_close(b[count:], np.linalg.inv(mass), 1e-9)


@pytest.mark.parametrize("path", [f for f in FILES if name_of(f) in REFUSED], ids=name_of)
def test_faulty_file(path):
    with pytest.raises(ValueError, match=REFUSED[name_of(path)]):
        sk.read_urdf(path).problem(1, 1)
