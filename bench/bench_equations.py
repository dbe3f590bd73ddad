"""Single cold solves, and the HJB residual."""

import numpy as np
import pytest
import scipy.linalg

import peers
import plants
import sdrekit as sk

ORDERS = [4, 5, 8, 12, 30, 100, 200, 400]


@pytest.mark.parametrize("n", ORDERS)
def test_care(race, n):
    a, b = plants.random_pair(n, n // 2)
    q, r, g = np.eye(n), np.eye(n // 2), b @ b.T
    works = {
        "scipy": lambda: scipy.linalg.solve_continuous_are(a, b, q, r),
        "sb02md": lambda: peers.sb02md(a, g, q),
        "sdrekit": lambda: sk.care(a, b, q, r).P,
    }
    for p in race(f"care, n = {n}", works, turns=5 if n > 100 else 15, seconds=0.04).values():
        assert np.linalg.norm(a.T @ p + p @ a - p @ g @ p + q) < 1e-10 * np.linalg.norm(q)


@pytest.mark.parametrize(("name", "shift"), [("lyap", 1.5), ("unstable lyap", 0.5)])
@pytest.mark.parametrize("n", ORDERS)
def test_lyap(race, n, name, shift):
    a, b = plants.random_pair(n, n)
    a, q = a - shift * np.eye(n), b @ b.T
    if name == "unstable lyap":
        a[0, 0] += 2
    transposed, negated = a.T.copy(), -q
    works = {
        "scipy": lambda: scipy.linalg.solve_continuous_lyapunov(a, negated),
        "sdrekit": lambda: sk.lyap(a, q),
        "sb03md": lambda: peers.sb03md(transposed, q),
    }
    for x in race(f"{name}, n = {n}", works, turns=9, seconds=0.02).values():
        size = np.linalg.norm(q if name == "lyap" else a @ x)
        assert np.linalg.norm(a @ x + x @ a.T + q) < 1e-12 * size


@pytest.mark.parametrize(
    ("n", "who"), [(100, "scipy"), *((n, "sdrekit") for n in (50, 100, 200, 400))]
)
def test_hjb_residual(measure, n, who):
    s = sk.models.allen_cahn(n=n)
    work = {
        "scipy": lambda: peers.allen_cahn_residual(s.problem, s.x0),
        "sdrekit": lambda: sk.hjb_residual(s.problem, s.x0).residual,
    }
    residual = measure(f"HJB residual, n = {n}", who, work[who])
    assert residual == pytest.approx(0.174533188, rel=1e-6 if n == 100 else 0.05)
