"""A robot's whole controller step, against `solve_continuous_are` on matrices that it gets free."""

import functools
import time

import numpy as np
import pytest
import scipy.linalg
import sympy
import threadpoolctl

import sdrekit as sk
from robots import ROBOTS
from support import assert_columns_close, mean_jacobian

DT, STEPS, STRIDE = 0.002, 1000, 20
SOURCES = {
    "native": lambda r, _: sk.Problem.from_dynamics(r.f, r.B, r.Q, r.R, native=True),
    "SymPy": lambda r, model: sk.Problem.from_symbolic(*model[:2], r.Q, r.R, model[2], native=True),
    "manipulator": lambda r, _: sk.Problem.from_manipulator(
        Q=r.Q, R=r.R, native=True, **r.manipulator
    ),
    "default": lambda r, _: sk.Problem.from_dynamics(r.f, r.B, r.Q, r.R),
}


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def frozen(robot, f, b, x, t):
    """A, B, the error and the feed-forward input, with no use of sdrekit."""
    path = robot.options.get("trajectory", lambda _: robot.options.get("setpoint", 0 * x))
    rate = sum(w * path(t + k * 1e-3) for k, w in ((-2, 1), (-1, -8), (1, 8), (2, -1))) / 12e-3
    base = path(t)
    held = np.linalg.lstsq(b(base), rate - f(base), rcond=None)[0]
    return mean_jacobian(lambda z: f(z) + b(z) @ held, base, x, nodes=20), b(x), x - base, held


@functools.cache
def flight(name):
    """The robot, its SymPy model, a closed-loop path, and the frozen plant at some states."""
    robot = ROBOTS[name]()
    model = robot.symbolic()
    f, b = (sympy.lambdify([model[2]], part, cse=True) for part in model[:2])
    run = sk.simulate(SOURCES["native"](robot, model), robot.x0, STEPS * DT, DT, **robot.options)
    points = list(zip(run.x, run.t.tolist(), strict=True))
    plants = [frozen(robot, lambda z: f(z).ravel(), b, x, t) for x, t in points[::STRIDE]]
    return robot, model, points, plants


@pytest.mark.parametrize(
    ("name", "source"),
    [(n, s) for n in ROBOTS for s in SOURCES if s != "manipulator" or ROBOTS[n]().manipulator],
)
def test_step(measure, name, source):
    robot, model, points, plants = flight(name)
    start = time.perf_counter()
    controller = sk.Controller(SOURCES[source](robot, model), **robot.options)
    controller(*points[0])
    setup = time.perf_counter() - start

    def follow():
        controller.reset()
        return [controller(x, t) for x, t in points]

    def solve():
        return [scipy.linalg.solve_continuous_are(a, b, robot.Q, robot.R) for a, b, *_ in plants]

    with threadpoolctl.threadpool_limits(1):
        turns = [
            (seconds_of(solve) / len(plants), seconds_of(follow) / len(points)) for _ in range(9)
        ]
    ratio = float(np.median([theirs / ours for theirs, ours in turns]))
    inputs = measure(
        f"robot: {name}", source, follow, scale=1 / len(points), ratio=ratio, setup=setup
    )
    expected = [
        held - np.linalg.solve(robot.R, b.T @ p @ error)
        for p, (_, b, error, held) in zip(solve(), plants, strict=True)
    ]
    if limits := robot.options.get("limits"):
        expected = np.clip(expected, *limits)
    assert_columns_close(np.array(inputs[::STRIDE]), np.array(expected), 1e-6)
