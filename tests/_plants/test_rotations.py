"""SciPy's `Rotation` in a recording, against SciPy itself."""

import inspect
import itertools
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from recorded import assert_equal_everywhere, assert_exports, graph_of, problem_of, value_of
from support import assert_close

MOUNT = Rotation.from_euler("xy", [20, -50], degrees=True)
POINTS = np.random.default_rng(0).normal(size=(60, 4)) * np.geomspace(1e-6, 5, 60)[:, None]
SEQUENCES = [a + b + c for a, b, c in itertools.product("xyz", repeat=3) if a != b != c]
SEQUENCES += [seq.upper() for seq in SEQUENCES]

MAKERS = {
    "quat": lambda x: Rotation.from_quat(x),
    "rotvec": lambda x: Rotation.from_rotvec(x[:3]),
    "degrees": lambda x: Rotation.from_rotvec(50 * x[:3], degrees=True),
    "one axis": lambda x: Rotation.from_euler("y", x[0]),
    "two axes": lambda x: Rotation.from_euler("ZX", 50 * x[:2], degrees=True),
    "matrix": lambda x: Rotation.from_matrix(Rotation.from_quat(x).as_matrix()),
    "product": lambda x: MOUNT * Rotation.from_quat(x).inv() * Rotation.from_rotvec([0, 1, 0]),
}


@pytest.mark.parametrize("name", MAKERS)
def test_equals_scipy(name):
    def f(x):
        rotation = MAKERS[name](x)
        return np.concatenate(
            [
                *(rotation.as_quat(), rotation.as_quat(canonical=True), rotation.as_rotvec()),
                *(rotation.apply(x[1:]), rotation.apply(np.eye(3)[:2], inverse=True).ravel()),
                *(rotation.as_matrix().ravel(), [rotation.magnitude()], MOUNT.apply(x[:3])),
            ]
        )

    assert assert_equal_everywhere(f, 4, POINTS) == 0


@pytest.mark.filterwarnings("ignore:Gimbal lock")
@pytest.mark.parametrize("seq", SEQUENCES)
def test_euler_angles(seq):
    def f(x):
        rotation = Rotation.from_euler(seq, x[:3])
        return [*rotation.as_quat(), *rotation.as_euler(seq), *rotation.as_euler("ZYX", True)]

    locks = (0, math.pi) if seq[0] == seq[2] else (-math.pi / 2, math.pi / 2)
    assert_equal_everywhere(f, 4, [*POINTS[40:], *([0.3, lock, -0.8, 0] for lock in locks)])


@pytest.mark.skipif("scalar_first" not in inspect.getdoc(Rotation.from_quat), reason="old SciPy")
def test_scalar_first():
    def f(x):
        return Rotation.from_quat(x, scalar_first=True).inv().as_quat(scalar_first=True)

    assert assert_equal_everywhere(f, 4, POINTS) == 0


@pytest.mark.parametrize(
    ("f", "slopes"),
    [
        (lambda x: Rotation.from_rotvec(x).apply([0, 0, 1]), [[0, 1, 0], [-1, 0, 0], [0, 0, 0]]),
        (lambda x: Rotation.from_quat([*x, 1]).as_rotvec(), 2 * np.eye(3)),
        (lambda x: Rotation.from_rotvec(x).as_euler("ZYX"), np.eye(3)[::-1]),
        (lambda x: Rotation.from_euler("xyz", x).as_rotvec(), np.eye(3)),
    ],
)
def test_slopes_at_the_identity(f, slopes):
    found = value_of(graph_of(f, 3, 3).jacobian(3), np.zeros(3)).reshape(3, 3)
    assert_close(found, slopes, 1e-14)


REFUSED = {
    "stack": (lambda x: Rotation.from_rotvec(np.eye(3) * x[0]).magnitude()[0], "single Rotation"),
    "maker": (lambda x: Rotation.from_mrp([*x, 0]).magnitude(), "from_mrp has no graph"),
    "method": (lambda x: Rotation.from_rotvec([*x, 0]).as_mrp()[0], "as_mrp"),
    "skewed": (
        lambda x: Rotation.from_matrix(np.eye(3) + np.tanh(x[0]) * np.eye(3, k=1)).magnitude(),
        "only for a matrix that is a rotation",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(name):
    force, words = REFUSED[name]
    with pytest.raises(ValueError, match=f"cannot be recorded.*{words}"):
        problem_of(force, native=True)


def test_export(tmp_path):
    def force(x):
        return Rotation.from_rotvec([0, 0, x[0]]).apply([1, 0, 0])[1]

    assert_exports(force, math.sin(1.2) / 1.2, [1.2, 0.4], tmp_path)
