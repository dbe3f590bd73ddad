"""Seeded properties of `care`, `lyap` and the cascade over hard families of matrices."""

import numpy as np
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import sdrekit as sk
from support import assert_close, assert_stabilising, lyapunov_residual, random_care, scipy_gain

seeds = st.integers(0, 2**32 - 2)
orders = st.integers(1, 9)


def rotation(n, rng):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


@st.composite
def problems(draw):
    n, seed = draw(orders), draw(seeds)
    family = draw(st.sampled_from(["plain", "defective", "repeated", "barely reachable"]))
    a, b, q, r = random_care(n, draw(st.integers((n + 1) // 2, n + 1)), seed)
    t = rotation(n, np.random.default_rng(seed + 1))
    pole = draw(st.sampled_from([-1.0, 0.0, 0.5]))
    if family == "defective":
        a = t @ (pole * np.eye(n) + np.eye(n, k=1)) @ t.T
    elif family == "repeated":
        a = t @ np.diag(pole + np.arange(n) % 2) @ t.T
    elif family == "barely reachable":
        a[-1], a[-1, -1] = 0, 0.5
        b[-1] *= 10.0 ** -draw(st.integers(2, 5))
    return a, b, q, r


@given(problems())
def test_care_is_right_and_leaves_its_input(problem):
    copies = [matrix.copy() for matrix in problem]
    p = sk.care(*problem).P
    assert_stabilising(*problem, p)
    assert_close(p, scipy_gain(*problem)[0], 1e-4)
    assert all(map(np.array_equal, problem, copies))


@given(problems(), seeds, st.integers(0, 8))
def test_care_is_invariant_under_bad_scaling(problem, seed, decades):
    a, b, q, r = problem
    d = 10.0 ** np.random.default_rng(seed).uniform(-decades, decades, len(a))
    both = np.outer(d, d)
    scaled = sk.care(a * d / d[:, None], b / d[:, None], q * both, r).P
    p = sk.care(a, b, q, r).P
    assert_close(scaled / both, p, 1e-11 * max(np.linalg.cond(p), 100))


@given(orders, seeds)
def test_care_is_invariant_under_similarity(n, seed):
    a, b, q, r = random_care(n, n, seed)
    rng = np.random.default_rng(seed + 1)
    t = rotation(n, rng) * rng.uniform(0.2, 5, n)
    changed = sk.care(np.linalg.solve(t, a @ t), np.linalg.solve(t, b), t.T @ q @ t, r).P
    assert_close(changed, t.T @ sk.care(a, b, q, r).P @ t, 1e-10)


@given(problems(), seeds, st.integers(0, 6), st.sampled_from([-6.0, 6.0]))
def test_lyap_is_right_under_bad_scaling(problem, seed, decades, shift):
    a, q = problem[0] + shift * np.eye(len(problem[0])), problem[2]
    d = 10.0 ** np.random.default_rng(seed).uniform(-decades, decades, len(a))
    scaled = a * d[:, None] / d, q * np.outer(d, d)
    copies = [matrix.copy() for matrix in scaled]
    x = sk.lyap(*scaled)
    assert np.array_equal(x, x.T)
    assert lyapunov_residual(*scaled, x) < 1e-13
    assert_close(x / np.outer(d, d), scipy.linalg.solve_continuous_lyapunov(a, -q), 1e-9)
    assert all(map(np.array_equal, scaled, copies))


@given(st.sampled_from([2, 3, 7, 26]), seeds, st.sampled_from([0.01, 0.2, 2.0]), st.booleans())
def test_cascade_stays_stabilising_on_a_random_walk(n, seed, stride, weighted):
    """With half the modes unweighted, the old P often keeps its residual and stops stabilising."""
    rng = np.random.default_rng(seed)
    t, b = rotation(n, rng), rng.normal(size=(n, n)) + 3 * np.eye(n)
    q = t @ np.diag(np.arange(n) % 2 + float(weighted)) @ t.T

    def a(x):
        return t @ np.diag(x) @ t.T

    controller, x = sk.Controller(sk.Problem(a, b, q, 1), tol=2e-11), -rng.uniform(0, 0.3, n)
    for _ in range(12):
        x = x + stride * rng.normal(size=n)
        controller(x)
        assert_stabilising(a(x), b, q, np.eye(n), controller.P, 1.1e-10)
