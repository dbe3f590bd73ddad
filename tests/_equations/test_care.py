import warnings

import numpy as np
import pytest
import scipy.linalg
from scipy.linalg import LinAlgWarning

import sdrekit as sk
from support import assert_close, assert_stabilising, random_care, riccati_residual, scipy_gain


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 3), (2, 5), (4, 1), (12, 3), (50, 9), (230, 60)])
def test_agrees_with_scipy(n, m):
    a, b, q, r = random_care(n, m)
    solution, (p, k) = sk.care(a, b, q, r), scipy_gain(a, b, q, r)
    assert_stabilising(a, b, q, r, solution.P)
    assert_close(solution.P, p, 1e-9)
    assert_close(solution.K, k, 1e-9)
    assert_close(np.sort(solution.poles.real), np.sort(np.linalg.eigvals(a - b @ k).real), 1e-6)
    assert solution.residual == pytest.approx(riccati_residual(a, b, q, r, solution.P), abs=1e-13)


@pytest.mark.parametrize("given", ["S", "E", "SE"])
def test_cross_term_and_descriptor(given):
    a, b, q, r = random_care(7, 3)
    rng = np.random.default_rng(1)
    s = 0.1 * rng.normal(size=(7, 3)) * ("S" in given)
    e = np.eye(7) + 0.3 * rng.normal(size=(7, 7)) * ("E" in given)
    solution = sk.care(a, b, q, r, **{name: {"S": s, "E": e}[name] for name in given})
    p = scipy.linalg.solve_continuous_are(a, b, q, r, e=e, s=s)
    k = np.linalg.solve(r, b.T @ p @ e + s.T)
    assert_close(solution.P, p, 1e-9)
    assert_close(solution.K, k, 1e-9)
    assert_close(solution.poles.real, np.sort(scipy.linalg.eigvals(a - b @ k, e).real), 1e-8)
    assert solution.residual < 1e-13


def test_any_guess_leads_to_the_stabilising_solution():
    a, b, q, r = random_care(6, 2)
    p = scipy_gain(a, b, q, r)[0]
    anti_stabilising = -scipy_gain(-a, b, q, r)[0]
    for guess in (p, 0 * p, -p, 1e200 * p, a, anti_stabilising):
        assert_close(sk.care(a, b, q, r, guess=guess).P, p, 1e-9)


def test_indefinite_q():
    assert pytest.approx(1.0) == sk.care(2, 1, -3, 1).P - 2  # p² − 4p + 3 = 0


@pytest.mark.parametrize("q", [np.zeros((2, 2)), np.diag([0.0, 1.0])])
def test_undetectable_pair_mirrors_the_unstable_pole(q):
    solution = sk.care(np.diag([3.0, -1.0]), np.eye(2), q, 1)
    assert_close(solution.poles, [-3, -np.sqrt(1 + q[1, 1])], 1e-12)


def test_stable_plant_with_no_weight_needs_no_control():
    solution = sk.care(-np.eye(3), np.ones(3), 0, 1)
    assert not solution.P.any()
    assert solution.residual == 0


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e12, 1e100])
def test_extreme_units_of_cost_and_time(scale):
    a, b, q, r = random_care(4, 2)
    p = scipy_gain(a, b, q, r)[0]
    assert_close(sk.care(a, b, scale * q, scale * r).P, scale * p, 1e-10)
    assert_close(sk.care(scale * a, b, scale * q, r / scale).P, p, 1e-10)


def test_batches_broadcast():
    members = [random_care(3, 2, seed) for seed in range(6)]
    a, b = (np.reshape([m[k] for m in members], (2, 3, 3, -1)) for k in (0, 1))
    weights = np.array([1.0, 2.0, 3.0])[:, None, None] * np.eye(3)
    solution = sk.care(a, b, weights, 2)
    assert solution.residual.shape == (2, 3)
    assert solution.poles.shape == (2, 3, 3)
    for i, j in np.ndindex(2, 3):
        p, k = scipy_gain(a[i, j], b[i, j], weights[j], 2 * np.eye(2))
        assert_close(solution.P[i, j], p, 1e-9)
        assert_close(solution.K[i, j], k, 1e-9)


def test_a_batch_names_its_failed_member():
    with pytest.raises(sk.SolverError, match=r"member \(1,\).*not stabilisable"):
        sk.care(np.ones((3, 1, 1)), np.reshape([1, 0, 1], (3, 1, 1)), 1, 1)


OSCILLATOR = [[0, 2], [-2, 0]]
FAILURES = [
    ("not-stabilisable", "cannot reach the eigenvalue 2", (np.diag([1, 2]), [1, 0], 1, 1), {}),
    ("not-stabilisable", r"0\+2j", (OSCILLATOR, [0, 0], 1, 1), {}),
    ("not-stabilisable", "eigenvalue 1 ", (np.eye(2), [1, 1], 1, 1), {}),
    ("unweighted-mode", r"imaginary axis.*0\+2j", (OSCILLATOR, [0, 1], 0, 1), {}),
    ("unweighted-mode", "imaginary axis", ([[0, 1], [0, 0]], [0, 1], np.diag([0, 1]), 1), {}),
    ("imaginary-hamiltonian", "indefinite", (-1, 1, -5, 1), {}),
    ("singular-R", "R is singular", (1, 1, 1, 0), {}),
    ("singular-R", "R is singular", (1, [1, 1], 1, np.ones((2, 2))), {}),
    ("imaginary-hamiltonian", "or R is too indefinite", (0, [1, 2], 1, np.diag([1, -1])), {}),
    ("singular-E", "E is singular", (np.eye(2), np.eye(2), 1, 1), {"E": np.ones((2, 2))}),
    ("no-convergence", "overflow", (1e200, 1e-200, 1, 1), {}),  # P is 2e600.
]


@pytest.mark.parametrize(("reason", "words", "arguments", "keywords"), FAILURES)
def test_failure_is_explained(reason, words, arguments, keywords):
    with pytest.raises(np.linalg.LinAlgError, match=words) as caught:
        sk.care(*arguments, **keywords)
    assert isinstance(caught.value, sk.SolverError)
    assert caught.value.reason == reason


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("pole", [0.0, 0.7])
def test_unreachable_mode_is_found_in_any_basis(seed, pole):
    a, b, q, r = random_care(6, 2, seed)
    a[-1], b[-1] = [0, 0, 0, 0, 0, pole], 0
    t = np.linalg.qr(np.random.default_rng(seed).normal(size=(6, 6)))[0]
    with pytest.raises(sk.SolverError, match="not stabilisable") as caught:
        sk.care(t @ a @ t.T, t @ b, q, r)
    assert caught.value.eigenvalue == pytest.approx(pole, abs=1e-8)


def test_limit_solution_comes_with_a_warning():
    with pytest.warns(LinAlgWarning, match="imaginary axis"):
        assert pytest.approx(-1, abs=1e-6) == sk.care(-1, 1, -1, 1).P


def diagonal_gain(rates):
    """For A = diag(rates), B of ones and unit weights, the squared poles are those of A² + BBᵀ."""
    poles = -np.sqrt(np.linalg.eigvalsh(np.diag(rates**2) + 1))
    gaps = rates[:, None] - rates + np.eye(len(rates))
    return np.prod((rates[:, None] - poles) / gaps, axis=1)


@pytest.mark.parametrize("n", range(4, 22, 2))
def test_residual_above_tolerance_is_never_silent(n):
    """One input barely controls many unstable modes, so the gain grows thirtyfold at each step."""
    rates = np.arange(1.0, n + 1)
    problem, gain = (np.diag(rates), np.ones((n, 1)), np.eye(n), np.eye(1)), diagonal_gain(rates)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", LinAlgWarning)
        try:
            solution = sk.care(*problem)
        except sk.SolverError as error:
            solution = error
    if isinstance(solution, sk.SolverError):
        assert solution.reason == "no-convergence"
        assert np.linalg.norm(gain) > 1e8  # Q is lost in the round-off of KᵀRK.
    elif doubts:
        assert np.linalg.norm(gain) > 4.5e5  # Its round-off ε‖K‖ then exceeds 1e-10 of Q.
        assert_close(solution.K[0], gain, 0.1)
    else:
        assert solution.residual <= 1e-10
        assert riccati_residual(*problem, solution.P) <= 1e-9  # This has round-off of its own.
        assert_close(solution.K[0], gain, 1e-6)


@pytest.mark.parametrize(("n", "decay"), [(100, 4.0), (90, 6.0), (70, 12.0)])
def test_p_that_decays_beyond_all_digits_along_a_chain(n, decay):
    a = np.eye(n, k=1) + np.eye(n, k=-1) - decay * np.eye(n)
    b, q = np.eye(n)[:, [9]], np.diag(np.eye(n)[11])
    assert_close(sk.care(a, b, q, 1).K, scipy_gain(a, b, q, np.eye(1))[1], 1e-8)
