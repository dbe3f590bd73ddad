"""Plants that are not affine in their input."""

import numpy as np
import pytest

import sdrekit as sk
from support import Units, assert_close, held, mean_jacobian, scipy_discrete_gain, scipy_gain

HOVER = np.sqrt(9.81 / 2e-5)


def rotor(x, u):
    return np.array([x[1], 2e-5 * u[0] ** 2 - 9.81])


def feedback(f, q, r, x, u, gain=scipy_gain):
    """What SciPy gives for the B of this u, about the origin."""
    a = mean_jacobian(lambda z: f(z, 0 * u), 0 * x, x)
    b = mean_jacobian(lambda v: f(x, v), 0 * u, u)
    return -gain(a, b, q, r)[1] @ x


def random_plant(rng, n, m):
    a, b = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    bend, mix = rng.uniform(0, 0.5, m), 0.2 * rng.normal(size=(m, n))
    return lambda x, u: a @ np.sin(x) + b @ (u + bend * u**3 + 0.3 * np.sin(u) * np.sin(mix @ x))


@pytest.mark.parametrize("seed", range(12))
def test_the_input_is_a_fixed_point_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5), rng.integers(1, 4)
    f, units = random_plant(rng, n, m), Units(n, m, seed, decades=4)
    problem = sk.Problem.from_function(
        lambda x, u: units.d * f(x / units.d, u / units.e),
        np.diag(units.d**-2),
        np.diag(units.e**-2),
        native=[True, None, False][seed % 3],
    )
    controller = sk.Controller(problem)
    for x in rng.normal(size=(4, n)):
        u = controller(units.d * x) / units.e
        assert controller.status == "ok"
        assert_close(u, feedback(f, np.eye(n), np.eye(m), x, u), 2e-5)


def test_a_map_and_a_sampled_plant():
    rng = np.random.default_rng(3)
    f, x, weights = random_plant(rng, 3, 2), rng.normal(size=3), (np.eye(3), np.eye(2))
    u = sk.Controller(sk.Problem.from_function(f, *weights, sample_time=1))(x)
    assert_close(u, feedback(f, *weights, x, u, scipy_discrete_gain), 1e-5)
    u = sk.Controller(sk.Problem.from_function(f, *weights).sampled(0.1))(x)
    expected = feedback(f, *weights, x, u, lambda *parts: scipy_discrete_gain(*held(*parts, 0.1)))
    assert_close(u, expected, 1e-5)


@pytest.mark.parametrize("native", [True, False])
def test_the_held_input_lies_within_the_limits(native):
    problem = sk.Problem.from_function(rotor, np.eye(2), 1e-4, native=native)
    assert sk.Controller(problem)([0, 0]) == pytest.approx(HOVER)
    assert sk.Controller(problem, limits=(-900, 0))([0, 0]) == pytest.approx(-HOVER)
    with pytest.raises(ValueError, match="within its limits"):
        sk.Controller(problem, limits=(0, 600))([0, 0])


def test_a_rotor_recovers_from_far_above():
    problem = sk.Problem.from_function(rotor, np.eye(2), 1e-4, native=True)
    run = sk.simulate(problem, [50, 0], 25, 0.01, limits=(0, 1200))
    assert run.u[0] == 0
    assert run.settled
    assert run.u[-1] == pytest.approx(HOVER)


def test_no_fixed_point_has_a_status():
    controller = sk.Controller(sk.Problem.from_function(lambda x, u: x + np.tanh(u), 1, 1))
    controller(0.5)
    assert controller.status == "ok"
    with pytest.warns(RuntimeWarning, match="no input was found"):
        controller(3.0)
    assert controller.status == "unsettled"


def test_a_car_follows_a_circle():
    def car(x, u):
        return [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[0] * np.tan(u[1]) / 3]

    def circle(t):
        return [20 * np.sin(t / 4), 20 - 20 * np.cos(t / 4), t / 4]

    problem = sk.Problem.from_function(car, np.eye(3), np.diag([1, 10]), native=True)
    limits = [0, -0.6], [15, 0.6]
    run = sk.simulate(problem, [1, -2, 0.3], 20, 0.01, trajectory=circle, limits=limits)
    assert_close(run.feedforward[-1], [5, np.arctan(3 / 20)], 1e-6)
    assert np.abs(run.x - run.target)[-1].max() < 1e-3


def test_integral_action_removes_a_load():
    problem = sk.Problem.from_function(rotor, np.eye(2), 1e-4, native=True)
    options = {"reference": 2, "output": [1, 0], "integral": 1, "limits": (0, 1200)}
    run = sk.simulate(problem, [0, 0], 30, 0.01, disturbance=[0, -3], **options)
    assert run.x[-1, 0] == pytest.approx(2, abs=1e-4)
    assert run.u[-1] == pytest.approx(np.sqrt(12.81 / 2e-5))


def test_what_it_cannot_do_is_refused():
    problem = sk.Problem.from_function(rotor, np.eye(2), 1e-4, native=True)
    with pytest.raises(ValueError, match="the analysis is not available"):
        sk.error_bound(problem, [1, 0], 1)
