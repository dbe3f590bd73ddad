"""Single cold solves, and the HJB residual."""

import numpy as np
import pytest
import scipy.linalg

import peers
import plants
import sdrekit as sk

ORDERS = [4, 12, 30, 100, 400]


@pytest.mark.parametrize("who", ["scipy", "sb02md", "sdrekit"])
@pytest.mark.parametrize("n", ORDERS)
def test_care(measure, n, who):
    a, b = plants.random_pair(n, n // 2)
    q, r, g = np.eye(n), np.eye(n // 2), b @ b.T
    work = {
        "scipy": lambda: scipy.linalg.solve_continuous_are(a, b, q, r),
        "sb02md": lambda: peers.sb02md(a, g, q),
        "sdrekit": lambda: sk.care(a, b, q, r).P,
    }
    p = measure(f"care, n = {n}", who, work[who], seconds=0 if (who, n) == ("scipy", 400) else 1)
    assert np.linalg.norm(a.T @ p + p @ a - p @ g @ p + q) < 1e-10 * np.linalg.norm(q)


@pytest.mark.parametrize("who", ["scipy", "sb03md", "sdrekit"])
@pytest.mark.parametrize("n", ORDERS)
def test_lyap(measure, n, who):
    a, b = plants.random_pair(n, n)
    a, q = a - 1.5 * np.eye(n), b @ b.T
    transposed, negated = a.T.copy(), -q
    work = {
        "scipy": lambda: scipy.linalg.solve_continuous_lyapunov(a, negated),
        "sb03md": lambda: peers.sb03md(transposed, q),
        "sdrekit": lambda: sk.lyap(a, q),
    }
    x = measure(f"lyap, n = {n}", who, work[who])
    assert np.linalg.norm(a @ x + x @ a.T + q) < 1e-12 * np.linalg.norm(q)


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
