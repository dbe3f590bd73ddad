"""The low-rank method against pyMOR's RADI, and "auto" against the dense method."""

import functools

import numpy as np
import pytest
import scipy.linalg

import large_plants
import sdrekit as sk

TOL = 1e-6
SQUARE_COST = 1.2617184


def run(s, steps, method):
    return sk.simulate(s.problem, s.x0, steps * s.dt, s.dt, method, tol=TOL)


def radi(a, b, c, r, tolerance, e=None):
    """The gain, from pyMOR."""
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.equations import RiccatiEquation
    from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

    set_log_levels({"pymor": "ERROR"})
    operator = NumpyMatrixOperator(a.tocsc())
    inputs, outputs = operator.source.from_numpy(b), operator.source.from_numpy(c.T)
    mass = None if e is None else NumpyMatrixOperator(e.tocsc())
    equation = RiccatiEquation(operator, mass, inputs, outputs, R=r, trans=True)
    with np.errstate(all="ignore"):
        z = equation.solve_lr(RADIRiccatiSolver(radi_tol=tolerance)).to_numpy()
    return np.linalg.solve(r, b.T @ z) @ (z if e is None else e.T @ z).T


@functools.cache
def square():
    """The scenario, every twentieth of its states, and u there to full accuracy."""
    s = sk.models.zeldovich_2d()
    states = run(s, 60, "low-rank").x[::20]
    p = s.problem
    return s, states, [-sk.care(p.A(x), p.B, p.Q, p.R).K @ x for x in states]


@pytest.mark.parametrize("who", ["sdrekit", "radi"])
def test_square(measure, who):
    (s, states, inputs), row = square(), "zeldovich_2d, 60 steps"
    if who == "sdrekit":
        result = measure(row, who, lambda: run(s, 60, "low-rank"), seconds=0)
        assert result.cost == pytest.approx(SQUARE_COST, rel=1e-5)
        found = result.u[::20]
    else:
        p = s.problem

        def solve():  # 1e-6 is the loosest power of ten that gives u to 1e-5
            return [-radi(p.A(x), p.B, p.Q.C, p.R, 1e-6) @ x for x in states]

        found = measure(row, who, solve, seconds=0, scale=61 / len(states))
    np.testing.assert_allclose(found, inputs, rtol=1e-5)


@pytest.mark.parametrize("who", ["sdrekit", "radi"])
def test_cold(measure, who):
    s = sk.models.zeldovich_2d()
    a, p = s.problem.A(s.x0), s.problem
    solve = {
        "sdrekit": lambda: sk.care(a, p.B, p.Q, p.R).K,
        "radi": lambda: radi(a, p.B, p.Q.C, p.R, 1e-10),
    }
    gain = measure("low-rank care, side 101", who, solve[who], seconds=3)
    assert -gain @ s.x0 == pytest.approx(-9.0177908, rel=1e-7)


HARD = {
    **{
        f"convection {speeds}": functools.partial(large_plants.convection, 100, *speeds)
        for speeds in [(10, 100), (40, 200), (10, 300), (200, 1000)]
    },
    "beam": large_plants.beam,
    "chains": large_plants.three_chains,
}


@pytest.mark.parametrize("name", HARD)
def test_beyond_diffusion(race, name):
    a, b, c, e = HARD[name]()
    gains = race(
        f"cold solve, {name}",
        {
            "sdrekit": lambda: sk.care(a, b, sk.LowRank(c), 1, E=e, tol=TOL).K,
            "radi": lambda: radi(a, b, c, np.eye(1), TOL, e),
        },
        turns=3,
        seconds=0,
    )
    if name == "chains":  # RADI's own gain may be off by more than the bound
        p = scipy.linalg.solve_continuous_are(a.toarray(), b, c.T @ c, np.eye(1), e.toarray())
        expected = b.T @ p @ e
    else:
        expected = gains["radi"]
    assert np.linalg.norm(gains["sdrekit"] - expected) < 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("who", ["sdrekit", "radi"])
def test_burgers(measure, who):
    (a, stiff, b, c, x0), row = large_plants.burgers(101, 0.01), "Burgers, 60 steps"
    problem = sk.Problem(a, b, sk.LowRank(c), 0.1, stiff=stiff)
    simulate = functools.partial(sk.simulate, problem, x0, 0.3, 0.005, "low-rank", tol=TOL)
    if who == "sdrekit":
        assert measure(row, who, simulate, seconds=0).status == "ok"
        return
    result = simulate()
    states = result.x[::20]

    def solve():
        return [-radi(a(x), b, c, 0.1 * np.eye(2), TOL) @ x for x in states]

    found = measure(row, who, solve, seconds=0, scale=61 / len(states))
    np.testing.assert_allclose(found, result.u[::20], rtol=1e-5)


@pytest.mark.parametrize("nodes", [130, 200])
def test_auto_on_waves(race, nodes):
    a, b, c = large_plants.wave(nodes)
    problem, x = sk.Problem(a, b, sk.LowRank(c), 0.01), np.ones(2 * nodes)
    works = {
        who: lambda method=method: sk.Controller(problem, method, TOL)(x)
        for who, method in (("sdrekit", "auto"), ("dense", "newton-kleinman"))
    }
    inputs = race(f"auto on a wave, {2 * nodes} states", works, turns=3, seconds=0)
    np.testing.assert_allclose(inputs["sdrekit"], inputs["dense"], rtol=1e-5)
