"""Limits, set-points, references, integral action and a plant that differs from the model."""

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close, pendulum, pendulum_f, random_care, scipy_gain

both_integrators = pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
ANGLE = {"output": [1, 0], "integral": 50}


def heavier_pendulum(t, x, u):
    return np.array([x[1], 12 * np.sin(x[0]) - 0.2 * x[1] + 0.9 * u[0]])


@both_integrators
@pytest.mark.parametrize("feedback", ["sdre", "corrected"])
def test_limits_are_reached_and_never_exceeded(integrator, feedback):
    run = sk.simulate(
        pendulum(), [1, 0], 8, 0.01, "newton-kleinman", integrator, feedback, limits=(-11, 0.5)
    )
    assert run.u.min() == -11
    assert run.u.max() <= 0.5
    assert np.abs(run.x[-1]).max() < 1e-6


def test_limits_per_input_and_on_one_side():
    problem = sk.Problem(np.zeros((2, 2)), np.eye(2), 1, 1)
    controller = sk.Controller(problem, limits=([-1, -np.inf], [np.inf, 2]))
    assert controller([5, 5]) == pytest.approx([-1, -5])
    assert controller([-5, -5]) == pytest.approx([5, 2])


@both_integrators
@pytest.mark.parametrize("target", [{"setpoint": [2, 0]}, {"reference": 2, "output": [1, 0]}])
def test_setpoint_is_held_by_its_feed_forward(integrator, target):
    run = sk.simulate(pendulum(), [0, 0], 20, 0.01, integrator=integrator, **target)
    assert run.x[-1] == pytest.approx([2, 0], abs=1e-6)
    assert run.u[-1] == pytest.approx(-9.81 * np.sin(2), abs=1e-5)
    assert run.running_cost[-1] < 1e-10


def test_setpoint_of_a_linear_plant_is_the_shifted_lqr():
    a, b, q, r = random_care(3, 3)
    target, x = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.2, 0.1])
    expected = -np.linalg.solve(b, a @ target) - scipy_gain(a, b, q, r)[1] @ (x - target)
    assert_close(sk.Controller(sk.Problem(a, b, q, r), setpoint=target)(x), expected, 1e-7)


def test_gain_at_a_setpoint_is_that_of_the_jacobian_there():
    problem = pendulum()
    controller = sk.Controller(problem, setpoint=[2, 0])
    controller([2, 0])
    jacobian = np.array([[0, 1], [9.81 * np.cos(2), -0.2]])
    assert_close(controller.K, scipy_gain(jacobian, problem.B, problem.Q, problem.R)[1], 1e-7)


def test_setpoint_that_no_input_can_hold():
    with pytest.raises(ValueError, match=r"setpoint .* is not an equilibrium"):
        sk.simulate(pendulum(), [0, 0], 1, 0.1, setpoint=[1, 1])


@both_integrators
def test_integral_action_removes_the_steady_state_error(integrator):
    options = {"setpoint": [0.5, 0], "plant": heavier_pendulum, "disturbance": [0, 1.5]}
    plain = sk.simulate(pendulum(), [0, 0], 25, 0.02, integrator=integrator, **options)
    run = sk.simulate(pendulum(), [0, 0], 25, 0.02, integrator=integrator, **options, **ANGLE)
    assert abs(plain.x[-1, 0] - 0.5) > 0.1
    assert run.x[-1] == pytest.approx([0.5, 0], abs=1e-7)
    assert run.u[-1] == pytest.approx(-(12 * np.sin(0.5) + 1.5) / 0.9)


@both_integrators
def test_follows_a_moving_reference(integrator):
    def reference(t):
        return 0.0 if t < 1 else 1.0 if t < 20 else -0.5

    run = sk.simulate(
        pendulum(), [0, 0], 40, 0.02, integrator=integrator, reference=reference, **ANGLE
    )
    assert np.interp([0.9, 19.9, 40], run.t, run.x[:, 0]) == pytest.approx([0, 1, -0.5], abs=1e-5)


@both_integrators
def test_anti_windup_recovers_promptly_from_long_saturation(integrator):
    run = sk.simulate(
        sk.Problem(-1, 1, 1, 1), 0, 60, 0.02, integrator=integrator,
        reference=lambda t: 5.0 if t < 50 else 0.5, integral=4, limits=1,
    )  # fmt: skip
    assert np.abs(run.integral).max() < 10  # unchecked, it would reach 200
    assert run.x[-1, 0] == pytest.approx(0.5, abs=1e-3)


def test_controller_integrates_as_simulate_does():
    options = {"reference": np.sin, "limits": 9, **ANGLE}
    run = sk.simulate(pendulum(), [0.5, 0], 3, 0.02, **options)
    controller = sk.Controller(pendulum(), **options)
    np.testing.assert_array_equal(list(map(controller, run.x, run.t)), run.u)
    with pytest.raises(ValueError, match="t went backwards"):
        controller([0, 0], 1.0)
    with pytest.raises(TypeError, match="needs the time"):
        controller([0, 0])


def test_true_plant_as_a_problem_or_a_function():
    def rate(t, x, u):
        return pendulum_f(x) + np.array([0, u[0] + np.cos(t)])

    lqr = pendulum().linearised()
    first = sk.simulate(
        lqr, [1, 0], 2, 0.01, plant=pendulum(), disturbance=lambda t: [0, np.cos(t)]
    )
    assert_close(first.x, sk.simulate(lqr, [1, 0], 2, 0.01, plant=rate).x, 1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"setpoint": [0, 0], "reference": [0, 0]}, "not both"),
        ({"output": [1, 0]}, "no effect"),
        ({"integral": 1}, "at most 1 outputs"),
        ({"integral": -1, "output": [1, 0]}, "positive definite"),
        ({"reference": [1, 2], "output": [1, 0]}, "reference must have length 1"),
        ({"reference": 1, "output": [1, 0, 0]}, "output must have 2 columns"),
        ({"reference": lambda t: [1, 2], "output": [1, 0]}, r"reference\(t\) must have length 1"),
    ],
)
def test_bad_target(options, words):
    with pytest.raises(ValueError, match=words):
        sk.simulate(pendulum(), [0, 0], 1, 0.1, **options)
