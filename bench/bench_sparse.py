"""The matrix-free method on large meshes, at `tol=1e-6`."""

import numpy as np
import pytest
import scipy.sparse

import sdrekit as sk
from memory import megabytes

TOL = 1e-6
COSTS = {
    (1, 1000): 0.0048384884,
    (2, 1000): 0.15811121,
    (1, 10_000): 0.0048278446,
    (2, 10_000): 0.15790769,
}


def run(s, steps, method):
    return sk.simulate(s.problem, s.x0, steps * s.dt, s.dt, method, tol=TOL)


@pytest.mark.parametrize(("case", "n"), COSTS)
def test_whole_run(measure, case, n):
    s = sk.models.zeldovich(case, n=n)
    row = f"matrix-free, Case {case}, 200 steps, n = {n}"
    result = measure(row, "sdrekit", lambda: run(s, 200, "matrix-free"), seconds=2 * (n == 1000))
    assert result.cost == pytest.approx(COSTS[case, n], rel=1e-5)


def test_released_cascade(measure):
    """It took the time of 420 products of order n."""
    a = np.ones((1000, 1000))
    measure("released cascade, n = 1000", "products", lambda: a @ a, scale=420, seconds=2)


@pytest.mark.parametrize(("n", "threads"), [(1000, 1), (10_000, 1), (100_000, 1), (100_000, 2)])
@pytest.mark.parametrize("case", [1, 2])
def test_growth(measure, case, n, threads):
    s, figures = sk.models.zeldovich(case, n=n), {}
    if n == 100_000 and threads == 1:
        options = {"method": "matrix-free", "tol": TOL}
        figures["peak"] = megabytes(case=case, n=n, steps=20, t_final=20 * s.dt, **options)[1]
    result = measure(
        f"matrix-free, Case {case}, per step, n = {n}",
        str(threads),
        lambda: run(s, 20, "matrix-free"),
        seconds=2,
        threads=threads,
        scale=1 / 21,
        **figures,
    )
    # The grids' costs differ by their discretisation error, which is O(1/n).
    assert result.cost == pytest.approx(
        run(sk.models.zeldovich(case, n=2000), 20, "matrix-free").cost, rel=0.03
    )


def boundary_control(side):
    """Allen–Cahn on a square with an input on each edge and the L² cost, and a start."""
    line = scipy.sparse.diags([1.0, -2, 1], [-1, 0, 1], (side, side)).tolil()
    line[0, 1] = line[-1, -2] = 2
    places = np.indices((side, side)).reshape(2, -1) / (side - 1)
    b = 0.2 * (side - 1) * np.array([axis == end for axis in places for end in (0, 1)]).T
    d = 0.1 * (side - 1) ** 2 * scipy.sparse.kronsum(line, line)
    problem = sk.Problem.from_reaction_diffusion(d, [1, 0, -1], b, side**-2, 0.1)
    return problem, np.cos(np.pi * places).prod(axis=0) + 0.3


@pytest.mark.parametrize("who", ["dense", "cold", "warm"])
def test_boundary_control(measure, who):
    (problem, x0), row = boundary_control(61), "boundary control, n = 3721"
    controller = sk.Controller(problem, "newton-kleinman" if who == "dense" else "matrix-free", TOL)
    if who == "warm":
        states = sk.simulate(problem, x0, 2, 0.05, "matrix-free", tol=TOL).x[1:]
        first = controller(x0)
        measure(row, who, lambda: [controller(x) for x in states], seconds=0, scale=1 / len(states))
    else:
        first = measure(row, who, lambda: controller(x0), seconds=0)
    np.testing.assert_allclose(first, -1.0482776, rtol=1e-5)
