"""Whole simulations, cold start included."""

import numpy as np
import pytest

import peers
import plants
import sdrekit as sk
from memory import megabytes

# The last run comes twice: in full, and to t = 0.6, where the paper stops it.
PAPER_RUNS = [(1, 1, 200), (1, 2, 200), (2, 1, 200), (2, 2, 200), (2, 2, 30)]
PAPER_TOLERANCE = 1e-5
SAMPLED_STEPS = range(10, 200, 20)


@pytest.mark.parametrize(("case", "mu", "steps"), PAPER_RUNS)
def test_paper_run(race, case, mu, steps):
    s = sk.models.zeldovich(case, mu)
    a = peers.zeldovich_a(s.problem, mu)

    def theirs(who):
        return lambda: peers.semi_implicit_cost(
            peers.SOLVERS[who](PAPER_TOLERANCE), a, s.problem, s.x0, steps, s.dt
        )

    def ours(**options):
        return lambda: sk.simulate(s.problem, s.x0, steps * s.dt, s.dt, **options).cost

    works = {
        "default tol": ours(),
        "scipy": theirs("scipy"),
        "sdrekit": ours(tol=PAPER_TOLERANCE),
        "textbook": theirs("textbook"),
        "native cold start": ours(tol=PAPER_TOLERANCE, cold_start="native"),
        "sb02md": theirs("sb02md"),
    }
    row = f"Zeldovich Case {case}, μ = {mu}, {steps} steps"
    costs = race(row, works, turns=3, seconds=0.5, order=100, steps=steps)
    assert list(costs.values()) == pytest.approx([ours(tol=1e-10)()] * len(works), rel=1e-4)


def test_dense_plant(race):
    A, B, x0 = plants.dense_plant()
    q, r = np.eye(60), np.eye(20)
    works = {
        "textbook": lambda: peers.rk4_cost(peers.TextbookCascade(1e-8), A, B, q, r, x0, 200, 0.01),
        "sdrekit": lambda: sk.simulate(sk.Problem(A, B, q, r), x0, 2, 0.01).cost,
    }
    costs = race("dense plant, n = 60, m = 20", works, turns=7, seconds=0.3, order=60, steps=200)
    assert costs["sdrekit"] == pytest.approx(costs["textbook"], rel=1e-6)


@pytest.mark.parametrize("who", ["textbook", "sdrekit"])
@pytest.mark.parametrize("case", [1, 2])
def test_thousand_states(measure, case, who):
    """The peer does every twentieth step from the P of the step before, and no cold start."""
    s, row = sk.models.zeldovich(case, 1, 1000), f"Zeldovich Case {case}, n = 1000"
    if who == "sdrekit":
        run = measure(
            row,
            who,
            lambda: sk.simulate(s.problem, s.x0, 4, s.dt),
            seconds=0,
            megabytes=megabytes(case=case, n=1000, steps=200),
            order=1000,
            steps=200,
        )
        assert run.status == "ok"
        return
    run = sk.simulate(s.problem, s.x0, 4, s.dt, store_P=True, cold_start="native")
    a, (b, q, r) = peers.zeldovich_a(s.problem, 1), (s.problem.B, s.problem.Q, s.problem.R)
    g = b @ np.linalg.solve(r, b.T)

    def sample():
        return [
            peers.TextbookCascade(1e-8, run.P[k - 1])(a(run.x[k]), b, q, r, g)
            for k in SAMPLED_STEPS
        ]

    solutions = measure(row, who, sample, seconds=0, scale=200 / len(SAMPLED_STEPS))
    for p, k in zip(solutions, SAMPLED_STEPS, strict=True):
        assert run.x[k] @ p @ run.x[k] == pytest.approx(run.x[k] @ run.P[k] @ run.x[k], rel=1e-4)


@pytest.mark.parametrize("n", [60, 100, 1000])
def test_matrix_product(measure, n):
    a, b = plants.random_pair(n, n)
    product = measure(f"product, n = {n}", "numpy", lambda: a @ b)
    assert product[0, 0] == pytest.approx(a[0] @ b[:, 0])
