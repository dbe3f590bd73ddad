"""Slips that once passed in silence, or with a message that did not help."""

import functools
import re

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from support import pendulum, pendulum_a, pendulum_f, random_care, scipy_gain


@pytest.mark.parametrize(
    ("f", "jacobian", "entry"),
    [
        (pendulum_f, lambda x: [[0, 1], [-9.81 * np.cos(x[0]), -0.2]], "1, 0"),
        (pendulum_f, lambda x: [[0, 1], [9.81 * np.cos(x[0]), 0]], "1, 1"),
        (lambda x: [x[1], x[0] ** 3], lambda x: [[0, 1], [-3 * x[0] ** 2, 0]], "1, 0"),
        (lambda x: [1e-7 * x[1], 1e7 * x[0]], lambda x: [[0, -1e-7], [1e7, 0]], "0, 1"),
    ],
)
def test_wrong_jacobian_is_named_once(f, jacobian, entry):
    with pytest.warns(RuntimeWarning, match=rf"jacobian does not match f.*entry \[{entry}\]"):
        problem = sk.Problem.from_dynamics(f, [0, 1], 1, 1, jacobian=jacobian)
    x = np.array([0.5, 0.2])
    assert problem.A(x) @ x == pytest.approx(f(x))


def test_jacobian_that_is_wrong_only_far_away():
    def jacobian(x):
        return [[0, 1], [-2 * max(x[0] - 5, 0), 0]]

    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], max(x[0] - 5, 0) ** 2], [0, 1], 1, 1, jacobian=jacobian
    )
    with pytest.warns(RuntimeWarning, match=r"jacobian does not match f.*entry \[1, 0\]"):
        sk.Controller(problem)([9, 0])


def test_wrong_derivative_of_a_matrix():
    slopes = {"A": lambda x: [[[0, 0], [-2 * x[0], 0]], [[0, 0], [0, 0]]]}
    problem = sk.Problem(lambda x: [[0, 1], [x[0] ** 2, 0]], [0, 1], 1, 1, derivatives=slopes)
    with pytest.warns(RuntimeWarning, match=r"derivatives does not match A.*entry \[0, 1, 0\]"):
        sk.hjb_residual(problem, [1, 0])


TWO_INPUTS = sk.Problem(-np.eye(2), np.eye(2), 1, 1)


@pytest.mark.parametrize("limits", [[5, 10], (5, 10), np.array([5.0, 10.0])])
def test_two_limits_for_two_inputs(limits):
    words = re.escape("limits=([-5, -10], [5, 10])") + ".*" + re.escape("([5, 5], [10, 10])")
    with pytest.warns(RuntimeWarning, match=words):
        assert sk.Controller(TWO_INPUTS, limits=limits)([0, 0]).tolist() == [5, 5]
    with pytest.warns(RuntimeWarning, match=words):
        sk.simulate(TWO_INPUTS, [0, 0], 1, 0.1, limits=limits)
    assert sk.Controller(TWO_INPUTS, limits=([5, 5], [10, 10]))([0, 0]).tolist() == [5, 5]


@pytest.mark.parametrize("limits", [[10, 5], [1, 2, 3]])
def test_bounds_that_are_no_range_get_the_same_advice(limits):
    with pytest.raises(ValueError, match=r"For ± a bound on each input, write limits=\(\[-1"):
        sk.Controller(TWO_INPUTS, limits=limits)


def test_coarse_step_is_warned_about_and_its_advice_works():
    fine = sk.simulate(pendulum(), [1, 0], 12, 0.01)
    with pytest.warns(RuntimeWarning, match=r"dt = 0.5 is too coarse.*Try dt = ") as caught:
        run = sk.simulate(pendulum(), [1, 0], 12, 0.5)
    assert (fine.message, run.message) == ("", str(caught[0].message))
    step = float(re.search(r"Try dt = (\S+)", run.message)[1])
    assert sk.simulate(pendulum(), [1, 0], 12, step).cost == pytest.approx(fine.cost, rel=0.15)
    with pytest.warns(RuntimeWarning, match="too coarse"):
        sk.simulate_many(pendulum(), [[1, 0], [0.5, 0]], 12, 0.5)


@pytest.mark.filterwarnings("ignore:.*(too coarse|diverged)")
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (5, 2), (30, 10)])
@pytest.mark.parametrize("seed", range(6))
def test_coarse_means_that_the_held_loop_is_unstable(n, m, seed):
    a, b, q, r = random_care(n, m, seed)
    a = 30 * (a - a.T) - 0.01 * np.eye(n) if seed % 2 else a
    k = scipy_gain(a, b, q, r)[1]
    for dt in np.geomspace(1e-3, 3, 15):
        flow = scipy.linalg.expm(dt * np.block([[a, b], [np.zeros((m, n + m))]]))
        radius = np.abs(np.linalg.eigvals(flow[:n, :n] - flow[:n, n:] @ k)).max()
        run = sk.simulate(sk.Problem(a, b, q, r), np.ones(n), 2 * dt, dt, cold_start="native")
        assert ("too coarse" in run.message) == (radius > 1)


def test_corrected_feedback_claims_no_certificate():
    controller = sk.Controller(pendulum(), feedback="corrected")
    controller([1, 0])
    assert (controller.status, controller.stats.uncertified) == ("uncertified", 1)
    assert sk.simulate(pendulum(), [1, 0], 1, 0.1, feedback="corrected").stats.uncertified == 11


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda t, x: x, r"got f\(t, x\). Pass lambda x: f\(0, x\)"),
        (lambda x, u: x, r"got f\(x, u\). Leave u out"),
        (functools.partial(lambda mass, t, x: x, 1), r"got f\(t, x\)"),
        (lambda x, mass: x, "functools.partial"),
    ],
)
def test_function_of_more_than_the_state(f, words):
    with pytest.raises(TypeError, match=words):
        sk.Problem.from_dynamics(f, [0, 1], 1, 1)
    with pytest.raises(TypeError, match="A must be a function of the state alone"):
        sk.Problem(f, [0, 1], 1, 1)


def unpacking_f(x):
    angle, rate = x
    return [rate, angle]


@pytest.mark.parametrize(
    "build",
    [
        lambda: sk.Problem.from_dynamics(pendulum_f, lambda x: [0, 1], 1, 1, m=1),
        lambda: sk.Problem.from_dynamics(unpacking_f, 1, 1, 1),
        lambda: sk.Problem(pendulum_a, lambda x: [0, x[1]], 1, 1),
    ],
)
def test_state_that_is_too_short(build):
    with pytest.raises(ValueError, match="reads at least 2 states, but x has length 1"):
        sk.simulate(build(), [1], 1, 0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda b: sk.Problem(np.eye(3), b, 1, 1),
        lambda b: sk.Problem(np.diag, b, np.eye(3), np.eye(2)),
        lambda b: sk.Problem.from_dynamics(np.sin, b, 1, np.eye(2)),
        lambda b: sk.Problem.from_dynamics(lambda x: [x[1], x[2], 0], b, 1, 1),
        lambda b: sk.simulate(sk.Problem(np.diag, b, 1, 1), np.ones(3), 1, 0.1),
        lambda b: sk.Controller(sk.Problem(np.diag, b, 1, 1))(np.ones(3)),
        lambda b: sk.Controller(sk.Problem(np.eye(3), lambda x: b, 1, 1))(np.ones(3)),
        lambda b: sk.care(np.eye(3), b, 1, 1),
    ],
)
def test_transposed_b(call):
    with pytest.raises(ValueError, match="transposed"):
        call(np.ones((2, 3)))


def test_swapped_times():
    with pytest.warns(
        RuntimeWarning, match=r"dt = 5 is longer than t_final = 0.01.*simulate\(problem, x0"
    ):
        assert len(sk.simulate(pendulum(), [1, 0], 0.01, 5).t) == 2


def test_tiny_offset_in_tiny_units():
    def f(x):
        return 1e-12 * np.sin(x / 1e-12) + 1e-14

    assert sk.Controller(sk.Problem.from_dynamics(f, 1, 1, 1, n=1))(0) == pytest.approx(
        -1e-14, abs=0
    )
    unreached = sk.Problem.from_dynamics(lambda x: [f(x[1]), x[0]], [0, 1], 1, 1)
    with pytest.warns(RuntimeWarning, match=r"f\(0\) must be 0"):
        sk.Controller(unreached)([0, 0])
