"""Seeded random bands, whose unstable modes sit on a few states that the outputs barely see."""

import contextlib

import numpy as np
import pytest

import sdrekit as sk
from support import Units


def random_band(rng):
    n = rng.integers(20, 60)
    a = sum(np.diag(rng.normal(size=n - abs(k)), k) for k in range(-2, 3)) - 2.5 * np.eye(n)
    b, c = (np.eye(n)[rng.choice(n, count, replace=False)] for count in (6, 2))
    return a, b.T, c


@pytest.mark.parametrize("method", ["matrix-free", "low-rank"])
def test_checked_control_is_right(method):
    """The plant changes at each call. A few may be refused, and none may be wrong."""
    right = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        a, b, c = random_band(rng)
        plants = [a + np.diag(0.1 * rng.normal(size=len(a))) for _ in range(3)]
        units = Units(*b.shape, seed, decades=5)
        given = [units.matrices(plant, b, c.T @ c, np.eye(6)) for plant in plants]
        weight = sk.LowRank(c / units.d) if method == "low-rank" else given[0][2]
        problem = sk.Problem(lambda x, t, at=given: at[int(t)][0], given[0][1], weight, given[0][3])
        controller = sk.Controller(problem, method)
        with contextlib.suppress(sk.SolverError, RuntimeWarning):  # warnings are errors here
            for t, plant in enumerate(plants):
                x, exact = rng.normal(size=len(a)), sk.care(plant, b, c.T @ c, 1)
                error = controller(units.d * x, t) / units.e + exact.K @ x
                size = max(np.linalg.norm(exact.K), 1e-2 * np.linalg.norm(exact.P))
                assert np.linalg.norm(error) < 1e-6 * size
                right += 1
    assert right >= 75
