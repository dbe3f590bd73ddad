"""H∞ control, and the indefinite R behind it."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given
from hypothesis import strategies as st

import sdrekit as sk
from support import (
    Units,
    assert_close,
    pendulum,
    random_care,
    random_plant,
    scipy_gain,
    wandering_states,
)


def game(a, b, q, r, h, gamma):
    return a, np.hstack([b, h]), q, scipy.linalg.block_diag(r, -(gamma**2) * np.eye(h.shape[1]))


def margin(a, b, q, r, h, gamma):
    """Positive if γ works, from the Hamiltonian's eigenvectors. It is small near either limit."""
    g = b @ np.linalg.solve(r, b.T) - h @ h.T / gamma**2
    values, vectors = np.linalg.eig(np.block([[a, -g], [-q, -a.T]]))
    if np.abs(values.real).min() < 1e-7:
        return -1.0
    top, bottom = np.split(vectors[:, values.real < 0], 2)
    return min(np.linalg.eigvalsh((top @ np.linalg.inv(bottom)).real)[0], np.abs(values.real).min())


@given(seed=st.integers(0, 10**6), general=st.booleans())
def test_care_with_an_indefinite_r_in_any_units(seed, general):
    a, b, q, _ = random_care(4, 3, seed)
    a -= (1 + np.linalg.norm(a, 2)) * np.eye(4)
    r = 100 * np.array([[0, 1, 0], [1, 0, 0.5], [0, 0.5, -1]])  # no pivot lies on its diagonal
    s, e = (0.3 * b, np.eye(4) + 0.1 * np.tri(4)) if general else (0 * b, np.eye(4))
    units = Units(4, 3, seed)
    extra = {"S": s / np.outer(units.d, units.e), "E": e * units.d[:, None] / units.d}
    solution = sk.care(*units.matrices(a, b, q, r), **(extra if general else {}))
    p, k = solution.P * np.outer(units.d, units.d), units.gain(solution.K)
    assert_close(r @ k, b.T @ p @ e + s.T, 1e-12)
    assert_close(k.T @ r @ k - a.T @ p @ e - e.T @ p @ a, q, 1e-12)
    assert scipy.linalg.eigvals(a - b @ k, e).real.max() < 0


def test_a_positive_p_is_no_proof():
    """−4p + 3p² + 1 = 0 has the roots 1/3 and 1. Only the first stabilises."""
    assert_close(sk.care(-2, [1, 2], 1, np.diag([1, -1]), guess=1.0).P, [[1 / 3]], 1e-14)
    # The root that is unstable at x = 0 is the stable one at x = 1.
    problem = sk.Problem(lambda x: [[-2 + 1.5 * x[0]]], 1, 1, 1)
    controller = sk.Controller(problem, attenuation=(lambda x: [2 - x[0]], 1))
    for x, p in ((1, 1), (0, 1 / 3)):
        controller([x])
        assert pytest.approx(p) == controller.P


@pytest.mark.parametrize("method", ["newton-kleinman", "direct"])
@pytest.mark.parametrize("n", [4, 30])
def test_gains_along_a_path_in_any_units(n, method):
    m = n // 2 + 1
    functions, units = random_plant(n, m), Units(n, m, seed=2)

    def h(x):
        return random_care(n, 2, seed=3)[1] * (1 + 0.2 * np.cos(x[0]))

    attenuation = lambda x: 1e3 * units.d[:, None] * h(x / units.d), 1e3 * 60
    controller = sk.Controller(units.problem(functions), method, attenuation=attenuation)
    for x in wandering_states(n, 20):
        p, k = scipy_gain(*game(*(f(x) for f in functions), h(x), 60))
        assert_close(controller(units.d * x) / units.e, -k[:m] @ x, 1e-6)
        assert_close(units.gain(controller.K), k[:m], 1e-6)
        assert_close(controller.P * np.outer(units.d, units.d), p, 1e-6)
    assert controller.stats.cold_solves <= (20 if method == "direct" else 2)


@given(seed=st.integers(0, 10**6))
def test_a_gamma_that_is_too_small_is_named_with_the_least(seed):
    a, b, q, r = random_care(3, 2, seed)
    h = random_care(3, 1, seed + 1)[1]
    # The disturbance grows with x, so warm starts run into the limit.
    controller = sk.Controller(sk.Problem(a, b, q, r), attenuation=(lambda x: x[0] * h, 1))
    for size in 1.6 ** np.arange(-8.0, 12):
        if (room := margin(a, b, q, r, size * h, 1)) < 1e-6:
            break
        controller([size, 0, 0])
        assert_close(controller.P, scipy_gain(*game(a, b, q, r, size * h, 1))[0], 1e-6)
    assume(room < -1e-6)
    with pytest.raises(sk.SolverError, match="gamma is too small") as caught:
        controller([size, 0, 0])
    least = caught.value.least_gamma
    assert f"{least:.5g}" in str(caught.value)
    assert margin(a, b, q, r, size * h, least) > 0 > margin(a, b, q, r, size * h, least / 1.001)


def test_the_frozen_loop_attenuates():
    a, b, q, r = random_care(4, 2)
    h, frequencies = np.eye(4)[:, :2], np.linspace(0, 10, 400)[:, None, None]

    def peak(**options):
        controller = sk.Controller(sk.Problem(a, b, q, r), **options)
        controller(np.ones(4))
        k = controller.K
        response = np.linalg.inv(1j * frequencies * np.eye(4) - a + b @ k) @ h
        return np.linalg.norm(np.linalg.cholesky(q + k.T @ r @ k).T @ response, 2, (1, 2)).max()

    gamma = 0.85 * peak()
    assert peak(attenuation=(h, gamma)) < gamma


def test_runs_targets_and_holding(tmp_path):
    options = {"attenuation": ([0, 1], 1.5), "reference": 0.4, "output": [1, 0], "integral": 500}
    run = sk.simulate(pendulum(), [0, 0], 15, 0.01, disturbance=[0, 1], **options)
    assert run.x[-1, 0] == pytest.approx(0.4, abs=1e-6)
    growing = {"attenuation": (lambda x, t: [0, t], 0.55)}
    assert (
        sk.simulate(
            pendulum(), [1, 0], 0.7, 0.01, on_failure="hold", limits=20, **growing
        ).stats.held
        > 10
    )
    with pytest.warns(RuntimeWarning, match="gamma is too small"):
        (failed,) = sk.simulate_many(pendulum(), [[1, 0]], 1, 0.01, attenuation=([0, 1], 0.5))
    failed.save(tmp_path / "run.npz")
    assert sk.load(tmp_path / "run.npz").error.least_gamma == failed.error.least_gamma > 0.5


def test_a_plant_that_no_gamma_helps():
    with pytest.raises(sk.SolverError, match="not stabilisable"):
        sk.Controller(sk.Problem(np.eye(2), [0, 1], 1, 1), attenuation=([1, 0], 5))([1, 1])


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("must be a pair", {"attenuation": 2}),
        ("gamma.* must be positive", {"attenuation": ([0, 1], 0)}),
        ("H must have 2 rows", {"attenuation": ([0, 1, 2], 2)}),
        (r"H\(x\) must have 2 rows", {"attenuation": (lambda x: [1], 2)}),
        ("offline-online", {"method": "offline-online"}),
        ("attenuation is not available with method", {"method": "matrix-free"}),
        ("corrected", {"feedback": "corrected"}),
        ("max_iterations", {"max_iterations": 2}),
    ],
)
def test_mistakes_are_named(words, options):
    with pytest.raises((TypeError, ValueError), match=words):
        sk.Controller(pendulum(), **({"attenuation": ([0, 1], 2)} | options))([1, 0])


def test_a_mass_that_linearised_has_divided_out_is_reported():
    problem = sk.Problem([[1]], [1], 1, 1, mass=[[4]])
    with pytest.warns(RuntimeWarning, match="pass E⁻¹H"):
        controller = sk.Controller(problem.linearised(), attenuation=([1 / 4], 5))
    assert controller([1]) == pytest.approx(sk.Controller(problem, attenuation=([1], 5))([1]))
