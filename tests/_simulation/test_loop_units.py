"""Controllers and closed loops in any units."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrekit as sk
from support import (
    Units,
    assert_close,
    assert_columns_close,
    data_path,
    pendulum_a,
    pendulum_f,
    random_plant,
    scipy_loop,
)

METHODS = ["newton-kleinman", "direct", "offline-online"]
PENDULUM = pendulum_a, np.array([[0.0], [1.0]]), np.diag([10.0, 1.0]), np.eye(1)


def sparse_plant(seed):
    """A(x), B, Q and R with zeros, and with a state that has no weight."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 7)
    a = np.eye(n, k=1) + rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.3) - 0.5 * np.eye(n)
    change = 0.3 * rng.normal(size=(n, n)) * (a != 0)
    b = np.eye(n)[:, ::-2] + 0.3 * rng.normal(size=(n, (n + 1) // 2)) * (rng.random() < 0.5)
    q = np.diag(10 ** rng.uniform(-1, 1, n) * (np.arange(n) != 1))
    return lambda x: a + change * np.sin(x), b, q, np.eye(b.shape[1])


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=max(20, settings().max_examples // 3))
@given(st.integers(0, 2**32 - 2), st.booleans())
@pytest.mark.filterwarnings("ignore:.*(too coarse|diverged)", "ignore::scipy.linalg.LinAlgWarning")
def test_input_does_not_depend_on_units(method, seed, dense):
    functions = random_plant(5, 2, seed) if dense else sparse_plant(seed)
    if dense and method == "offline-online":
        functions = functions[0], *(f(np.zeros(5)) for f in functions[1:])
    n, m = (5, 2) if dense else functions[1].shape
    units, x0 = Units(n, m, seed + 2), 0.3 * np.cos(np.arange(n))
    plain = sk.simulate(sk.Problem(*functions), x0, 0.4, 0.01, method, tol=1e-11)
    # At the same states, since a loop may amplify any difference.
    controller = sk.Controller(units.problem(functions), method)
    inputs = [controller(units.d * x) / units.e for x in plain.x[:20]]
    assert_columns_close(np.array(inputs), plain.u[:20], 1e-6)


def unconnected_a(x):
    a = np.kron(np.eye(2), [[0.0, 1.0], [0.0, 0.0]])
    a[2:, 2:] = pendulum_a(x[2:])
    return a


@pytest.mark.parametrize("seed", range(4))
def test_heavy_weight_does_not_hide_an_unconnected_pendulum(seed):
    units = Units(4, 2, seed, 6 if seed else 0)
    functions = unconnected_a, np.eye(4)[:, [1, 3]], np.diag([1e10, 1, 1, 1]), np.eye(2)
    run = sk.simulate(units.problem(functions), units.d * [0, 0, 2.5, 0], 8, 0.01)
    alone = pendulum_a, lambda x: PENDULUM[1], lambda x: np.eye(2), lambda x: np.eye(1)
    _, u, cost = scipy_loop(alone, [2.5, 0], 800, 0.01)
    assert run.cost == pytest.approx(cost, rel=1e-7)
    assert run.cost == pytest.approx(127.05, abs=0.005)
    assert_columns_close(run.u[:, 1:] / units.e[1], u, 1e-6)


@pytest.mark.parametrize("weight", [1e4, 1e6, 1e8])
def test_heavy_weight_in_a_rotated_basis(weight):
    """No scaling of the states separates the two plants, so the residual alone says little."""
    t = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    q = t @ np.diag([weight, 1, 1, 1]) @ t.T
    controller = sk.Controller(
        sk.Problem(lambda x: t @ unconnected_a(t.T @ x) @ t.T, t[:, [1, 3]], q, 1)
    )
    for angle in np.linspace(2.5, 2, 40):
        u = controller(t @ [0, 0, angle, 0])
        gain = sk.care(pendulum_a([angle, 0]), [0, 1], 1, 1).K
        assert u[1] == pytest.approx(-gain[0, 0] * angle, rel=1e-6)


def drifting_carex(index):
    """A(x), which drifts with x[0], then B, Q, R and a state."""
    with np.load(sorted(data_path("carex").glob("*.npz"))[index]) as file:
        a, b, q, r = (file[name] for name in "ABQR")
    rng = np.random.default_rng(index)
    change, x = 0.03 * a * rng.uniform(-1, 1, a.shape), rng.normal(size=len(a))
    return lambda x: a + x[0] * change, b, q, r, x


def refined_gain(a, b, q, r):
    """SciPy's Newton step squares any error of `care`. Its Riccati solver fails on 2_6."""
    k = sk.care(a, b, q, r).K
    assert np.linalg.eigvals(a - b @ k).real.max() < 0
    p = scipy.linalg.solve_continuous_lyapunov((a - b @ k).T, -q - k.T @ r @ k)
    return np.linalg.solve(r, b.T @ p)


EDGE = 11  # CAREX 2_5 has a solution only if it drifts towards negative x[0].


@pytest.mark.parametrize("index", range(22))
def test_cascade_follows_each_carex_plant_as_it_drifts(index):
    a, b, q, r, x = drifting_carex(index)
    controller = sk.Controller(sk.Problem(a, b, q, r))
    for x[0] in np.linspace(0.2, 1, 25) * (-1 if index == EDGE else 1):
        u, gain = controller(x), refined_gain(a(x), b, q, r)
        assert controller.status == "ok"
        assert np.linalg.norm(u + gain @ x) <= 1e-6 * np.linalg.norm(np.abs(gain) @ np.abs(x))


def test_cascade_refuses_a_plant_that_drifts_over_the_edge():
    """A Hamiltonian with imaginary eigenvalues leaves no stabilising solution."""
    a, b, q, r, x = drifting_carex(EDGE)
    controller = sk.Controller(sk.Problem(a, b, q, r))
    controller([-0.2, x[1]])
    for x[0] in np.linspace(0.2, 1, 5):
        hamiltonian = np.block([[a(x), -b @ np.linalg.solve(r, b.T)], [-q, -a(x).T]])
        assert np.abs(np.linalg.eigvals(hamiltonian).real).max() < 1e-12
        with pytest.raises(sk.SolverError) as caught:
            controller(x)
        assert caught.value.reason == "imaginary-hamiltonian"


@pytest.mark.parametrize("seed", range(10))
def test_pole_near_zero_beside_a_fast_one(seed):
    """An error in the slow direction leaves only its square as defect, and old factors miss it."""
    a, units = np.ones((2, 2)) + 1e-7 * np.eye(2), Units(2, 2, seed)
    functions = lambda x: a * x[0], np.eye(2), 1e-14 * np.eye(2), np.eye(2)
    controller = sk.Controller(units.problem(functions))
    for factor in 1 + 0.03 * np.sin(np.linspace(0, 2, 30)):
        controller(units.d * factor)
        poles, modes = np.linalg.eigh(a * factor)
        gain = modes * (poles + np.hypot(poles, 1e-7)) @ modes.T
        assert_close(units.gain(controller.K), gain, 1e-6)


TARGETS = {
    "setpoint": lambda d, e: {"setpoint": d * [1.0, 0.0]},
    "reference": lambda d, e: {"reference": lambda t: np.sin(t), "output": [1.0, 0.3] / d},
    "off equilibria": lambda d, e: {"reference": lambda t: d * [np.sin(t), np.cos(t)]},
    "saturated integrator": lambda d, e: {
        "reference": 1.0,
        "output": [1.0, 0.0] / d,
        "integral": 50,
        "limits": 9 * e[0],
    },
    "corrected": lambda d, e: {"setpoint": d * [0.5, 0.0], "feedback": "corrected"},
    "adaptive": lambda d, e: {"integrator": "adaptive", "disturbance": d * [0.0, 1.0]},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("source", ["A", "f"])
@pytest.mark.parametrize("target", TARGETS)
def test_targets_and_options_in_any_units(target, source, seed):
    def inputs(units):
        problem = units.problem(PENDULUM)
        if source == "f":
            problem = units.dynamics(pendulum_f, *PENDULUM[1:])
        options = TARGETS[target](units.d, units.e)
        return sk.simulate(problem, units.d * [-0.3, 0.0], 1, 0.02, **options).u / units.e

    assert_columns_close(inputs(Units(2, 1, seed)), inputs(Units(2, 1, 0, 0)), 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_target_among_many_is_the_same_in_any_units(seed):
    """Three inputs hold one output, so many equilibria would do."""
    functions, output = random_plant(4, 3, seed), np.array([1.0, 2.0, 0.0, -1.0])

    def first_input(units):
        options = {"reference": 0.5, "output": output / units.d}
        return sk.Controller(units.problem(functions), **options)(0.1 * units.d) / units.e

    assert first_input(Units(4, 3, seed)) == pytest.approx(first_input(Units(4, 3, 0, 0)), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_each_row_of_a_setpoint_is_judged_by_its_own_terms(seed):
    units = Units(3, 1, seed, 6 if seed else 0)
    a = [[-0.01, 0.01, 0], [0, -1, 1], [0, 0, -1e9]]
    problem = sk.Problem(*units.matrices(a, [0, 0, 1e9], np.eye(3), np.eye(1)))
    with pytest.raises(ValueError, match=r"not an equilibrium.*x\[0\] would drift"):
        sk.Controller(problem, setpoint=units.d * [3, 1, 1])(units.d)
    assert sk.Controller(problem, setpoint=units.d)(units.d) == pytest.approx(units.e)
    holding = sk.Controller(problem, reference=3, output=[1, 0, 0] / units.d)
    assert holding(3 * units.d) == pytest.approx(3 * units.e)


def test_setpoint_with_round_off_in_it_is_accepted():
    u = sk.Controller(sk.Problem(*PENDULUM), setpoint=[2, 1e-16])([2, 0])
    assert u == pytest.approx(-9.81 * np.sin(2))


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
def test_divergence_is_found_at_the_same_time_in_any_units(integrator):
    functions = np.array([[1.0, 1.0], [0.0, -1.0]]), np.ones(2), np.eye(2), np.eye(1)
    lengths = set()
    for units in (Units(2, 1, seed) for seed in range(5)):
        options = {"integrator": integrator, "limits": 0.1 * units.e[0]}
        with pytest.warns(RuntimeWarning, match="diverged"):
            run = sk.simulate(units.problem(functions), units.d, 30, 0.25, **options)
        lengths.add(len(run.t))
    assert max(lengths) - min(lengths) <= (integrator == "adaptive") * 2


@pytest.mark.parametrize("forcing", [{"disturbance": 1e12}, {"limits": (1e12, 2e12)}])
@pytest.mark.parametrize("x0", [0, 1e-3])
def test_forced_state_is_no_blow_up(forcing, x0):
    assert sk.simulate(sk.Problem(-1, 1, 1, 1), x0, 20, 0.1, **forcing).x[-1, 0] > 1e11


@pytest.mark.parametrize("seed", range(4))
def test_semi_implicit_step_in_any_units(seed):
    stiff = 50 * (np.eye(5, k=1) - np.eye(5))
    functions, units = (stiff, np.ones(5), np.eye(5), np.eye(1)), Units(5, 1, seed, 9)
    changed = units.matrices(*functions)
    run = sk.simulate(sk.Problem(*changed, stiff=changed[0]), units.d, 1, 0.1)
    plain = sk.simulate(sk.Problem(*functions, stiff=stiff), np.ones(5), 1, 0.1)
    assert_columns_close(run.x / units.d, plain.x, 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_health_report_in_any_units(seed):
    functions = np.diag([2.0, -1.0]), lambda x: [x[0], 1], np.eye(2), np.eye(1)
    units = Units(2, 1, seed)
    report = units.problem(functions).check(units.d * [[1, 0], [1e-5, 0], [0, 0]])
    assert [(f.index, f.severity) for f in report.findings] == [(1, "marginal"), (2, "lost")]
