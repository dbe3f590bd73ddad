"""H∞ control of maps and sampled plants."""

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from support import assert_close, held, random_care, wandering_states

STEP = 0.2


def discrete_game(kind, a, b, q, r, h, gamma):
    """The increments' A, [B, H], Q, R and S."""
    both, weight = np.hstack([b, h]), scipy.linalg.block_diag(r, -(gamma**2) * np.eye(h.shape[1]))
    return held(a, both, q, weight, STEP) if kind == "sampled" else (a, both, q, weight, 0 * both)


def gain_by_recursion(game, m):
    """From the game over ever more steps. None where the disturbance can win without bound."""
    a, b, q, r, s = game
    p = 0 * q
    for _ in range(20_000):
        curvature = r + b.T @ p @ b
        if np.linalg.eigvalsh(curvature[m:, m:])[-1] >= 0:
            return None
        gain = np.linalg.solve(curvature, b.T @ p @ a + s.T)
        p, before = a.T @ p @ a + q - gain.T @ curvature @ gain, p
        p = (p + p.T) / 2
        if np.linalg.norm(p - before) < 1e-13 * np.linalg.norm(p):
            return gain[:m]
    raise AssertionError("the recursion has not settled")


def make(kind, *matrices, **options):
    if kind == "map":
        return sk.Problem(*matrices, sample_time=STEP, **options)
    return sk.Problem(*matrices, **options).sampled(STEP)


def least_gamma(problem, h, x):
    with pytest.raises(sk.SolverError, match="gamma is too small") as caught:
        sk.Controller(problem, attenuation=(h, 1e-3))(x)
    return caught.value.least_gamma


@pytest.mark.parametrize("kind", ["map", "sampled"])
@pytest.mark.parametrize("seed", range(6))
def test_the_gain_and_the_least_gamma_are_those_of_the_game(kind, seed):
    a, b, q, r = random_care(4, 2, seed)
    h, x = np.random.default_rng(seed).normal(size=(4, 1 + seed % 2)), np.ones(4)
    problem = make(kind, a, b, q, r)
    least = least_gamma(problem, h, x)
    assert gain_by_recursion(discrete_game(kind, a, b, q, r, h, 0.99 * least), 2) is None
    for gamma in (1.01 * least, 2 * least):
        controller = sk.Controller(problem, attenuation=(h, gamma))
        controller(x)
        game = discrete_game(kind, a, b, q, r, h, gamma)
        assert controller.status == "ok"
        assert_close(controller.K, gain_by_recursion(game, 2), 1e-7)
        # At every frequency, the cost of a sample with its term in γ is negative.
        gain, (phi, both, *_) = controller.K, game
        weight = np.block([[game[2], game[4]], [game[4].T, game[3]]])
        for z in np.exp(1j * np.linspace(0, np.pi, 200)):
            state = np.linalg.solve(z * np.eye(4) - phi + both[:, :2] @ gain, both[:, 2:])
            signals = np.vstack([state, -gain @ state, np.eye(h.shape[1])])
            assert np.linalg.eigvalsh(signals.conj().T @ weight @ signals)[-1] < 0


@pytest.mark.parametrize("kind", ["map", "sampled"])
def test_warm_steps_follow_a_plant_that_varies(kind):
    a, b, q, r = random_care(3, 2, 7)

    def A(x):
        return a + 0.2 * np.diag(np.tanh(x))

    def H(x):
        return np.array([[1], [x[0]], [0.5]])

    states = wandering_states(3, 15)
    gamma = 1.2 * max(least_gamma(make(kind, A, b, q, r), H, x) for x in states)
    controller = sk.Controller(make(kind, A, b, q, r), attenuation=(H, gamma))
    for x in states:
        expected = gain_by_recursion(discrete_game(kind, A(x), b, q, r, H(x), gamma), 2)
        assert_close(controller(x), -expected @ x, 1e-6)
    assert controller.stats.cold_solves <= 2


def test_short_samples_give_the_continuous_gain_with_integral_action():
    problem = sk.Problem.from_dynamics(lambda x: [x[1], -9.81 * np.cos(x[0])], [0, 1], 10, 1)
    options = {"attenuation": ([0, 1], 2), "setpoint": [0.5, 0], "integral": 3, "output": [1, 0]}
    continuous, sampled = (sk.Controller(p, **options) for p in (problem, problem.sampled(1e-6)))
    assert_close(sampled([1, 1], 0), continuous([1, 1], 0), 1e-4)
    assert_close(sampled.K, continuous.K, 1e-4)
