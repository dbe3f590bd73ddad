"""`care` and `lyap` in any units, and with slow modes beside fast ones."""

import warnings

import mpmath
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import LinAlgWarning

import sdrekit as sk
from support import (
    Units,
    assert_close,
    assert_stabilising,
    random_care,
    riccati_residual,
    scipy_gain,
)

seeds = st.integers(0, 2**32 - 2)


def sparse_problem(seed):
    """Zeros make the balancing ambiguous, and often hide a mode from B or Q."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 8), rng.integers(1, 3)
    a = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4) - np.diag(rng.integers(0, 2, n))
    b = rng.normal(size=(n, m)) * (rng.random((n, m)) < 0.7)
    return a, b, np.diag(10 ** rng.uniform(-2, 2, n) * (rng.random(n) < 0.7)), np.eye(m)


def gain_or_reason(*matrices, **keywords):
    try:
        return sk.care(*matrices, **keywords).K
    except sk.SolverError as error:
        return error.reason


def hidden_rates(a, b):
    """The real parts of the modes that fail Hautus's test. A defective zero is tried exactly."""
    return [
        pole.real
        for pole in [0, *np.linalg.eigvals(a)]
        if np.linalg.matrix_rank(np.hstack([a - pole * np.eye(len(a)), b]), 1e-12) < len(a)
    ]


@given(seeds)
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_gain_and_cause_of_failure_do_not_depend_on_units(seed):
    problem = sparse_problem(seed)
    units = Units(*problem[1].shape, seed + 1)
    plain, changed = gain_or_reason(*problem), gain_or_reason(*units.matrices(*problem))
    a, b, q, _ = problem
    causes = {
        "not-stabilisable": any(rate > -1e-12 for rate in hidden_rates(a, b)),
        "unweighted-mode": any(abs(rate) < 1e-12 for rate in hidden_rates(a.T, q)),
    }
    if isinstance(plain, str):
        assert changed == plain
        assert causes[plain]
    else:
        assert not any(causes.values())
        assert_stabilising(*problem, sk.care(*problem).P, 1e-9)
        assert np.abs(units.gain(changed) - plain).max() <= 1e-7 * max(np.abs(plain).max(), 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_cross_term_and_descriptor_in_any_units(seed):
    a, b, q, r = random_care(5, 2, seed)
    rng, units = np.random.default_rng(seed), Units(5, 2, seed)
    s, e = 0.1 * rng.normal(size=(5, 2)), np.eye(5) + 0.3 * rng.normal(size=(5, 5))
    e = np.triu(e) if seed % 2 else e
    k = np.linalg.solve(
        r, b.T @ scipy.linalg.solve_continuous_are(a, b, q, r, e, s, False) @ e + s.T
    )
    changed = {"S": s / np.outer(units.d, units.e), "E": e * units.d[:, None] / units.d}
    assert_close(units.gain(sk.care(*units.matrices(a, b, q, r), **changed).K), k, 1e-8)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("pole", [0.0, 0.7])
def test_hidden_modes_are_found_in_any_basis_and_units(seed, pole):
    a, b, q, r = random_care(5, 2, seed)
    a[-1], b[-1] = [0, 0, 0, 0, pole], 0
    t, units = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0], Units(5, 2, seed)
    assert gain_or_reason(*units.matrices(t @ a @ t.T, t @ b, q, r)) == "not-stabilisable"
    if pole == 0:
        dual = t @ a.T @ t.T, random_care(5, 2, seed)[1], t @ b @ b.T @ t.T, r
        assert gain_or_reason(*units.matrices(*dual)) == "unweighted-mode"


LC_FILTER = [[0, -1e4, 0], [1e6, -2e5, 0], [0, -1, 0]], [1e4, 0, 0], np.diag([1e12, 1e12, 1])
STIFF = [(*LC_FILTER, [1.00008198e6, 8.19786508e5, -1])] + [
    ([[-a, 0], [-1, 0]], [a, 0], np.diag([q, 1]), [np.sqrt(1 + q + 2 / a) - 1, -1])
    for a, q in [(1e8, 1e10), (1e6, 1e10), (1e8, 1e8)]
]


@pytest.mark.parametrize(("a", "b", "q", "gain"), STIFF)
@pytest.mark.parametrize("seed", range(4))
def test_slow_integrator_beside_a_fast_circuit(a, b, q, gain, seed):
    units = Units(len(a), 1, seed, 6 if seed else 0)
    matrices = units.matrices(a, b, q, np.eye(1))
    assert units.gain(sk.care(*matrices).K)[0] == pytest.approx(gain, rel=1e-8)
    for method in ("newton-kleinman", "direct"):
        for cold_start in ("scipy", "native"):
            controller = sk.Controller(sk.Problem(*matrices), method, cold_start=cold_start)
            controller(units.d)
            assert controller.status == "ok"
            assert units.gain(controller.K)[0] == pytest.approx(gain, rel=1e-7)


def test_indefinite_weight_on_a_stiff_plant_is_not_marginal():
    solution = sk.care(np.diag([-1e9, -1e-3]), np.eye(2), np.diag([-1.0, 3e-6]), 1)
    assert solution.poles == pytest.approx([-1e9, -2e-3], rel=1e-12)


def test_slow_pole_keeps_its_digits():
    poles = sk.care([[0, 1], [0, 0]], [0, 1], np.diag([1, 1e11]), 1e-8).poles
    assert poles == pytest.approx([-(10**9.5), -(10**-5.5)], rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_poles_on_three_time_scales(seed):
    rng = np.random.default_rng(seed)
    rates = rng.permutation([1e8, 1e8, 1, 1, 1e-8])[:, None]
    a, b = rates * (rng.normal(size=(5, 5)) - 3 * np.eye(5)), rates * rng.normal(size=(5, 2))
    matrices = Units(5, 2, seed).matrices(a, b, np.eye(5), np.eye(2))
    solution = sk.care(*matrices)
    with mpmath.workdps(80):
        a, b, k = map(mpmath.matrix, (*matrices[:2], solution.K))
        exact = [complex(pole) for pole in mpmath.eig(a - b * k, right=False)]
    for pole in exact:
        assert np.abs(solution.poles - pole).min() < 1e-8 * abs(pole)


def test_reported_residual_is_the_normwise_one():
    problem = np.diag(np.arange(1.0, 9)), np.ones((8, 1)), np.diag(10.0 ** -np.arange(8)), np.eye(1)
    solution = sk.care(*problem)
    assert solution.residual == pytest.approx(riccati_residual(*problem, solution.P), rel=0.9)


def exact_gain(a, b, q):
    """For R = I, from the stable eigenvectors of the Hamiltonian."""
    n = len(a)
    with mpmath.workdps(50):
        hamiltonian, b = mpmath.matrix(np.block([[a, 0 * a], [-q, -a.T]])), mpmath.matrix(b)
        hamiltonian[:n, n:] = -b * b.T
        poles, modes = mpmath.eig(hamiltonian)
        stable = mpmath.matrix(np.array(modes.tolist())[:, [pole.real < 0 for pole in poles]])
        return np.array((b.T * stable[n:, :] * stable[:n, :] ** -1).tolist(), complex).real


def test_gain_with_few_digits_is_not_silent():
    """The weak block is lost in the round-off of Q's entries, though the residual is tiny."""
    t = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    a, b = t @ np.kron(np.eye(2), [[0, 1], [0, 0]]) @ t.T, t[:, [1, 3]]
    q = t @ np.diag([1e14, 1e14, 1, 1]) @ t.T
    q = (q + q.T) / 2
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", LinAlgWarning)
        gain = sk.care(a, b, q, 1).K
    assert all("ill-conditioned" in str(doubt.message) for doubt in doubts)
    for row, exact in zip(gain, exact_gain(a, b, q), strict=True):
        assert_close(row, exact, 0.1 if doubts else 1e-6)


def exact_lyapunov(a, q):
    n = len(a)
    with mpmath.workdps(150):
        operator = mpmath.matrix(np.kron(a, np.eye(n))) + mpmath.matrix(np.kron(np.eye(n), a))
        return np.array(mpmath.lu_solve(operator, mpmath.matrix(-q.ravel())), float).reshape(n, n)


@pytest.mark.parametrize(
    ("above", "corner", "order"),
    [
        (1e3, 0, range(8)),
        (1e3, 0, range(7, -1, -1)),
        (1e3, 0, [3, 0, 7, 5, 1, 6, 2, 4]),
        (1e3, 1e-25, range(8)),
        (1e-3, 0, range(8)),
        (1e6, 1e-60, [3, 0, 7, 5, 1, 6, 2, 4]),
    ],
)
def test_graded_lyapunov_entry_by_entry(above, corner, order):
    a = -np.diag(np.arange(1.0, 9)) + above * np.eye(8, k=1) + corner * np.eye(8, k=-7)
    a = a[np.ix_(order, order)]
    np.testing.assert_allclose(sk.lyap(a, 1), exact_lyapunov(a, np.eye(8)), rtol=1e-10)


@given(seeds, st.booleans())
def test_lyap_in_any_units_and_at_any_rates(seed, stiff):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 5)
    a = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5) - 5 * np.eye(n)
    a *= 10 ** (stiff * rng.uniform(-7, 7, (n, 1)))
    q, d = np.diag(10 ** rng.uniform(-3, 3, n)), Units(n, 1, seed).d
    exact = exact_lyapunov(a, q)
    error = sk.lyap(a * d[:, None] / d, q * np.outer(d, d)) / np.outer(d, d) - exact
    assert np.all(np.abs(error) <= 1e-10 * np.sqrt(np.outer(np.diag(exact), np.diag(exact))))


def test_large_lyap_in_any_units():
    a, _, q, _ = random_care(150, 1)
    a, d = np.triu(a, -1) - 2 * np.eye(150), Units(150, 1, 0).d
    x = sk.lyap(a * d[:, None] / d, q * np.outer(d, d)) / np.outer(d, d)
    assert_close(x, scipy.linalg.solve_continuous_lyapunov(a, -q), 1e-10)


def test_state_that_nothing_weighs_gets_no_gain():
    a, b, q, r = random_care(4, 1)
    a[:2, 2:], a[2:, 2:], q[2:], q[:, 2:] = 0, [[-1, 5], [0, -2]], 0, 0
    units = Units(4, 1, 0)
    expected = np.hstack([scipy_gain(a[:2, :2], b[:2], q[:2, :2], r)[1], [[0, 0]]])
    assert_close(units.gain(sk.care(*units.matrices(a, b, q, r)).K), expected, 1e-12)
