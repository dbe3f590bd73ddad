"""A Panda from its URDF file: the whole step, against `solve_continuous_are` on free matrices."""

import importlib.metadata
import time

import numpy as np
import pinocchio
import pytest
import scipy.linalg
import threadpoolctl

import sdrekit as sk
from bench_robots import seconds_of
from support import assert_columns_close

URDF = next(f for f in importlib.metadata.files("example-robot-data") if f.name == "panda.urdf")
FINGERS = ["panda_finger_joint1", "panda_finger_joint2"]
DT, STEPS, STRIDE = 0.001, 1000, 40
Q, R = np.diag(np.repeat([1e4, 100.0], 7)), np.diag([0.1] * 4 + [5.0] * 3)
HOME = np.array([0.0, -0.6, 0.0, -2.2, 0.0, 1.6, 0.8])
REACH, PACE = np.array([0.6, 0.4, 0.5, 0.4, 0.6, 0.5, 0.8]), np.linspace(1.0, 2.2, 7)


def sweep(t):
    return np.concatenate([HOME + REACH * np.sin(PACE * t), REACH * PACE * np.cos(PACE * t)])


TARGETS = {"set-point": {"setpoint": np.pad(HOME, (0, 7))}, "trajectory": {"trajectory": sweep}}


def frozen(model, x, base, acceleration):
    """A, B, the error and the feed-forward input, from Pinocchio alone."""
    data, damping = model.createData(), model.damping
    held = pinocchio.rnea(model, data, base[:7], base[7:], acceleration) + damping * base[7:]

    def slopes(z):
        effort = held - damping * z[7:]
        by_q, by_rate, inverse = pinocchio.computeABADerivatives(model, data, z[:7], z[7:], effort)
        return np.block([[np.eye(7, 21, 7)], [by_q, by_rate - inverse * damping, inverse]])

    nodes, weights = np.polynomial.legendre.leggauss(20)
    samples = [slopes(base + (node + 1) / 2 * (x - base)) for node in nodes]
    return np.average(samples, 0, weights)[:, :14], slopes(x)[:, 14:], x - base, held


@pytest.mark.parametrize("target", TARGETS)
def test_step(measure, target):
    x0 = np.pad(HOME + 0.4 * np.cos(np.arange(7)), (0, 7))
    start = time.perf_counter()
    robot = sk.read_urdf(URDF.locate(), locked=FINGERS)
    problem, options = robot.problem(Q, R, native=True), {"limits": robot.limits, **TARGETS[target]}
    controller = sk.Controller(problem, **options)
    controller(x0, 0.0)
    setup = time.perf_counter() - start

    run = sk.simulate(problem, x0, STEPS * DT, DT, **options)
    points = list(zip(run.x, run.t.tolist(), strict=True))
    whole = pinocchio.buildModelFromUrdf(str(URDF.locate()))
    fingers = [whole.getJointId(name) for name in FINGERS]
    model = pinocchio.buildReducedModel(whole, fingers, pinocchio.neutral(whole))
    stiffness = PACE**2 * (target == "trajectory")
    plants = [
        frozen(model, x, base, stiffness * (HOME - base[:7]))
        for x, base in zip(run.x[::STRIDE], run.target[::STRIDE], strict=True)
    ]

    def follow():
        controller.reset()
        return [controller(x, t) for x, t in points]

    def solve():
        return [scipy.linalg.solve_continuous_are(a, b, Q, R) for a, b, *_ in plants]

    with threadpoolctl.threadpool_limits(1):
        turns = [
            (seconds_of(solve) / len(plants), seconds_of(follow) / len(points)) for _ in range(9)
        ]
    ratio = float(np.median([theirs / ours for theirs, ours in turns]))
    inputs = measure(
        f"robot: Panda, {target}", "URDF", follow, scale=1 / len(points), ratio=ratio, setup=setup
    )
    expected = [
        held - np.linalg.solve(R, b.T @ p @ error)
        for p, (_, b, error, held) in zip(solve(), plants, strict=True)
    ]
    assert_columns_close(np.array(inputs[::STRIDE]), np.clip(expected, *robot.limits), 1e-6)
