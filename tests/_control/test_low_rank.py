"""The low-rank method on plants that are far from dissipative, and its H∞ control."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from support import Units, assert_close, scipy_gain


@pytest.fixture
def sparse_only(monkeypatch):
    """The dense solver would stand in for a false refusal."""
    monkeypatch.setattr("sdrekit._support.memory._LARGEST_FALLBACK", 0)


def second_difference(n):
    return np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1)


def convective(rng, side=9):
    """Central differences, at cell Péclet numbers of up to 30."""
    slope, unit = np.eye(side, k=1) - np.eye(side, k=-1), np.eye(side)
    lines = [
        second_difference(side) - 10 ** rng.uniform(0, 1.5) * rng.uniform(0.2, 1, (side, 1)) * slope
        for _ in range(2)
    ]
    return np.kron(lines[0], unit) + np.kron(unit, lines[1]) + rng.uniform(0, 1) * np.eye(side**2)


def oscillatory(rng, n=30):
    """Two species, as in the complex Ginzburg–Landau equation."""
    turn = np.array([[0.0, 1], [-1, 0]])
    a = np.kron(np.eye(2) + rng.uniform(1, 10) * turn, 10 * second_difference(n))
    return a + np.kron(rng.uniform(0, 0.6) * np.eye(2) + rng.uniform(0, 20) * turn, np.eye(n))


def second_order(rng, n=20):
    """A chain or a beam, damped by about 1 to 10 %."""
    stiffness = -second_difference(n)
    if rng.random() < 0.5:
        stiffness = stiffness @ stiffness
    damping = 10 ** rng.uniform(-1.7, -0.7) * (0.1 * np.eye(n) - second_difference(n))
    masses = rng.uniform(1, 3, (n, 1))
    return np.block([[0 * damping, np.eye(n)], [-stiffness / masses, -damping / masses]])


KINDS = [convective, oscillatory, second_order]


def random_plant(kind, rng):
    a = kind(rng)
    b, c = (rng.normal(size=(len(a), 2)) * (rng.random((len(a), 2)) < 0.2) for _ in range(2))
    return a, b, c.T, 10 ** rng.uniform(-3, 1) * np.eye(2)


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_cold_and_warm_gains_are_scipys(kind, seed):
    rng = np.random.default_rng(seed)
    a, b, c, r = random_plant(kind, rng)
    change = 0.01 * a * rng.uniform(-1, 1, (len(a), 1))
    units = Units(*b.shape, seed, decades=4)
    given = [units.matrices(a + k * change, b, c.T @ c, r) for k in range(3)]
    weight = sk.LowRank(c / units.d)
    problem = sk.Problem(lambda x, t: given[int(t)][0], given[0][1], weight, given[0][3])
    controller = sk.Controller(problem, "low-rank", tol=1e-6)
    for k in range(3):
        controller(units.d, k)
        gain = controller.K * units.d / units.e[:, None]
        assert_close(gain, scipy_gain(a + k * change, b, c.T @ c, r)[1], 1e-5)
        assert controller.status == "checked"


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize("feed", [10, 1000])
def test_states_of_very_different_weight(feed):
    """A rod, a faintly seen integrator and oscillator, and an unseen rod that the first feeds."""
    rod, place = 10 * second_difference(30), np.linspace(0, 1, 30)
    a = scipy.linalg.block_diag(rod, 0, [[0, 1], [-4600, -20]], 10 * rod)
    a[35, 27] = feed
    drift = np.diag(1.0 * (np.arange(63) < 30))
    b = np.r_[abs(place - 0.3) < 0.1, 1, 0, np.ones(31)][:, None]
    c = np.r_[(abs(place - 0.7) < 0.1) / 6, 1e-6, 1e-2, 1e-2, np.zeros(30)][None, :]
    problem = sk.Problem(lambda x, t: a + t * drift, b, sk.LowRank(c), 100)
    controller = sk.Controller(problem, "low-rank")
    for t in (0.0, 0.01):
        controller(np.ones(63), t)
        gain = scipy_gain((a + t * drift)[:33, :33], b[:33], (c.T @ c)[:33, :33], [[100]])[1]
        assert_close(controller.K, np.c_[gain, np.zeros((1, 30))], 1e-6)


@pytest.mark.usefixtures("sparse_only")
def test_unseen_states_beside_an_unseen_unstable_one():
    a, b, c = np.diag([-10.0, 1, -3]), np.ones((3, 1)), np.eye(1, 3)
    assert_close(sk.care(a, b, sk.LowRank(c), 1).K, scipy_gain(a, b, c.T @ c, np.eye(1))[1], 1e-8)


def game_gain(a, b, c, r, h, gamma):
    """None where γ is too small."""
    weight = scipy.linalg.block_diag(r, -(gamma**2) * np.eye(h.shape[1]))
    inputs = np.hstack([b, h])
    spread = inputs @ np.linalg.solve(weight, inputs.T)
    poles = np.linalg.eigvals(np.block([[a, -spread], [-c.T @ c, -a.T]]))
    if np.abs(poles.real).min() < 1e-8 * np.abs(poles).max():
        return None
    p = scipy.linalg.solve_continuous_are(a, inputs, c.T @ c, weight)
    values = np.linalg.eigvalsh(p)
    return np.linalg.solve(r, b.T @ p) if values[0] > -1e-8 * np.abs(values).max() else None


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_attenuation(kind, seed):
    """With a mass matrix, which divides H as it does B."""
    rng = np.random.default_rng(seed)
    a, b, c, r = random_plant(kind, rng)
    h, x = rng.normal(size=(len(a), 1)), rng.normal(size=len(a))
    mass = np.eye(len(a)) + 0.2 * np.eye(len(a), k=1)
    problem = sk.Problem(
        lambda x, t: mass @ (a - t * np.eye(len(a))), mass @ b, sk.LowRank(c), r, mass=mass
    )

    def controller(gamma):
        return sk.Controller(problem, "low-rank", attenuation=(mass @ h, gamma))

    with pytest.raises(sk.SolverError, match="gamma is too small") as caught:
        controller(1e-3)(x, 0.0)
    least = float(re.search(r"at this state is ([^;]+);", str(caught.value))[1])
    assert game_gain(a, b, c, r, h, 0.99 * least) is None
    for gamma in (1.01 * least, 2 * least):
        feedback = controller(gamma)
        for t in (0.0, 0.001):
            gain = game_gain(a - t * np.eye(len(a)), b, c, r, h, gamma)
            assert_close(feedback(x, t), -gain @ x, 1e-6)
            assert_close(feedback.K, gain, 1e-6)


def test_warm_game_fails_once_gamma_is_too_small():
    n = 80
    a = scipy.sparse.csr_array(100 * second_difference(n) - np.eye(n))
    b, h = np.eye(n)[:, [10]], np.eye(n)[:, [50]]
    problem = sk.Problem(lambda x, t: a + t * scipy.sparse.eye(n), b, sk.LowRank(np.eye(n)[40]), 1)
    controller = sk.Controller(problem, "low-rank", attenuation=(h, 0.03))
    for t in (0.0, 0.05, 0.1):
        controller(np.ones(n), t)
    plants = [(a + t * np.eye(n), b, np.eye(n)[[40]], np.eye(1), h, 0.03) for t in (0.1, 0.95)]
    assert_close(controller.K, game_gain(*plants[0]), 1e-6)
    assert (controller.stats.cold_solves, game_gain(*plants[1])) == (1, None)
    with pytest.raises(sk.SolverError, match="gamma is too small"):
        controller(np.ones(n), 0.95)


def wave(nodes):
    """Every mode is barely damped, so P has no low rank."""
    unit, place = np.eye(nodes), np.linspace(0, 1, nodes)
    a = np.block([[0 * unit, unit], [nodes**2 * second_difference(nodes), -0.1 * unit]])
    patch = 1.0 * (place < 0.3)
    return a, np.r_[0 * patch, patch][:, None], np.r_[patch[::-1] / nodes, 0 * patch][None, :]


@pytest.mark.parametrize(("method", "status"), [("auto", "ok"), ("low-rank", "checked")])
def test_dense_solver_takes_over_and_stays(method, status):
    a, b, c = wave(130)
    mass = np.eye(260) + 0.1 * np.eye(260, k=1)
    problem = sk.Problem(mass @ a, mass @ b, sk.LowRank(c), 0.01, mass=mass)
    controller, gain = (
        sk.Controller(problem, method, cold_start="native"),
        sk.care(a, b, c.T @ c, 0.01).K,
    )
    for x in (np.ones(len(a)), np.cos(np.arange(len(a)))):
        assert_close(controller(x), -gain @ x, 1e-6)
    assert (controller.status, controller.stats.solves) == (status, 2)
    assert controller.stats.cold_solves == 2
    run = sk.simulate(problem, np.ones(len(a)), 1e-4, 1e-4, method)
    assert run.method == ("newton-kleinman" if method == "auto" else method)
    if method == "auto":
        assert_close(b.T @ controller.P / 0.01, gain, 1e-6)


def test_auto_gives_p_when_it_is_asked_for():
    """It is that of the last call, whatever has been set since."""
    n = 260
    a, b, c = scipy.sparse.csr_array(second_difference(n)), np.eye(n)[9], np.eye(n)[20]
    problem = sk.Problem(
        lambda x, rate: a - rate * scipy.sparse.eye(n),
        b,
        sk.LowRank(c),
        1,
        parameters={"rate": 0.01},
    )
    controller = sk.Controller(problem, "auto")
    controller(np.ones(n))
    assert controller.status == "checked"
    controller.set_parameters(rate=0.02)
    assert_close(controller.P, sk.care(a - 0.01 * np.eye(n), b, np.outer(c, c), 1).P, 1e-7)
    expected = sk.care(a - 0.02 * np.eye(n), b, np.outer(c, c), 1).K
    assert_close(controller(b), -expected @ b, 1e-7)


def test_care_gives_a_root_of_the_dense_solution():
    a, b, c = wave(60)
    mass = np.eye(120) + 0.1 * np.eye(120, k=1)
    found = sk.care(mass @ a, mass @ b, sk.LowRank(c), 0.01, E=mass)
    root = mass.T @ found.Z
    assert_close(root @ root.T, scipy_gain(a, b, c.T @ c, [[0.01]])[0], 1e-6)
    assert (found.status, found.residual < 1e-10) == ("checked", True)


@pytest.mark.usefixtures("sparse_only")
def test_tol_of_care():
    a, b, c, r = random_plant(convective, np.random.default_rng(0))
    gain = scipy_gain(a, b, c.T @ c, r)[1]
    rough, fine = (sk.care(a, b, sk.LowRank(c), r, tol=tol) for tol in (1e-3, 1e-10))
    assert_close(rough.K, gain, 1e-2)
    assert_close(fine.K, gain, 1e-9)
    assert fine.residual < 1e-10 < rough.residual < 1e-3
    with pytest.raises(ValueError, match=r"tol .* must be below 1"):
        sk.care(a, b, sk.LowRank(c), r, tol=2)
    with pytest.raises(ValueError, match="tol needs a LowRank Q"):
        sk.care(a, b, c.T @ c, r, tol=1e-3)


@pytest.mark.usefixtures("sparse_only")
def test_a_stall_is_not_blamed_on_an_unstable_mode():
    a, b, c = wave(130)
    with pytest.raises(sk.SolverError) as caught:
        sk.care(a - 0.99 * np.diag(np.diag(a)), b, sk.LowRank(c), 1)
    assert caught.value.reason == "no-low-rank"
