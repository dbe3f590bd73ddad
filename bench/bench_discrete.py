"""Discrete equations, and warm steps of discrete controllers and of observers."""

import numpy as np
import pytest
import scipy.linalg

import peers
import plants
import sdrekit as sk

ORDERS = [4, 12, 30, 100]
PERIOD = 0.01


@pytest.mark.parametrize("n", ORDERS)
def test_dare(race, n):
    a, b = plants.random_pair(n, n // 2)
    a, q, r, g = 1.3 * a, np.eye(n), np.eye(n // 2), b @ b.T
    work = {
        "scipy": lambda: scipy.linalg.solve_discrete_are(a, b, q, r),
        "sb02md": lambda: peers.sb02md(a, g, q, "D"),
        "sdrekit": lambda: sk.dare(a, b, q, r).P,
    }
    for who, p in race(f"dare, n = {n}", work, turns=15, seconds=0.03).items():
        defect = a.T @ p @ np.linalg.solve(np.eye(n) + g @ p, a) - p + q
        assert np.linalg.norm(defect) < (1e-11 if who == "sdrekit" else 1e-6) * np.linalg.norm(q)


@pytest.mark.parametrize("n", ORDERS)
def test_dlyap(race, n):
    a, b = plants.random_pair(n, n)
    a, q = 0.6 * a, b @ b.T
    transposed = a.T.copy()
    work = {
        "scipy": lambda: scipy.linalg.solve_discrete_lyapunov(a, q),
        "sb03md": lambda: peers.sb03md(transposed, q, "D"),
        "sdrekit": lambda: sk.dlyap(a, q),
    }
    for x in race(f"dlyap, n = {n}", work, turns=15, seconds=0.03).values():
        assert np.linalg.norm(a @ x @ a.T - x + q) < 1e-12 * np.linalg.norm(q)


def scipy_inputs(equations, states):
    inputs = []
    for (a, b, q, r, s), x in zip(equations, states, strict=True):
        pb = scipy.linalg.solve_discrete_are(a, b, q, r, s=s) @ b
        inputs.append(-np.linalg.solve(r + b.T @ pb, (pb.T @ a + s.T) @ x))
    return inputs


@pytest.mark.parametrize("who", ["scipy", "sdrekit"])
@pytest.mark.parametrize("kind", ["map", "sampled"])
@pytest.mark.parametrize("n", [4, 12])
def test_step(measure, n, kind, who):
    """SciPy is given its discrete matrices free."""
    states = plants.trajectory(n)
    if kind == "map":
        problem = plants.cubic_map(n, PERIOD)
        frozen = [(problem.A(x), problem.B, problem.Q, problem.R, 0 * problem.B) for x in states]
    else:
        problem = plants.cubic_plant(n, "native").sampled(PERIOD)
        rest = problem.B, problem.Q, problem.R, PERIOD
        frozen = [peers.van_loan(problem.A(x), *rest) for x in states]
    controller = sk.Controller(problem)

    def follow():
        controller.reset()
        return [controller(x) for x in states]

    work = {"scipy": lambda: scipy_inputs(frozen, states), "sdrekit": follow}[who]
    inputs = measure(f"{kind} step, n = {n}", who, work, scale=1 / len(states))
    np.testing.assert_allclose(inputs, scipy_inputs(frozen, states), atol=1e-6)


@pytest.mark.parametrize("who", ["scipy", "sdrekit"])
@pytest.mark.parametrize("kind", ["continuous", "discrete"])
@pytest.mark.parametrize("n", [4, 12])
def test_observer(measure, n, kind, who):
    """A whole step with its prediction, against SciPy's solve alone."""
    problem = plants.cubic_map(n, PERIOD) if kind == "discrete" else plants.cubic_plant(n, "native")
    run = sk.simulate(problem, np.cos(np.arange(n)), 3, PERIOD)
    c, w, v = plants.random_pair(n, n // 2)[1].T.copy(), np.eye(n), np.eye(n // 2)
    observer = sk.Observer(problem, c, w, v, 0.5 * run.x[0])
    calls = list(zip(run.x @ c.T, np.roll(run.u, 1, axis=0), run.t.tolist(), strict=True))

    def follow():
        observer.reset()
        return [observer(*call) for call in calls]

    duals = [problem.A(estimate).T for estimate in follow()]
    solve = getattr(scipy.linalg, f"solve_{kind}_are")
    work = {"scipy": lambda: [solve(a, c.T, w, v) for a in duals], "sdrekit": follow}[who]
    measure(f"{kind} observer step, n = {n}", who, work, scale=1 / len(calls))
    np.testing.assert_allclose(observer.P, solve(duals[-1], c.T, w, v), atol=1e-6)
