"""The matrix-free method with a full-rank cost and few wide inputs, against SciPy.

Every plant here has a solution, so a refusal is a failure.
"""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from sdrekit._plants.problem import model_of
from sdrekit._settings.choice import choose_method
from support import Units, assert_close, scipy_gain


def second_difference(n):
    return (n + 1) ** 2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))


def on_square(line):
    return np.kron(line, np.eye(len(line))) + np.kron(np.eye(len(line)), line)


def insulated(side):
    """Its uniform state is a pole at zero."""
    line = second_difference(side)
    line[0, 1] = line[-1, -2] = -line[0, 0]
    return 0.1 * on_square(line)


def edges(side):
    places = np.indices((side, side)).reshape(2, -1)
    return side * 0.2 * np.array([axis == end for axis in places for end in (0, side - 1)]).T


def plain(a, b, r=0.1):
    return a, b, np.eye(len(a)) / len(a), r * np.eye(b.shape[1])


def convection(viscosity):
    slope = 4.5 * (np.eye(8, k=1) - np.eye(8, k=-1))
    return plain(on_square(viscosity * second_difference(8) - slope), edges(8))


def with_integrators():
    a = scipy.linalg.block_diag(insulated(8) + np.eye(64), np.zeros((2, 2)))
    a[64, :32], a[65, 32:64] = 1 / 32, 1 / 32
    return plain(a, np.vstack([edges(8), np.zeros((2, 4))]))


def with_chain():
    """Four poles at zero in a row, which cancel most digits in Woodbury's identity."""
    a = scipy.linalg.block_diag(insulated(7), np.eye(3, k=1))
    a[-1, :20] = 0.05
    return plain(a, np.vstack([edges(7), np.zeros((3, 4))]), 1e-6)


def with_oscillator(frequency):
    """An undamped mode, which the field drives."""
    a = scipy.linalg.block_diag(insulated(8), [[0, frequency], [-frequency, 0]])
    a[65, :20] = 1.0
    return plain(a, np.vstack([edges(8), np.zeros((2, 4))]))


def second_order(stiffness, damping, b, r):
    """The cost is the energy."""
    unit = np.eye(len(b))
    a = np.block([[0 * unit, unit], [-stiffness, -damping]])
    q = scipy.linalg.block_diag(stiffness, unit) / len(b)
    return a, np.vstack([0 * b, b]), q, r * np.eye(b.shape[1])


MEMBRANE, STRING = -on_square(second_difference(6)), -second_difference(20)
WIDE = np.random.default_rng(0).normal(size=(20, 6))
PLANTS = {
    "unstable": plain(insulated(8) + 1.5 * np.eye(64), edges(8)),
    "pole at zero": plain(insulated(8), edges(8)),
    "cheap": plain(insulated(8) + np.eye(64), edges(8), 1e-8),
    "dear": plain(insulated(8) + np.eye(64), edges(8), 1e4),
    "convection": convection(0.1),
    "strong convection": convection(0.01),
    "integrators": with_integrators(),
    "chain of integrators": with_chain(),
    "slow oscillator": with_oscillator(0.3),
    "fast oscillator": with_oscillator(4.0),
    "membrane": second_order(MEMBRANE, 0.02 * MEMBRANE, edges(6), 0.1),
    "beam": second_order(1e-3 * STRING @ STRING, 0.02 * STRING + np.eye(20), WIDE[:, :3], 0.1),
    "undamped chain": second_order(STRING[:16, :16] / 400, np.zeros((16, 16)), WIDE[:16], 0.05),
    "actuated wave": second_order(STRING, 0.1 * np.eye(20), np.eye(20), 0.005),
}


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("name", PLANTS)
def test_control_is_scipys(name, seed):
    """With a seed, in other units and another order, and with a mass matrix."""
    a, b, q, r = PLANTS[name]
    n, rng, gain = len(a), np.random.default_rng(seed or 0), scipy_gain(a, b, q, r)[1]
    units = Units(*b.shape, seed or 0, decades=6 if seed else 0)
    order = rng.permutation(n) if seed else np.arange(n)
    a, b, q, r = units.matrices(a, b, q, r)
    mass = np.eye(n)
    if seed:
        mass = (mass + 0.3 * np.eye(n, k=1)) / units.d * 10 ** rng.uniform(-3, 3, (n, 1))
    square = np.ix_(order, order)
    given = (mass @ a)[square], (mass @ b)[order], q[square], r
    problem = sk.Problem(*given, mass=mass[square] if seed else None)
    controller = sk.Controller(problem, "matrix-free")
    for x in (np.sin(np.linspace(0, 2, n)), rng.normal(size=n)):
        assert_close(controller((units.d * x)[order]) / units.e, -gain @ x, 1e-6)
        assert controller.status == "checked"


@pytest.mark.parametrize("pace", [1e-7, 1e-4, 1.0])
@pytest.mark.parametrize("changes", ["A", "B", "Q", "pattern"])
def test_kept_factors_give_the_present_control(changes, pace):
    a, b, q, r = PLANTS["unstable"]
    rng = np.random.default_rng(0)
    drift = np.diag(rng.normal(size=64)) if changes == "A" else np.eye(64, k=27)

    def plant(t):
        return (
            a + pace * t * drift * (changes in ("A", "pattern")),
            b + pace * t * np.roll(b, 3, axis=0) * (changes == "B"),
            q * (1 + pace * t * (changes == "Q")),
            r,
        )

    functions = [lambda x, t, k=k: scipy.sparse.csc_array(plant(t)[k]) for k in range(3)]
    controller = sk.Controller(sk.Problem(*functions, r), "matrix-free", tol=1e-9)
    for t in (0.0, 0.5, 1.0):
        x = rng.normal(size=64)
        assert_close(controller(x, t), -scipy_gain(*plant(t))[1] @ x, 1e-8)
    assert (controller.status, controller.stats.cold_solves) == ("checked", 1)


@pytest.mark.parametrize("width", [2, 64])
def test_low_rank_cost_on_a_band_and_on_a_mesh(width):
    a, c = 0.01 * second_difference(64) + np.eye(64), np.zeros((2, 64))
    c[0, :width], c[1, -width:] = 1, np.linspace(1, 2, width)
    b, x = np.eye(64)[:, ::8], np.cos(np.arange(64))
    run = sk.simulate(sk.Problem(a, b, sk.LowRank(c), 1), x, 0.01, 0.01, "matrix-free")
    u = -scipy_gain(a, b, c.T @ c, np.eye(8))[1] @ x
    assert_close(run.u[0], u, 1e-6)
    assert run.running_cost[0] == pytest.approx(np.sum((c @ x) ** 2) + u @ u)


def test_unstable_mode_that_the_edges_miss():
    """The mode is odd about both axes, and each input is even about one."""
    problem = sk.Problem(insulated(8) + 4 * np.eye(64), edges(8), 1, 1)
    with pytest.raises(sk.SolverError) as caught:
        sk.Controller(problem, "matrix-free")(np.ones(64))
    assert caught.value.reason == "out-of-reach"


def test_fine_wave_is_refused_for_its_poles_before_any_iteration():
    a, b, q, r = second_order(-second_difference(130), 0.1 * np.eye(130), np.eye(130), 1.0)
    controller = sk.Controller(sk.Problem(a, b, q, r), "matrix-free")
    with pytest.raises(sk.SolverError) as caught:
        controller(np.ones(260))
    assert (caught.value.reason, controller.stats.iterations) == ("near-axis", 0)


def test_auto_takes_it_for_boundary_control():
    side = 21
    problem = sk.Problem.from_reaction_diffusion(
        scipy.sparse.csr_array(insulated(side)), [1, 0, -1], edges(side), side**-2, 0.1
    )
    assert sk.simulate(problem, np.ones(side**2), 0.05, 0.05, "auto").method == "matrix-free"


def test_auto_does_not_try_it_on_a_wave():
    a, b, q, r = second_order(-second_difference(400), 0.1 * np.eye(400), np.eye(400), 2.5e-4)
    sparse = map(scipy.sparse.csr_array, (a, b, q, r))
    assert choose_method(model_of(sk.Problem(*sparse)), np.ones(800), 400) == "newton-kleinman"


def test_unseen_unstable_mode_under_cheap_control():
    rng = np.random.default_rng(1)
    a = scipy.linalg.block_diag(2.5 * (np.eye(15, k=1) - 2 * np.eye(15) + np.eye(15, k=-1)), 0.5)
    b, c = 5 * rng.normal(size=(16, 1)), np.r_[rng.normal(size=15), 0][None, :]
    u = sk.Controller(sk.Problem(a, b, sk.LowRank(c), 1e-3), "matrix-free", 1e-6)(np.ones(16))
    assert_close(u, -scipy_gain(a, b, c.T @ c, [[1e-3]])[1].sum(axis=1), 1e-5)
