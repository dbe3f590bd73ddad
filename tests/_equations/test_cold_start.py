import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from sdrekit._equations.cold_start import scipy_guess
from support import assert_close, assert_stabilising, random_care, scipy_gain


def rod(n, flow=0.0):
    """Heat in cells of uneven size, which is self-adjoint but not symmetric; shuffled."""
    rng = np.random.default_rng(n)
    step = np.diff(np.eye(n), axis=0)
    a = -0.05 * n**2 * step.T @ step / rng.uniform(0.5, 2, (n, 1)) + np.eye(n)
    a += flow * n * (np.eye(n, k=-1) - np.eye(n, k=1))
    order = rng.permutation(n)
    return a[np.ix_(order, order)], np.eye(n)[order, 5:20], np.eye(n), np.eye(15)


def test_modal_guess_is_near_the_solution():
    a, b, q, r = rod(80)
    assert_close(scipy_guess(a, b @ b.T, q, 0), scipy_gain(a, b, q, r)[0], 1e-2)


@pytest.mark.parametrize("matrices", [rod(80, flow=20), random_care(80, 40)])
def test_other_plants_go_on_to_the_schur_form(matrices):
    a, b, q, r = matrices
    g = b @ np.linalg.solve(r, b.T)
    assert scipy_guess(a, g, q, 0) is None
    assert_close(scipy_guess(a, g, q, 1), scipy_gain(a, b, q, r)[0], 1e-2)


@pytest.mark.parametrize("cold_start", ["scipy", "native"])
@pytest.mark.parametrize("flow", [0, 0.5, 20])
def test_first_gain_is_scipys_in_any_units(cold_start, flow):
    a, b, q, r = rod(50, flow)
    d = 10 ** np.random.default_rng(0).uniform(-5, 5, 50)
    problem = sk.Problem(1e4 * d[:, None] * a / d, 1e4 * d[:, None] * b, q / np.outer(d, d), r)
    controller = sk.Controller(problem, cold_start=cold_start)
    controller(d)
    assert_close(controller.K * d, scipy_gain(a, b, q, r)[1], 1e-7)


@pytest.mark.parametrize("n", [*range(3, 14), 23, 24, 33])
def test_care_does_not_depend_on_the_solve_before(n):
    matrices = random_care(n, 3)
    first = sk.care(*matrices).P
    assert_stabilising(*matrices, first)
    a, b, q, r = random_care(n, 3, seed=1)
    sk.care(1e3 * (a - 3 * np.eye(n)), b, q, scipy.linalg.block_diag(r[:2, :2], -1e3))
    with pytest.raises(sk.SolverError):
        sk.care(np.eye(n), 0 * b, q, r)
    np.testing.assert_array_equal(sk.care(*matrices).P, first)
