"""Plants that are given as f(x, u)."""

import pickle

import casadi
import numpy as np
import pytest

import sdrekit as sk
from exported import OK, Exported
from support import Units, assert_close, pendulum, pendulum_a, scipy_control, scipy_discrete_gain

Q, R = np.diag([10.0, 1.0]), np.eye(1)
X, GOAL = np.array([0.9, -0.4]), np.array([0.4, 0.0])
HELD = np.array([-9.81 * np.tan(GOAL[0])])


def drift(x):
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


def push(x):
    return np.array([[0], [np.cos(x[0])]])


def swing(x, u):
    return drift(x) + push(x) @ u


def casadi_swing(kind):
    x, u = kind.sym("x", 2), kind.sym("u")
    rate = casadi.vertcat(x[1], 9.81 * casadi.sin(x[0]) - 0.2 * x[1] + casadi.cos(x[0]) * u)
    return casadi.Function("swing", [x, u], [rate])


def mixed_list(x, u):
    return [x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1] + np.cos(x[0]) * u]


@pytest.mark.parametrize(
    ("f", "native"),
    [
        *((swing, native) for native in (None, True, False)),
        (mixed_list, True),
        (casadi_swing(casadi.SX), None),
        (casadi_swing(casadi.MX), None),
    ],
)
def test_an_affine_f_gives_the_control_of_scipy(f, native):
    problem = sk.Problem.from_function(f, Q, 1, native=native)
    assert (problem.n, problem.m) == (2, 1)
    expected = scipy_control(drift, push, Q, R, X, GOAL, HELD)
    assert_close(sk.Controller(problem, setpoint=GOAL)(X), expected, 1e-6)
    assert_close(sk.Controller(problem.about(GOAL))(X - GOAL), expected - HELD, 1e-6)
    assert_close(problem.rate(X, 3), swing(X, [3]), 1e-14)


def test_an_affine_f_takes_one_solve_a_step_and_exports(tmp_path):
    problems = (
        sk.Problem.from_function(swing, Q, 1, native=True),
        sk.Problem.from_dynamics(drift, push, Q, 1, native=True),
    )
    first, second = (sk.simulate(p, X, 1, 0.01, setpoint=GOAL) for p in problems)
    assert first.stats.solves == second.stats.solves
    controller = sk.Controller(pickle.loads(pickle.dumps(problems[0])), setpoint=GOAL)
    status, u = Exported(controller, tmp_path)(X)
    assert status == OK
    assert_close(u, second.u[0], 1e-6)


def test_a_given_jacobian_is_used_and_checked():
    def slopes(x, u):
        return [[0, 1], [9.81 * np.cos(x[0]) - np.sin(x[0]) * u[0], -0.2]]

    problem = sk.Problem.from_function(swing, Q, 1, jacobian=slopes, native=False)
    expected = scipy_control(drift, push, Q, R, X, GOAL, HELD)
    assert_close(sk.Controller(problem, setpoint=GOAL)(X), expected, 1e-7)
    with pytest.warns(RuntimeWarning, match="jacobian does not match"):
        sk.Problem.from_function(swing, Q, 1, jacobian=lambda x, u: np.eye(2), native=False)


def test_a_map_with_time_and_a_parameter():
    def step(x, u, t, gain):
        return np.array([x[0] + 0.1 * x[1], (1 + t) * x[1] + gain * u[0]])

    problem = sk.Problem.from_function(step, Q, 1, parameters={"gain": 2}, sample_time=0.1)
    controller = sk.Controller(problem)
    controller.set_parameters(gain=3)
    gain = scipy_discrete_gain(np.array([[1, 0.1], [0, 1.5]]), np.array([[0], [3]]), Q, R)[1]
    assert_close(controller(X, 0.5), -gain @ X, 1e-7)
    assert_close(problem.rate(X, 1, t=0.5), step(X, [1], 0.5, 2), 1e-14)


def test_casadi_takes_time_and_parameters_by_name():
    x, u, t, k = (
        casadi.SX.sym(name, size) for name, size in zip("xutk", (1, 1, 1, 2), strict=True)
    )
    rate = casadi.if_else(x > 0, k[0], k[1]) * x + t * u
    f = casadi.Function("f", [x, u, t, k], [rate], list("xutk"), ["rate"])
    problem = sk.Problem.from_function(f, 1, 1, parameters={"k": [2, 5]})
    assert [problem.rate(x, 1, t=3)[0] for x in (1, -1)] == [5, -2]
    with pytest.raises(TypeError, match="has the argument 'k'"):
        sk.Problem.from_function(f, 1, 1)


def test_a_casadi_table_is_called():
    table = casadi.interpolant("table", "linear", [[-9, 0, 9]], [-9, 0, 18])
    x, u = casadi.MX.sym("x"), casadi.MX.sym("u")
    problem = sk.Problem.from_function(casadi.Function("f", [x, u], [table(x) + u]), 1, 1)
    assert_close(sk.Controller(problem)(1.0), [-2 - np.sqrt(5)], 1e-6)


def test_rate_evaluates_any_problem():
    assert_close(pendulum().rate(X, 2), pendulum_a(X) @ X + [0, 2], 1e-14)
    assert sk.Problem(6, 2, 1, 1, mass=[[4]]).rate(1, 1) == pytest.approx(2)
    assert sk.Problem(6, 2, 1, 1).sampled(0.1).rate(1, 1) == pytest.approx(8)
    with pytest.raises(TypeError, match="u is needed"):
        pendulum().rate(X)


@pytest.mark.parametrize(
    "clip",
    [
        lambda u: np.clip(u, -2, 3),
        lambda u: min(max(u, -2), 3),
        lambda u: np.where(u > 3, 3, np.where(u < -2, -2, u)),
        lambda u: np.clip(4 * u + 1, -7, 13) / 4 - 0.25,
        lambda u: 3 if u > 3 else -2 if u < -2 else u,
    ],
)
def test_a_clipped_input_becomes_a_limit(clip, tmp_path):
    problem = sk.Problem.from_function(lambda x, u: [x[0] + clip(u[0])], 1, 1)
    controller, gain = sk.Controller(problem), 1 + np.sqrt(2)
    exported = Exported(controller, tmp_path)
    for x in (0.1, -5, 5, 0):
        assert controller(x) == pytest.approx(np.clip(-gain * x, -2, 3))
        assert exported([x])[1] == pytest.approx(controller(x))
    assert sk.Controller(problem, limits=2.5)(-5) == 2.5
    assert problem.rate(0, 9) == 3
    with pytest.raises(ValueError, match="within its limits"):
        sk.Controller(problem, setpoint=4)(0)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_clips_of_a_called_f_are_found_where_they_are_fixed(unit):
    def f(x, u, most):
        fixed, one_sided, by_state, by_parameter, relay = u / unit
        reach = 1 + x[0] ** 2
        rest = np.clip(by_state, -reach, reach) + np.clip(by_parameter, -most, most)
        return x + np.clip(fixed, -2, 3) + max(one_sided + 1, 0) - 1 + rest + np.sign(relay - 7)

    weights, still = np.eye(5) / unit**2, {"trajectory": lambda t: 0, "feedforward": np.zeros(5)}
    problem = sk.Problem.from_function(f, 1, weights, parameters={"most": 4}, native=False)
    limits = sk.simulate(problem, 0, 0.1, 0.1, **still).limits
    free = np.full(3, np.inf)
    np.testing.assert_allclose(limits / unit, [[-2, -1, *-free], [3, np.inf, *free]], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_trim_point_gives_the_exact_one(seed):
    units = Units(2, 1, seed, decades=4)

    def reactor(x, u):
        amount, heat = x / units.d
        rate = 7.2e10 * np.exp(-8750 / heat) * amount
        cooling = 2.09 * (u[0] / units.e[0] - heat)
        return units.d * np.array([1 - amount - rate, 350 - heat + 209 * rate + cooling])

    problem = sk.Problem.from_function(reactor, np.diag([100, 1] / units.d**2), units.e[0] ** -2)
    with pytest.warns(RuntimeWarning, match="the exact one"):
        run = sk.simulate(
            problem, units.d * [0.5, 350], 0.1, 0.01, setpoint=units.d * [0.4999, 350]
        )
    exact = run.target[0]
    assert_close(exact / units.d / [0.4999, 350], [1, 1], 1e-4)
    held = sk.Controller(problem, setpoint=exact)(exact)
    assert np.abs(reactor(exact, held) / units.d).max() < 1e-6
    with pytest.raises(ValueError, match="not an equilibrium"):
        sk.Controller(problem, setpoint=units.d * [0.45, 350])(units.d * [0.5, 350])


def test_a_list_of_numbers_and_arrays_serves_as_the_simulated_plant_too():
    def f(x, u):
        return [x[1], np.sin(x[0]) + u]

    problem = sk.Problem.from_function(f, Q, R)
    run = sk.simulate(problem, X, 0.1, 0.05, plant=lambda t, x, u: f(x, u))
    assert_close(run.x, sk.simulate(problem, X, 0.1, 0.05).x, 1e-9)


def test_what_is_wrong_is_named():
    with pytest.raises(TypeError, match="must take the state first"):
        sk.Problem.from_function(lambda t, x, u: x, 1, 1)
    with pytest.raises(TypeError, match="f must be a Python or CasADi function"):
        sk.Problem.from_function(np.eye(2), 1, 1)
    with pytest.raises(ValueError, match="both Q and R"):
        sk.Problem.from_function(swing, Q)
    with pytest.raises(ValueError, match="pass n= and m="):
        sk.Problem.from_function(lambda x, u: [x[0], x[5]], 1, 1)
    with pytest.raises(ValueError, match="each of the 2 states and nothing else, got 3"):
        sk.Problem.from_function(lambda x, u: (np.array([x[1], u[0]]), 0), Q, 1)
    with pytest.raises(ValueError, match="not affine in u, or is not recorded"):
        sk.hjb_residual(sk.Problem.from_function(lambda x, u: x + u, 1, 1, native=False), [1])
    with pytest.raises(ValueError, match="no Q and R, so only an observer"):
        sk.Controller(sk.Problem.from_function(swing))
    with pytest.raises(ValueError, match="no input, so only an observer"):
        sk.Controller(sk.Problem.from_function(drift))
