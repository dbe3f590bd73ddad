"""Observers for y = h(x)."""

import casadi
import numpy as np
import pytest
import scipy.integrate

import sdrekit as sk
from support import assert_close, mean_jacobian, scipy_gain

START = np.array([0.7, 0.2])


def swing(x):
    return np.array([x[1], -4 * np.sin(x[0])])


def tip(x):
    return np.array([np.sin(x[0]), -np.cos(x[0]), x[1] ** 3])


def casadi_tip():
    x = casadi.SX.sym("x", 2)
    return casadi.Function(
        "h", [x], [casadi.vertcat(casadi.sin(x[0]), -casadi.cos(x[0]), x[1] ** 3)]
    )


@pytest.mark.parametrize(("h", "native"), [(tip, True), (tip, False), (casadi_tip(), None)])
def test_the_gain_is_that_of_the_jacobians(h, native):
    problem = sk.Problem.from_function(swing, native=native)
    assert (problem.n, problem.m) == (2, 0)
    a, c = (mean_jacobian(f, START, START) for f in (swing, tip))
    expected = scipy_gain(a.T, c.T, np.eye(2), 0.1 * np.eye(3))[1].T
    assert_close(sk.Observer.from_function(problem, h, 1, 0.1, START).L, expected, 1e-6)


@pytest.mark.parametrize("sample_time", [None, 0.02])
@pytest.mark.parametrize("unit", [1, 180 / np.pi])
def test_a_reading_may_wrap(sample_time, unit):
    times = np.arange(400) * 0.02
    truth = scipy.integrate.odeint(lambda x, _: swing(x), [0, 6], times, rtol=1e-10)
    problem = sk.Problem.from_function(swing)
    problem = problem.sampled(sample_time) if sample_time else problem
    observer = sk.Observer.from_function(
        problem, lambda x: unit * x[0], 1, 0.01 * unit**2, [0.5, 4], angles=[0]
    )
    for t, x in zip(times, truth, strict=True):
        estimate = observer(unit * np.angle(np.exp(1j * x[0])), t=t)
    assert_close(np.exp(1j * estimate[0]), np.exp(1j * x[0]), 1e-4)
    assert estimate[1] == pytest.approx(x[1], abs=2e-3)


def test_it_closes_the_loop_of_a_plant_that_is_not_affine():
    problem = sk.Problem.from_function(lambda x, u: [x[1], u[0] ** 2 - 9.81], 1, 1, native=True)
    observer = sk.Observer.from_function(problem, lambda x: np.hypot(x[0] + 5, 3), 1, 1e-3, [0, 0])
    run = sk.simulate(problem, [1, 0], 20, 0.01, observer=observer, limits=(0, 6))
    assert np.abs(run.x[-1]).max() < 1e-5


def test_an_input_is_needed_only_where_there_is_one():
    free = sk.Observer(sk.Problem.from_function(swing), [1, 0], 1, 1, START)
    with pytest.raises(ValueError, match="u must be left out"):
        free(0.7, 2.0, 0.0)
    with pytest.raises(TypeError, match="u is needed"):
        sk.Observer(sk.Problem(1, 1, 1, 1), 1, 1, 1, 0)(0.7, t=0.0)


def test_a_length_that_holds_an_angle_does_not_wrap():
    crane = sk.Problem.from_function(lambda x: [x[2], x[3], -x[2], -20 * np.sin(x[1])])
    observer = sk.Observer.from_function(
        crane, lambda x: [x[0] + 0.5 * x[1], x[1]], 1, 0.01, np.zeros(4), angles=[1]
    )
    for t in np.arange(1000) * 0.01:
        estimate = observer([2, 0], t=t)
    assert estimate[0] == pytest.approx(2, abs=1e-3)


def test_a_heading_that_shows_only_in_motion():
    car = sk.Problem.from_function(lambda x, u: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])
    observer = sk.Observer.from_function(car, lambda x: x[:2], 1, 0.01, [0, 0, 0.4])
    for t in np.arange(1000) * 0.01:
        estimate = observer([np.sin(t), 1 - np.cos(t)], [1, 1], t)
    assert estimate[2] == pytest.approx(t, abs=1e-3)
