"""Exported predictive controllers, against dense solvers, true plants and the Python controller."""

import dataclasses
import functools

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from exported import run_tool
from exported_planner import (
    BAD_INPUT,
    CONVERGED,
    FEASIBLE,
    INFEASIBLE,
    NO_PLAN,
    UNRESOLVED,
    ExportedPlanner,
)
from linear_plans import Case
from support import Units, assert_close
from tasks import TASKS, cart_pole, pendulum, runge_kutta

TRACK = TASKS["swing-up on a track"]
both_precisions = pytest.mark.parametrize("precision", ["double", "float"])


@functools.cache
def cost_in_python(name):
    return TASKS[name].score(TASKS[name].controller())[0]


def assert_does_as_well(name, law, precision):
    task = TASKS[name]
    if task.limits is not None:  # the firmware has them in its own precision
        task = dataclasses.replace(task, limits=np.array(task.limits, precision[0]))
    cost, violation = task.score(law)
    assert cost < 1.01 * cost_in_python(name)
    assert violation < task.allowed_violation


@both_precisions
@pytest.mark.parametrize("name", TASKS)
def test_a_task_costs_what_it_does_in_python(name, precision, tmp_path):
    with ExportedPlanner(TASKS[name].controller(), tmp_path, precision) as firmware:
        assert_does_as_well(name, firmware, precision)
    assert set(firmware.statuses) <= {CONVERGED, FEASIBLE}
    assert firmware.status == CONVERGED
    if precision == "float":
        assert firmware.bytes < (125_000 if name == "flip over a floor" else 25_000)


def test_a_swing_up_in_float_takes_any_units_and_a_late_clock(tmp_path):
    units = Units(4, 1, 0, 3)
    d, e = np.where(np.arange(4) == 1, 1.0, units.d), units.e
    problem = sk.Problem.from_function(
        lambda x, u: 60 * d * np.array(cart_pole(x / d, u / e)),
        np.diag(1e-5 * np.array(TRACK.q) / d**2),
        1e-5 * TRACK.r[0] / e[0] ** 2,
    )

    def track(x):
        return [1e6 * (0.6 * d[0] - x[0]), 1e-7 * (0.6 * d[0] + x[0])]

    controller = sk.PredictiveController(
        problem, 30, 0.05 / 60, limits=80 * e[0], constraints=track, angles=[1]
    )
    # At 5,000 the last digit of a float is over half a stage.
    with ExportedPlanner(controller, tmp_path) as firmware:

        def law(x, t):
            return np.clip(firmware(d * x, 5000 + t / 60) / e, -80, 80)

        assert_does_as_well("swing-up on a track", law, "float")


@pytest.mark.parametrize(("precision", "seed"), [("double", 1), ("float", 2)])
def test_a_linear_plan_solves_its_programme(precision, seed, tmp_path):
    case, rng = Case(seed), np.random.default_rng(seed)
    with ExportedPlanner(case.controller(), tmp_path, precision) as firmware:
        for t in range(20):
            x = case.x0 + t / 8 * rng.normal(size=case.n)
            firmware(case.d * x, t)
            expected, _ = case.solve(x)
            assert firmware.status == (INFEASIBLE if expected is None else CONVERGED)
            if expected is not None:
                assert_close(firmware.plan[:-1, case.n :] / case.e, expected, 1e-2)
    assert set(firmware.statuses) == {CONVERGED, INFEASIBLE}


def test_a_stiff_plan_obeys_the_plant(tmp_path):
    a, b = np.array([[0, 1, 0], [1, 0, 1], [0, 0, -1e4]]), np.array([[0], [0], [1e4]])
    problem = sk.Problem.from_function(lambda x, u: a @ x + b @ u, np.diag([1.0, 1, 0]), 1)
    controller, x = sk.PredictiveController(problem, 20, 0.1, limits=2), [1.0, 0, 3]
    with ExportedPlanner(controller, tmp_path) as firmware:
        firmware(x, 0)
    flow = scipy.linalg.expm(0.1 * np.block([[a, b], [np.zeros(4)]]))[:3]
    assert firmware.status == CONVERGED
    assert_close(firmware.plan[1:, :3], firmware.plan[:-1] @ flow.T, 2e-3)
    controller(x)
    assert_close(firmware.plan[:, 3:], controller.plan.u, 1e-2)


def close_loop(law, f, x, period, steps):
    states = [np.array(x, float)]
    for k in range(steps):
        u = law(states[-1], k * period)
        states.append(runge_kutta(lambda y, u=u: np.array(f(y, u)), states[-1], period))
    return np.array(states)


def test_all_that_may_vary_is_followed_between_the_stages(tmp_path):
    def wall(x, u, t, gap):
        return [gap + 0.1 * np.cos(t) - x[0], 80 - u[0] ** 2 - x[1]]

    problem = sk.Problem.from_function(
        lambda x, u, gap: pendulum(x, u),
        lambda x, t: np.diag([100 + 50 * np.sin(t), 1 + x[0] ** 2]),
        lambda x: [[0.01 * (1 + x[1] ** 2)]],
        n=2,
        m=1,
        parameters={"gap": 2.0},
    )
    controller = sk.PredictiveController(
        problem, 8, 0.1, constraints=wall, trajectory=lambda t: [np.sin(t), np.cos(t)], angles=[0]
    )
    with ExportedPlanner(controller, tmp_path, is_sanitized=True) as firmware:
        firmware.set_parameters([0.7])
        x = close_loop(firmware, pendulum, [0.2, 0], 0.025, 120)
    controller.set_parameters(gap=0.7)
    assert_close(x, close_loop(controller, pendulum, [0.2, 0], 0.025, 120), 2e-3)
    assert abs((0.7 + 0.1 * np.cos(0.025 * np.arange(121)) - x[:, 0]).min()) < 2e-3


def test_integral_action_keeps_a_constraint_under_a_load_and_does_not_wind_up(tmp_path):
    controller = sk.PredictiveController(
        sk.Problem(-1, 1, 1, 0.1), 10, 0.1, limits=1, integral=5, constraints=lambda x: 3 - x[0]
    )

    def loop(law):
        x, states = np.zeros(1), []
        for k in range(400):
            load = 3.0 if k < 100 else 0.5
            states.append(x := x + (1 - np.exp(-0.1)) * (law(x, 0.1 * k) + load - x))
        return np.array(states)

    with ExportedPlanner(controller, tmp_path) as firmware:
        x = loop(firmware)
        firmware([0.0], 1.0)
        assert firmware.status == BAD_INPUT  # the time has fallen
    assert x[100:].min() > -0.5
    assert abs(x[-1]) < 1e-3
    assert_close(x, loop(controller), 2e-3)


def test_the_statuses_tell_plans_apart(tmp_path):
    problem = sk.Problem.from_function(
        lambda x, u, pitch: [x[0] ** 3 + u[0], pitch * x[2], -pitch * x[1] - x[2]],
        1,
        1,
        n=3,
        m=1,
        parameters={"pitch": 1.0},
    )
    controller = sk.PredictiveController(
        problem, 20, 0.1, limits=1, constraints=lambda x: x[0] + 0.5
    )
    with ExportedPlanner(controller, tmp_path) as firmware:
        # x³ outgrows any input, but not at first from -0.9, where x must rise as fast as it can.
        assert (firmware([5, 0, 0], 0), firmware.status) == (-1, NO_PLAN)
        assert (firmware([-0.9, 0, 0], 1), firmware.status) == (pytest.approx(1), INFEASIBLE)
        u = firmware([0.5, 0, 0], 2)
        assert firmware.status == CONVERGED
        for x, t in (([np.nan, 0, 0], 3), ([0, 0, 0], np.inf)):
            assert (firmware(x, t), firmware.status) == (u, BAD_INPUT)
        firmware.set_parameters([300])
        firmware([0.5, 1, 0], 3)
        assert firmware.status == UNRESOLVED


def test_a_bounded_swing_up_keeps_to_its_work_through_jumps_and_new_targets(tmp_path):
    rng = np.random.default_rng(0)
    with ExportedPlanner(TRACK.controller(), tmp_path, is_sanitized=True, bounded=True) as firmware:
        firmware.prepare(TRACK.x0)
        assert firmware.status == CONVERGED
        assert_does_as_well("swing-up on a track", firmware, "float")
        works = []
        for k, size in enumerate([1, 1, 5, 5, 1e4, np.nan, 1e30, 1, 0.3, 0.3]):
            firmware.set_target([0.01 * k, 0, 0, 0])
            assert abs(firmware(size * rng.normal(size=4), 4 + 0.05 * k)) <= 80
            works.append(firmware.work)
        assert 0.5 < max(works) <= 1
        firmware.set_target([0.3, 0, 0, 0])
        x = close_loop(lambda x, t: firmware(x, 5 + t), cart_pole, [0, 0.2, 0, 0], 0.05, 90)
    assert [x[-1, 0], np.cos(x[-1, 1])] == pytest.approx([0.3, 1], abs=1e-3)
    assert firmware.status == CONVERGED


def test_one_iteration_a_step_arrives_with_no_preparation(tmp_path):
    task = TASKS["weak pendulum"]
    with ExportedPlanner(task.controller(max_iterations=1), tmp_path, bounded=True) as firmware:
        assert task.score(firmware)[0] < 4
    assert (firmware.statuses[0], firmware.status) == (FEASIBLE, CONVERGED)


def test_it_passes_its_self_test_as_cpp_with_an_observer(tmp_path):
    problem, x0 = TRACK.problem().sampled(0.05), [0.3, 0.1, 0, 0]
    observer = sk.Observer(problem, np.eye(2, 4), 1, 1e-4, x0)
    controller = sk.PredictiveController(problem, 30, **TRACK.options)
    _, *sources = controller.export_c(tmp_path, "plant", "float", observer, self_test=x0)
    flags = "-x", "c++", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion"
    run_tool("c++", *flags, "-DPLANT_SELF_TEST_MAIN", *sources, "-o", tmp_path / "test")
    run_tool(tmp_path / "test")


def test_constraints_that_cannot_be_recorded_are_refused(tmp_path):
    controller = TRACK.controller(constraints=lambda x: [0.6 - float(f"{x[0]:.3f}")])
    with pytest.raises(ValueError, match=r"cannot be exported to C: .*constraints"):
        controller.export_c(tmp_path / "new")
    assert not (tmp_path / "new").exists()


def levitated(x, u):
    """The gap in mm, its rate, and the current in mA, which a voltage in mV drives."""
    return [x[1], 9810 * (1 - (12 * x[2] / (800 * x[0])) ** 2), 2.5 * u[0] - 25 * x[2]]


def test_a_hopeless_plan_does_not_keep_the_budget(tmp_path):
    """One wrong reading leaves a plan from which no iteration finds the way back."""
    controller = sk.PredictiveController(
        sk.Problem.from_function(levitated, np.diag([1, 1e-3, 1e-5]), 1e-7),
        15, 0.004, setpoint=[12, 0, 800], limits=(0, 24000), max_iterations=10,
        constraints=lambda x: [30 + x[1], 30 - x[1], 1200 - x[2]],
    )  # fmt: skip
    x = [12.1, 0, 800]
    right = controller(x, 0.0)
    with ExportedPlanner(controller, tmp_path, bounded=True) as exported:
        for k, wrong in enumerate(([20, 0, 800], [12, 300, 800], [12, 0, 0])):
            for law in (controller, exported):
                inputs = [law(wrong if j == 1 else x, 0.004 * (5 * k + j + 1)) for j in range(5)]
                assert inputs[-1] == pytest.approx(right, 1e-3)


@pytest.mark.parametrize(("load", "bounded"), [(60, False), (2, True), (20, True)])
def test_an_unfinished_plan_does_not_wind_a_float_integrator_up(load, bounded, tmp_path):
    def geared(x, u):
        torque = 0.9 * x[2] - 0.5 * x[1] - 300 * np.sin(x[0] * np.pi / 180)
        return np.array([6 * x[1], torque, 5e4 * u[0] - 100 * x[2] - 200 * x[1]])

    controller = sk.PredictiveController(
        sk.Problem.from_function(geared, np.diag([1, 1e-3, 1e-6]), 0.5),
        20, 0.01, limits=12, setpoint=[150, 0, 150 / 0.9], integral=20, output=[1, 0, 0],
        constraints=lambda x: [60 - x[1], 60 + x[1]],
    )  # fmt: skip
    x, peak = np.array([-400.0, 0, 0]), 0.0
    with ExportedPlanner(controller, tmp_path, bounded=bounded) as exported:
        for k in range(300):
            u = exported(x, 0.01 * k)
            for _ in range(2):
                x = runge_kutta(lambda y, u=u: geared(y, u) + np.array([0, load, 0]), x, 0.005)
            peak = max(peak, x[0])
        assert set(exported.statuses) != {CONVERGED}
    assert 150 < peak < 153
