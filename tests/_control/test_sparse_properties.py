"""Seeded random bands, whose unstable modes sit on a few states that the outputs barely see."""

import numpy as np
import pytest

import sdrekit as sk
from support import Units, scipy_gain


def random_band(rng):
    n = rng.integers(20, 60)
    a = sum(np.diag(rng.normal(size=n - abs(k)), k) for k in range(-2, 3)) - 2.5 * np.eye(n)
    b, c = (np.eye(n)[rng.choice(n, count, replace=False)] for count in (6, 2))
    return a, b.T, c


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("method", ["matrix-free", "low-rank"])
def test_checked_control_is_right(method, seed):
    """The plant changes at each call. Each has a solution, so none may be refused or doubted."""
    rng = np.random.default_rng(seed)
    a, b, c = random_band(rng)
    plants = [a + np.diag(0.1 * rng.normal(size=len(a))) for _ in range(3)]
    units = Units(*b.shape, seed, decades=5)
    given = [units.matrices(plant, b, c.T @ c, np.eye(6)) for plant in plants]
    weight = sk.LowRank(c / units.d) if method == "low-rank" else given[0][2]
    problem = sk.Problem(lambda x, t: given[int(t)][0], given[0][1], weight, given[0][3])
    controller = sk.Controller(problem, method)
    for t, plant in enumerate(plants):
        x, (p, k) = rng.normal(size=len(a)), scipy_gain(plant, b, c.T @ c, np.eye(6))
        error = controller(units.d * x, t) / units.e + k @ x
        assert np.linalg.norm(error) < 1e-6 * max(np.linalg.norm(k), 1e-2 * np.linalg.norm(p))
