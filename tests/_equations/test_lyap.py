import numpy as np
import pytest
import scipy.linalg
from scipy.linalg import LinAlgWarning

import sdrekit as sk
from support import assert_close, lyapunov_residual


@pytest.mark.parametrize("n", [1, 2, 3, 12, 13, 61, 240])
@pytest.mark.parametrize("symmetric", [True, False])
def test_agrees_with_scipy_on_unstable_matrices(n, symmetric):
    a, q = np.random.default_rng(n).normal(size=(2, n, n))
    q = q + q.T if symmetric else q
    x = sk.lyap(a, q)
    assert lyapunov_residual(a, q, x) < 1e-13
    assert_close(x, scipy.linalg.solve_continuous_lyapunov(a, -q), 1e-8)
    assert np.array_equal(x, x.T) == (symmetric or n == 1)


def test_sign_and_side():
    assert_close(sk.lyap([[-1, 1], [0, -1]], 1), [[0.75, 0.25], [0.25, 0.5]], 1e-15)


def test_scalar_weight_is_that_multiple_of_the_identity():
    a = np.random.default_rng(0).normal(size=(3, 3))
    np.testing.assert_array_equal(sk.lyap(a, 2.5), sk.lyap(a, 2.5 * np.eye(3)))
    with pytest.raises(ValueError, match="Q must be finite"):
        sk.lyap(a, np.inf)


def test_batches_broadcast():
    rng = np.random.default_rng(0)
    a, q = rng.normal(size=(2, 1, 4, 4)), rng.normal(size=(3, 4, 4))
    x = sk.lyap(a, q)
    assert x.shape == (2, 3, 4, 4)
    for i, j in np.ndindex(2, 3):
        assert lyapunov_residual(a[i, 0], q[j], x[i, j]) < 1e-14


@pytest.mark.parametrize("a", [0, [[3, 1], [0, -3]], [[0, 1], [-1, 0]], [[1, 2], [2, 4]]])
def test_eigenvalues_that_sum_to_zero(a):
    with pytest.raises(sk.SolverError, match="sum to zero") as caught:
        sk.lyap(a, 1)
    assert caught.value.reason == "singular-lyapunov"


def test_singularity_hidden_by_a_defective_eigenvalue_is_not_silent():
    """The cube is exactly zero, so there is no solution, but the computed poles are near 1e-5."""
    nilpotent = np.array([[2, 2, -2], [5, 1, -3], [1, 5, -3]])
    assert not np.linalg.matrix_power(nilpotent, 3).any()
    with pytest.raises((LinAlgWarning, sk.SolverError)):
        sk.lyap(nilpotent, 1)


def hard_for_the_qr_iteration(n):
    rng = np.random.default_rng(n)
    dense, t = rng.normal(size=(n, n)), np.linalg.qr(rng.normal(size=(n, n)))[0]
    grades = np.geomspace(1, 1e-12, n)
    return {
        "cycle": np.roll(np.eye(n), 1, axis=0),
        "jordan": t @ np.eye(n, k=1) @ t.T,
        "repeated": t @ np.diag(np.arange(n) % 3) @ t.T,
        "skew": dense - dense.T,
        "graded": grades[:, None] * dense * grades,
        "rank one": np.ones((n, n)),
        "blocks": np.kron(np.eye(n // 10), dense[:10, :10]),
        "triangular": np.tril(dense),
    }


@pytest.mark.parametrize("n", [80, 210])
@pytest.mark.parametrize("name", hard_for_the_qr_iteration(10))
def test_hard_spectra(name, n):
    a = hard_for_the_qr_iteration(n)[name]
    a = a - 1.5 * np.linalg.norm(a, 2) * np.eye(n)
    assert lyapunov_residual(a, np.eye(n), sk.lyap(a, 1)) < 1e-13


@pytest.mark.parametrize("n", [6, 17, 130])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("abscissa", [-1, -1e-2, 1e-2])
def test_agrees_with_scipy_about_the_edge_of_stability_in_any_units(n, symmetric, abscissa):
    rng = np.random.default_rng(n)
    a, q = rng.normal(size=(2, n, n))
    a += (abscissa - np.linalg.eigvals(a).real.max()) * np.eye(n)
    q, d = q @ q.T if symmetric else q, 10 ** rng.uniform(-8, 8, n)
    x = sk.lyap(1e-7 * d[:, None] * a / d, 1e-7 * np.outer(d, d) * q) / np.outer(d, d)
    assert_close(x, scipy.linalg.solve_continuous_lyapunov(a, -q), 1e-9)


@pytest.mark.parametrize("solve", [sk.lyap, sk.dlyap])
@pytest.mark.parametrize("noise", [1e-40, 1e-64, 1e-150])
@pytest.mark.parametrize("shift", [0, 2])
def test_noise_below_a_triangle_does_not_mislead_the_balancing(solve, noise, shift):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        a = np.triu(rng.normal(size=(30, 30)), 1) / 2 - np.diag(rng.uniform(0.5, 0.95, 30))
        a[2, 2] += shift
        noisy = a + noise * np.tril(rng.normal(size=a.shape), -1)
        assert_close(solve(noisy, 1), solve(a, 1), 1e-7)
