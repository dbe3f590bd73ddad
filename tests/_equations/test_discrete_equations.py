"""`dare` and `dlyap`, against SciPy, closed forms and their continuous limits."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import sdrekit as sk
from support import Units, assert_close, discrete_residual, random_care, scipy_discrete_gain

seeds = st.integers(0, 10**6)


def random_dare(kind, seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    a, b, q, r = random_care(n, 2, seed)
    s = np.zeros_like(b)
    if kind == "singular A":
        a[:, 0] = a[-1] = 0
    elif kind == "singular R":
        r = np.diag([0.0, rng.integers(2)])
    elif kind == "indefinite R":
        a, r = 0.5 * a / np.linalg.norm(a, 2), np.diag([1.0, -1e3])
    elif kind == "cross term":
        root = rng.normal(size=(n + 3, n + 2))
        q, s, r = root.T[:n] @ root[:, :n], root.T[:n] @ root[:, n:], root.T[n:] @ root[:, n:]
    elif kind == "one weighted state":
        q = np.diag(np.arange(n) == 0).astype(float)
    return a, b, q, r, s


@pytest.mark.parametrize(
    "kind",
    ["plain", "singular A", "singular R", "indefinite R", "cross term", "one weighted state"],
)
@given(seed=seeds)
def test_dare_in_any_units(kind, seed):
    a, b, q, r, s = random_dare(kind, seed)
    units = Units(*b.shape, seed)
    solution = sk.dare(*units.matrices(a, b, q, r), S=s / np.outer(units.d, units.e))
    p, k = scipy_discrete_gain(a, b, q, r, s)
    assert_close(solution.P * np.outer(units.d, units.d), p, 1e-8)
    assert np.linalg.norm(units.gain(solution.K) - k) <= 1e-8 * (1 + np.linalg.norm(k))
    assert np.array_equal(solution.P, solution.P.T)
    assert np.abs(solution.poles).max() < 1


def test_descriptor_cross_term_guess_and_batch():
    a, b, q, r = random_care(6, 2)
    e, s = np.eye(6) + 0.3 * random_care(6, 2, 1)[0], 0.1 * b
    p = scipy.linalg.solve_discrete_are(a, b, q, r, e=e, s=s)
    k = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + s.T)
    for guess in (None, p, -p, 1e200 * np.eye(6)):
        solution = sk.dare(a, b, q, r, s, e, guess)
        assert_close(solution.P, p, 1e-11)
        assert_close(solution.K, k, 1e-11)
    assert_close(np.poly(solution.poles), np.poly(scipy.linalg.eigvals(a - b @ k, e)), 1e-10)
    batch = sk.dare([a, 2 * a], b, 1, 3)
    assert batch.residual.max() < 1e-14
    assert discrete_residual(2 * a, b, np.eye(6), 3 * np.eye(2), 0, batch.P[1]) < 1e-14
    assert_close(
        sk.dare(a, b, sk.LowRank(b.T), r).P, scipy_discrete_gain(a, b, b @ b.T, r)[0], 1e-10
    )


def test_an_unstable_mode_with_no_weight_is_mirrored():
    solution = sk.dare(np.diag([2.0, 0.5]), [1, 1], np.zeros((2, 2)), 1)
    assert_close(solution.P, [[3, 0], [0, 0]], 1e-13)
    assert not sk.dare(0.5, 1, 0, 1).P.any()


@pytest.mark.parametrize("h", [2.0**-20, 2.0**-40])
def test_fast_sampling_keeps_its_digits(h):
    """For x⁺ = (1 + h)x + hu, hP = 1 + h + √((1 + h)² + 1)."""
    exact = (1 + h + np.hypot(1 + h, 1)) / h
    assert sk.dare(1 + h, h, 1, 1).P.item() == pytest.approx(exact, rel=1e-14)
    assert sk.dlyap(1 - h, 1).item() == pytest.approx(1 / (2 * h - h * h), rel=1e-14)
    a, b, q, r = random_care(5, 2)
    a = np.round(64 * a) / 64
    assert_close(sk.dare(np.eye(5) + h * a, h * b, q, r).K, sk.care(a, b, q, r).K, 20 * h)


TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
MIXED = np.array([[1.0, 2, 0], [0, 1, 1], [1, 0, 1]])


def mixed(a, b, q):
    """So that no zero shows the structure."""
    back = np.linalg.inv(MIXED)
    return MIXED @ a @ back, MIXED @ b, back.T @ q @ back, 1


@pytest.mark.parametrize(
    ("reason", "eigenvalue", "arguments"),
    [
        ("not-stabilisable", -2, (np.diag([-2, 0.5]), [0, 1], 1, 1)),
        ("not-stabilisable", -1, mixed(np.diag([-1, 0.5, 2]), [0, 1, 1], np.eye(3))),
        (
            "not-stabilisable",
            0.6 + 0.8j,
            mixed(scipy.linalg.block_diag(TURN, 2), [0, 0, 1], np.eye(3)),
        ),
        ("unweighted-mode", 1, (np.diag([1, 0.5]), [1, 1], np.diag([0, 1]), 1)),
        (
            "unweighted-mode",
            0.6 + 0.8j,
            mixed(scipy.linalg.block_diag(TURN, 2), [1, 0, 1], np.diag([0, 0, 1])),
        ),
        ("imaginary-hamiltonian", None, (0.5, 1, -1, 1)),
        ("singular-R", None, (2, [1, 1], 1, np.zeros((2, 2)))),
        ("singular-E", None, (np.eye(2), [1, 1], 1, 1, None, np.ones((2, 2)))),
    ],
)
def test_dare_names_the_cause(reason, eigenvalue, arguments):
    with pytest.raises(sk.SolverError) as caught:
        sk.dare(*arguments)
    assert caught.value.reason == reason
    assert caught.value.eigenvalue == pytest.approx(eigenvalue)
    assert "imaginary axis" not in str(caught.value)


@given(
    seed=seeds, n=st.integers(1, 20), radius=st.sampled_from([0, 0.5, 3]), symmetric=st.booleans()
)
def test_dlyap_in_any_units(seed, n, radius, symmetric):
    rng = np.random.default_rng(seed)
    a, q = radius * rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, n))
    q, d = q @ q.T if symmetric else q, Units(n, 1, seed).d
    x = sk.dlyap(a * d[:, None] / d, q * np.outer(d, d))
    exact = np.linalg.solve(np.eye(n * n) - np.kron(a, a), q.ravel()).reshape(n, n)
    assert_close(x / np.outer(d, d), exact, 1e-9)
    assert not symmetric or np.array_equal(x, x.T)


def test_large_dlyap():
    a, _, q, _ = random_care(150, 1)
    x = sk.dlyap(0.8 * a, q)
    assert_close(x - 0.64 * a @ x @ a.T, q, 1e-12)


@pytest.mark.parametrize(
    "a", [-1, TURN, [[2, 1], [0, 0.5]], mixed(np.diag([4, 0.25, 0]), MIXED, MIXED)[0]]
)
def test_singular_dlyap(a):
    with pytest.raises(sk.SolverError, match="product of the eigenvalues"):
        sk.dlyap(a, 1)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="Q must be symmetric"):
        sk.dare(np.eye(2), [0, 1], [[1, 1], [0, 1]], 1)
    with pytest.raises(ValueError, match="A must be finite"):
        sk.dlyap([[np.nan]], 1)
