"""Controller steps along a trajectory. The cold start is one of the 301 steps."""

import gc
import time

import numpy as np
import pytest
import scipy.linalg

import plants
import sdrekit as sk


def scipy_inputs(problem, states):
    b, q, r = problem.B, problem.Q, problem.R
    return [-b.T @ (scipy.linalg.solve_continuous_are(problem.A(x), b, q, r) @ x) for x in states]


def latencies(controller, states, passes=100):
    """The median, 99th percentile and worst seconds of a warm step."""
    seconds = []
    gc.disable()
    try:
        for _ in range(passes):
            controller.reset()
            controller(states[0])
            for x in states[1:]:
                start = time.perf_counter()
                controller(x)
                seconds.append(time.perf_counter() - start)
    finally:
        gc.enable()
    return np.percentile(seconds, [50, 99, 100]).tolist()


@pytest.mark.parametrize("who", ["scipy", "python", "native", "compiled"])
@pytest.mark.parametrize("n", [4, 12])
def test_step(measure, n, who):
    states, plain = plants.trajectory(n), plants.cubic_plant(n, "python")
    row, per_step = f"controller step, n = {n}", 1 / len(states)
    if who == "scipy":
        inputs = measure(row, who, lambda: scipy_inputs(plain, states), scale=per_step)
    else:
        controller = sk.Controller(plants.cubic_plant(n, who))

        def follow():
            controller.reset()
            return [controller(x) for x in states]

        inputs = measure(row, who, follow, scale=per_step, latency=latencies(controller, states))
    np.testing.assert_allclose(inputs, scipy_inputs(plain, states), atol=1e-6)
