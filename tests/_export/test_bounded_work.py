"""A bounded export keeps to its budget, says what it has shown, and catches up."""

import re

import numpy as np
import pytest

import sdrekit as sk
from exported import BAD_INPUT, CERTIFIED, HELD, NO_GAIN, OK, Exported
from support import (
    Units,
    any_equation,
    assert_close,
    assert_columns_close,
    pendulum,
    pendulum_f,
    random_care,
    scipy_discrete_gain,
    scipy_gain,
)
from tasks import TASKS

ERRORS = {"double": 1e-5, "float": 3e-3}
both_precisions = pytest.mark.parametrize("precision", ERRORS)
Q = np.diag([10.0, 1.0])


def settled(exported, x, t=0.0, steps=40):
    """The statuses until the first that is OK, and the last input."""
    statuses = []
    while len(statuses) < steps and OK not in statuses:
        status, u = exported(x, t)
        statuses.append(status)
        assert 0 < exported.work <= exported.sizes["WORK_BOUND"]
    return statuses, u


def least_bound(controller, precision):
    with pytest.raises(ValueError, match="bounded must be True or at least") as refusal:
        controller.export_c("nowhere", precision=precision, bounded=1)
    return int(re.search(r"least (\d+)", str(refusal.value))[1])


@both_precisions
@pytest.mark.parametrize("sample_time", [None, 1])
def test_each_status_is_true_after_a_jump_to_any_equation(sample_time, precision, tmp_path):
    problem = any_equation(sample_time)
    controller, waits = sk.Controller(problem), []
    exported = Exported(controller, tmp_path, precision, bounded=least_bound(controller, precision))
    for seed in range(100):
        (a, b, q, r), units = random_care(5, 2, seed), Units(5, 2, seed, decades=4)
        exported.set_parameters(np.concatenate([m.ravel() for m in units.matrices(a, b, q, r)]))
        for wait in range(30):
            status = exported(units.d)[0]
            assert exported.work <= exported.sizes["WORK_BOUND"]
            if status <= CERTIFIED:
                poles = np.linalg.eigvals(a - b @ units.gain(exported.gain))
                assert (np.abs(poles) - 1 if sample_time else poles.real).max() < 0
            if status == OK:
                gain = (scipy_discrete_gain if sample_time else scipy_gain)(a, b, q, r)[1]
                assert_close(units.gain(exported.gain), gain, ERRORS[precision])
                waits.append(wait)
                break
    assert len(waits) >= (100 if precision == "double" else 96)
    assert 2 <= np.median(waits) <= 10


def rough(x):
    return [x[1], np.sin(x[0]) - 3 * np.maximum(x[0] - 0.5, 0) - 0.3 * np.tanh(300 * x[1])]


def cubic(x, u):
    return [x[1], 2 * np.sin(x[0]) + u[0] + u[0] ** 3]


CASES = {
    "a kink and a steep part": (lambda: sk.Problem.from_dynamics(rough, [0, 1], Q, 1), {}),
    "sampled H∞ with a reference": (
        lambda: sk.Problem.from_dynamics(pendulum_f, [0, 1], Q, 1).sampled(0.02),
        {"attenuation": ([0, 1], 2), "reference": np.sin, "output": [1, 0]},
    ),
    "f(x, u)": (lambda: sk.Problem.from_function(cubic, Q, 1), {"setpoint": [0.5, 0]}),
    "A(x) on a trajectory": (pendulum, {"trajectory": lambda t: [np.sin(t), np.cos(t)]}),
}


@both_precisions
@pytest.mark.parametrize("case", CASES)
def test_it_catches_up_with_python(case, precision, tmp_path):
    make, options = CASES[case]
    controller = sk.Controller(make(), **options)
    exported = Exported(controller, tmp_path, precision, bounded=least_bound(controller, precision))
    states = np.random.default_rng(0).uniform(-2.5, 2.5, (30, 2))
    statuses, inputs = zip(
        *(settled(exported, x, k / 9) for k, x in enumerate(states)), strict=True
    )
    assert all(some[-1] == OK and NO_GAIN not in some for some in statuses)
    expected = [controller(x, k / 9) for k, x in enumerate(states)]
    assert_columns_close(np.array(inputs), np.array(expected), 10 * ERRORS[precision])


def test_a_sampled_design_that_moves_far_in_a_step_keeps_up(tmp_path):
    task = TASKS["satellite"]
    controller = sk.Controller(task.problem().sampled(task.step))
    exported = Exported(controller, tmp_path, "float", bounded=True)
    exported.prepare(task.x0)
    cost = task.score(lambda x, t: exported(x, t)[1])[0]
    assert cost == pytest.approx(task.score(controller)[0], 1e-2)


def test_the_quadrotor_after_a_start_an_outlier_and_bad_input(tmp_path):
    s = sk.models.quadrotor()
    controller = sk.Controller(s.problem, **s.options)
    exported = Exported(controller, tmp_path, "float", bounded=True)
    assert f"more than {exported.sizes['WORK_BOUND']} units" in exported.header.replace("\n *", "")
    assert exported.sizes["WORK_BOUND"] <= 200_000
    far = s.x0 + np.repeat([1, 0.9, 2, 2], 3)
    assert settled(exported, far)[0][0] == HELD  # with the gain of the target
    exported.reset()
    assert exported.prepare(far) == OK
    assert exported(far) == (OK, pytest.approx(controller(far, 0), abs=1e-2))
    for wrong, status in ((1e30 * far, HELD), (-far, HELD), (far * np.nan, BAD_INPUT)):
        assert exported(wrong)[0] == status
        assert settled(exported, far)[0] == [OK]


@both_precisions
def test_a_gain_that_leans_on_rounding_is_not_certified(precision, tmp_path):
    """Sampled at its half period, an oscillator that grows has a mode out of the input's reach."""
    problem = sk.Problem(lambda x: [[0.1, x[0]], [-x[0], 0.1]], [0, 1], 1, 1, n=2).sampled(1)
    exported = Exported(sk.Controller(problem), tmp_path, precision, bounded=True)
    assert settled(exported, [2, 0])[0][-1] == OK
    assert set(settled(exported, [np.pi, 0], steps=200)[0]) == {HELD}
    assert settled(exported, [2, 0])[0][-1] == OK
