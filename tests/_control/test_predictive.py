"""The predictive controller: its tasks, its statuses, and what it goes with."""

import io
import math
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from support import Units, assert_close, held, scipy_discrete_gain
from tasks import OTHER_TASKS, TASKS, cart_pole, pendulum

MASS = [[0, 1], [0, 0]], [[0], [1]], np.diag([10.0, 0.1]), np.eye(1)
SWING, TRACK, FLIP = TASKS["swing-up"], TASKS["swing-up on a track"], TASKS["flip over a floor"]


def mass(**options):
    return sk.Problem(*MASS, **options)


def short_of_wall(x):
    return x[0] - 0.3


@pytest.mark.parametrize("name", TASKS | OTHER_TASKS)
def test_a_task_costs_about_the_least_and_keeps_its_constraints(name):
    task = (TASKS | OTHER_TASKS)[name]
    controller = task.controller()
    cost, violation = task.score(controller)
    assert 0.9 < cost < (1.15 if task.has_many_optima else 1.02)
    assert violation < task.allowed_violation
    assert controller.status == "converged"
    assert controller.stats.iterations < 6 * task.steps


@pytest.mark.parametrize("seed", range(3))
def test_a_swing_up_does_not_depend_on_the_units(seed):
    units = Units(4, 1, seed, 4)
    d, e = np.where(np.arange(4) == 1, 1.0, units.d), units.e  # an angle stays in radians
    problem = sk.Problem.from_function(
        lambda x, u: 60 * d * np.array(cart_pole(x / d, u / e)),
        np.diag(1e-5 * np.array(TRACK.q) / d**2),
        1e-5 * TRACK.r[0] / e[0] ** 2,
    )
    controller = sk.PredictiveController(
        problem,
        30,
        0.05 / 60,
        limits=80 * e[0],
        constraints=lambda x: [1e6 * (0.6 * d[0] - x[0]), 1e-7 * (0.6 * d[0] + x[0])],
        angles=[1],
    )
    cost, violation = TRACK.score(lambda x, t: np.clip(controller(d * x, t / 60) / e, -80, 80))
    assert cost == pytest.approx(TRACK.score(TRACK.controller())[0], rel=1e-3)
    assert violation < 2e-3


@pytest.mark.parametrize("source", ["matrices", "function", "called", "sparse with a mass"])
def test_without_limits_a_linear_plant_gets_the_sampled_lqr(source):
    a, b, q, r = np.array([[0, 1], [2.0, -0.5]]), np.array([[0], [1.5]]), *MASS[2:]
    e = np.array([[2.0, 0.3], [0.3, 1.0]])
    problem = {
        "matrices": lambda: sk.Problem(a, b, q, r),
        "function": lambda: sk.Problem.from_function(lambda x, u: a @ x + b @ u, q, r),
        "called": lambda: sk.Problem(lambda x: a, b, q, r, native=False),
        "sparse with a mass": lambda: sk.Problem(
            scipy.sparse.csc_array(e @ a), e @ b, q, r, mass=e
        ),
    }[source]()
    controller, x = sk.PredictiveController(problem, 5, 0.05), np.array([1.0, -2.0])
    gain = scipy_discrete_gain(*held(a, b, q, r, 0.05))[1]
    assert_close(controller(x), -gain @ x, 1e-4)
    assert_close(controller.plan.K[0], gain, 1e-4)
    assert_close(controller.plan.t, 0.05 * np.arange(6), 1e-14)


def test_the_statuses_tell_plans_apart_and_an_infeasible_state_recovers():
    controller = sk.PredictiveController(mass(), 20, 0.1, limits=1, constraints=short_of_wall)
    assert (controller.status, controller.plan) == (None, None)
    controller([1.0, 0.0])
    assert controller.status == "converged"
    # It cannot stop in time, so it brakes as hard as it can.
    assert controller([0.5, -1.5]) == pytest.approx(1.0, abs=1e-9)
    assert controller.status == "infeasible"
    run = sk.simulate(controller, [0.5, -1.5], 10, 0.1)
    assert run.x[:, 0].min() == pytest.approx(0.5 - 1.5**2 / 2, abs=1e-6)
    assert run.x[-1] == pytest.approx([0.3, 0], abs=1e-4)
    assert 0 < run.stats.uncertified < 40

    hurried = TASKS["weak pendulum"].controller(max_iterations=1)
    hurried([2.5, 0])
    assert hurried.status == "feasible"


def test_constraints_that_contradict_each_other_share_the_violation():
    controller = sk.PredictiveController(
        mass(), 20, 0.1, limits=5, constraints=lambda x: [x[0] - 2, 1 - x[0]]
    )
    run = sk.simulate(controller, [0, 0], 8, 0.1)
    assert run.x[-1, 0] == pytest.approx(1.5, abs=0.01)
    assert run.stats.uncertified == run.stats.solves


def test_a_plant_that_escapes_whatever_the_input_still_gets_one():
    problem = sk.Problem.from_function(lambda x, u: [x[0] ** 3 + u[0]], 1, 1)
    controller = sk.PredictiveController(problem, 30, 0.1, limits=1)
    assert controller([5.0]) == -1
    assert controller.status == "no-plan"
    assert -1 <= controller([0.5]) < 0
    assert controller.status == "converged"


@pytest.mark.parametrize("name", ["swing-up on a track", "parking", "flip over a floor"])
@pytest.mark.parametrize("budget", [1, 5])
def test_a_budget_bounds_every_step_and_still_arrives(name, budget):
    task = TASKS[name]
    controller, counts = task.controller(max_iterations=budget), [0]

    def law(x, t):
        u = controller(x, t)
        counts.append(controller.stats.iterations)
        return u

    assert task.score(law)[0] < 4
    assert np.diff(counts).max() <= budget
    assert controller.status == "converged"


def test_a_constraint_on_the_input_alone_is_a_circle():
    problem = sk.Problem(-np.eye(2), np.eye(2), 100, 0.01)
    controller = sk.PredictiveController(problem, 10, 0.1, constraints=lambda x, u: 4 - u @ u)
    assert controller([3.0, 4.0]) == pytest.approx([-1.2, -1.6], abs=1e-4)
    assert controller.status == "converged"
    assert controller.stats.iterations < 25 * (1 + controller.stats.restarts)


def test_constraints_take_the_time_and_parameters():
    def wall(x, t, gap):
        return x[0] - gap * np.exp(-((t - 2) ** 2))

    problem = mass(parameters={"gap": 1.0})
    controller = sk.PredictiveController(problem, 30, 0.1, constraints=wall)
    with pytest.raises(TypeError, match="needs the time"):
        controller([0.1, 0])
    for gap in (1.0, 0.5):
        controller.set_parameters(gap=gap)
        run = sk.simulate(controller, [0.1, 0], 4, 0.1)
        assert run.x[20, 0] == pytest.approx(gap, abs=1e-3)
        assert_close(run.constraints[:, 0], wall(run.x.T, run.t, gap), 1e-12)
        assert run.constraints.min() > -1e-5


@pytest.mark.parametrize("source", ["f", "A", "constraints", "Q"])
def test_a_variable_that_changes_is_seen(source):
    values = dict.fromkeys(["f", "A", "constraints", "Q"], 1.0)

    def build():
        def q(x):
            return np.diag([10 * values["Q"], 1 + x[0] ** 2])

        if source == "A":
            problem = sk.Problem(lambda x: [[0, 1], [values["A"] * x[1], 0]], [0, 1], q, 1, n=2)
        else:
            problem = sk.Problem.from_function(
                lambda x, u: [x[1], values["f"] * np.sin(x[0]) + u[0]], q, 1, n=2
            )
        return sk.PredictiveController(
            problem, 20, 0.1, constraints=lambda x: x[1] + 0.5 * values["constraints"], tol=1e-10
        )

    controller = build()
    first = controller([0.7, 0], 0)
    values[source] = 1.7
    assert controller([0.7, 0], 0) == pytest.approx(build()([0.7, 0], 0), rel=1e-4)
    assert controller([0.7, 0], 0) != pytest.approx(first, rel=1e-3)
    assert not any(path.startswith("Python") for path in controller.paths.values())


def test_functions_that_cannot_be_recorded_give_the_same_plan():
    def q(x):
        return np.diag([10 + x[1] ** 2, 1])

    plans = []
    for native in (None, False):
        problem = sk.Problem.from_function(pendulum, q, 1, n=2, native=native)
        controller = sk.PredictiveController(
            problem, 8, 0.1, constraints=lambda x, u: [x[1] + 0.8, 11 + u[0] - x[0]], tol=1e-10
        )
        controller([1.0, 0])
        plans.append(controller.plan)
    assert plans[1].constraints[1:].min() == pytest.approx(0, abs=1e-6)
    assert_close(plans[1].u, plans[0].u, 1e-4)


def test_a_fault_in_a_called_function_is_raised():
    def fragile(x):
        return [{}["missing"] if x[0] > 5 else 1.0]

    controller = sk.PredictiveController(mass(native=False), 5, 0.1, constraints=fragile)
    with pytest.raises(KeyError, match="missing"):
        controller([6.0, 0])
    controller([1.0, 0])
    assert controller.status == "converged"


def test_the_caller_may_wrap_angles_and_flip_quaternions():
    def wrapped(x, t):
        return controller([x[0], math.remainder(x[1], math.tau), *x[2:]], t)

    controller = SWING.controller()
    assert SWING.score(wrapped)[0] < 1.001
    assert controller.stats.cold_solves == 1

    def flipped(x, t):
        return controller(np.where((np.arange(13) - 6) // 4 == 0, (-1) ** round(50 * t), 1) * x, t)

    controller = FLIP.controller()
    assert FLIP.score(flipped)[0] < 1.001
    assert controller.stats.iterations < 1.3 * FLIP.steps


def test_set_target_gives_the_plan_of_a_new_controller():
    problem = sk.Problem.from_function(pendulum, np.diag([10, 1]), 1)
    moved, fresh = (
        sk.PredictiveController(problem, 30, 0.05, limits=12, setpoint=target, tol=1e-10)
        for target in (None, [0.6, 0])
    )
    moved([0.2, 0])
    moved.set_target([0.6, 0])
    assert moved([0.2, 0]) == pytest.approx(fresh([0.2, 0]), rel=1e-3)
    assert sk.simulate(moved, [0.2, 0], 6, 0.05).x[-1] == pytest.approx([0.6, 0], abs=1e-5)


def test_a_trajectory_is_seen_ahead():
    def jump(t):
        return [float(t >= 1.95), 0.0]

    options = {"trajectory": jump, "feedforward": [0.0]}
    ahead = sk.simulate(sk.PredictiveController(mass(), 30, 0.1, **options), [0, 0], 5, 0.1)
    late = sk.simulate(mass().sampled(0.1), [0, 0], 5, 0.1, **options)
    assert late.x[19, 0] == 0
    assert ahead.x[19, 0] > 0.3
    assert ahead.cost < 0.4 * late.cost


@pytest.mark.parametrize("is_map", [False, True])
def test_a_trajectory_that_the_plant_can_follow_leaves_no_error(is_map):
    def path(t):
        if t > 4.5:
            raise ValueError("it has ended")
        rate = (math.sin(t + 0.05) - math.sin(t)) / 0.05 if is_map else math.cos(t)
        return [math.sin(t), rate]

    def step(x, u):
        return x + 0.05 * np.array(pendulum(x, u))

    f, period = (step, 0.05) if is_map else (pendulum, None)
    problem = sk.Problem.from_function(f, np.diag([100, 1]), 0.01, sample_time=period)
    run = sk.simulate(sk.PredictiveController(problem, 15, 0.05, trajectory=path), path(0), 4, 0.05)
    assert np.abs(run.x - run.target)[:, 0].max() < 1e-3


def test_it_may_be_called_faster_than_its_step():
    controller = TRACK.controller()
    run = sk.simulate(controller, TRACK.x0, 4, 0.01)
    assert run.stats.solves == 401
    assert run.stats.iterations < 1200
    assert run.cost < 1.02 * TRACK.best
    assert run.constraints.min() > -0.02
    slow = sk.PredictiveController(mass().sampled(0.1), 10, 0.3)
    assert sk.simulate(slow, [1, 0], 2, 0.05).stats.solves == 21
    with pytest.warns(RuntimeWarning, match="held for 0.1, but is planned for step = 0.05"):
        sk.simulate(controller, [0, 0.1, 0, 0], 0.2, 0.1)


@pytest.mark.parametrize("lag", [1e-2, 1e-4, 1e-9])
def test_a_stiff_plant_gets_a_stable_integrator(lag):
    a = np.array([[0, 1, 0], [1, 0, 1], [0, 0, -1 / lag]])
    b, q, x = np.array([[0], [0], [1 / lag]]), np.diag([1.0, 1, 0]), np.array([1.0, 0, 3])
    problem = sk.Problem.from_function(lambda x, u: a @ x + b @ u, q, 1)
    controller = sk.PredictiveController(problem, 20, 0.1, limits=2)
    controller(x)
    step = scipy.linalg.expm(0.1 * np.block([[a, b], [np.zeros(4)]]))[:3]
    plan = controller.plan
    assert controller.status == "converged"
    assert_close(plan.x[1:], np.hstack([plan.x, plan.u])[:-1] @ step.T, 2e-3)


def test_stiffness_that_appears_on_the_way_is_met():
    problem = sk.Problem.from_function(
        lambda x, u: [u[0], -(1 + 1e4 * np.exp(-20 * (x[0] - 1) ** 2)) * (x[1] - x[0])], 1, 1
    )
    run = sk.simulate(sk.PredictiveController(problem, 30, 0.1), [3, 0], 10, 0.1)
    assert run.settled
    assert run.stats.uncertified == 0
    assert run.cost < 1.01 * sk.optimal_control(problem, [3, 0], 10, 0.1).cost


def test_a_coarse_step_is_divided_until_the_constraints_hold():
    problem = sk.Problem([[0, 1], [-400, 0]], [0, 100], np.diag([1, 0]), 1e-3)
    controller = sk.PredictiveController(problem, 10, 0.1, constraints=short_of_wall)
    assert sk.simulate(controller, [1, 0], 3, 0.1).constraints.min() > -2e-3


@pytest.mark.parametrize("period", [None, 0.05])
def test_integral_action_removes_a_steady_error_and_does_not_wind_up(period):
    problem = sk.Problem.from_function(pendulum, np.diag([10, 1]), 1)
    problem = problem.sampled(period) if period else problem
    options = {"setpoint": [0.3, 0], "limits": 8}
    plain = sk.PredictiveController(problem, 30, 0.05, **options)
    integral = sk.PredictiveController(problem, 30, 0.05, output=[1, 0], integral=50, **options)
    runs = [sk.simulate(c, [0, 0], 15, 0.05, disturbance=[0, 1.0]) for c in (plain, integral)]
    assert abs(runs[0].x[-1, 0] - 0.3) > 0.05
    assert runs[1].x[-1, 0] == pytest.approx(0.3, abs=1e-5)

    lag = sk.PredictiveController(sk.Problem(-1, 1, 1, 0.1), 20, 0.1, limits=1, integral=5)
    run = sk.simulate(lag, [0], 60, 0.1, disturbance=lambda t: [3.0 * (t < 40)])
    assert np.abs(run.integral).max() < 3
    assert np.abs(run.x[480:]).max() < 0.01


def test_an_observer_swings_up_from_two_readings():
    problem = SWING.problem()
    observer = sk.Observer.from_function(
        problem, lambda x: x[:2], np.diag([1e-3, 1e-3, 10, 10]), 1e-5, SWING.x0, angles=[1]
    )
    controller = sk.PredictiveController(problem, 30, 0.05, **SWING.options)
    run = sk.simulate(controller, SWING.x0, 4, 0.01, observer=observer)
    assert run.settled
    assert run.cost < 1.3 * SWING.best


def test_a_plan_that_a_push_has_trapped_is_sought_again():
    task = TASKS["weak pendulum"]
    controller, x = task.controller(), np.array([0.1, 0.0])
    for k in range(300):
        x = np.array([np.pi, 0.0]) if k == 10 else x
        x, _ = task.advance(x, controller(x, k * task.step))
    assert np.cos(x[0]) > 0.9999


def test_ensembles_and_pickles_repeat_the_controller():
    controller = TRACK.controller(native=True)
    starts = [[0, angle, 0, 0] for angle in (0.3, 2.0, np.pi)]
    runs = sk.simulate_many(controller, starts, 1, 0.05, workers=2)
    for start, run in zip(starts[::-1], runs[::-1], strict=True):
        np.testing.assert_array_equal(sk.simulate(controller, start, 1, 0.05).u, run.u)
    assert controller.status is None

    controller(runs[2].x[0])
    twin = pickle.loads(pickle.dumps(controller))
    assert (twin.status, twin.stats.solves) == ("converged", 1)
    np.testing.assert_array_equal(twin.plan.x, controller.plan.x)
    assert twin(runs[2].x[1]) == pytest.approx(controller(runs[2].x[1]), rel=1e-6)
    assert twin.stats.cold_solves == 1
    controller.reset()
    assert controller(starts[2]) == runs[2].u[0]


@pytest.mark.parametrize("x", [[0.0, 0.0], [1e-200, 0.0], [1e-30, 1e-30], [1e60, 0.0]])
def test_states_of_any_size_converge(x):
    controller = sk.PredictiveController(mass(), 10, 0.1, constraints=lambda x: 1e70 - x[0])
    gain = scipy_discrete_gain(*held(*map(np.array, MASS), 0.1))[1]
    assert controller(x) == pytest.approx(-gain @ x, rel=1e-4, abs=0)
    assert controller.status == "converged"


def test_resting_at_a_far_target_takes_one_iteration_a_step():
    task = TASKS["reactor"]
    run = sk.simulate(task.controller(), task.setpoint, 10, 0.1)
    assert run.stats.inexact == 0
    assert run.stats.iterations < 1.3 * run.stats.solves


def test_the_sizes_may_wait_for_the_first_state():
    problem = sk.Problem(lambda x: np.diag(x), lambda x: np.ones((len(x), 1)), 1, 1)
    controller = sk.PredictiveController(problem, 10, 0.1, constraints=lambda x, u: u + 0.5)
    assert controller([0.6]) == pytest.approx(-0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": None}, "step is needed"),
        ({"step": -1}, "step must be positive"),
        ({"horizon": 0}, "horizon must be a whole number of at least 1"),
        ({"horizon": 1.5}, "whole number of stages, got 1.5. For a time"),
        ({"max_iterations": 0}, "max_iterations must be"),
        ({"tol": 2}, "tol"),
        ({"constraints": [1, 2]}, "constraints must be a Python function"),
        ({"constraints": lambda x: x[0] < 1}, "margins that stay at or above 0"),
        ({"constraints": lambda x: None}, "constraints must hold real numbers"),
        ({"constraints": lambda u: u}, "must take the state first"),
        ({"constraints": lambda t, x: x}, "must take the state first"),
        ({"constraints": lambda x, u, gap: x}, "Declare its other arguments"),
        ({"setpoint": [1, 1]}, "not an equilibrium"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sk.PredictiveController(mass(), **{"horizon": 5, "step": 0.1} | options)([0, 0])


def test_other_refusals():
    with pytest.raises(ValueError, match="step must be the map's sample_time"):
        sk.PredictiveController(mass(sample_time=0.1), 5, 0.2)
    with pytest.raises(MemoryError, match="a plan of"):
        sk.PredictiveController(mass(), 10**12, 0.1)
    controller = sk.PredictiveController(mass(), 5, 0.1)
    with pytest.raises(ValueError, match="x must be finite"):
        controller([np.nan, 0])
    with pytest.raises(ValueError, match="store_P is not available with a horizon"):
        sk.simulate(controller, [1, 0], 1, 0.1, store_P=True)
    with pytest.raises(ValueError, match="store_plans needs a PredictiveController"):
        sk.simulate(mass(), [1, 0], 1, 0.1, store_plans=True)


@pytest.mark.parametrize("horizon", [10, 40])
def test_an_obstacle_dead_ahead_is_passed(horizon):
    problem = sk.Problem(np.eye(4, k=2), np.eye(4, 2, -2), np.diag([1, 1, 0.1, 0.1]), 0.1)
    controller = sk.PredictiveController(
        problem, horizon, 0.1, limits=2, constraints=lambda x: (x[0] + 4.5) ** 2 + x[1] ** 2 - 1
    )
    run = sk.simulate(controller, [-7, 0, 0, 0], 15, 0.1)
    assert run.constraints.min() > -1e-4
    assert run.settled


def test_a_symbolic_model_has_its_limit_at_a_gap():
    sympy = pytest.importorskip("sympy")
    x = sympy.Symbol("x")
    problem = sk.Problem.from_symbolic([(1 - sympy.cos(x)) / x], [1], 1, 1, [x])
    controller = sk.PredictiveController(problem, 5, 0.1)
    assert (controller([0.0]), controller.status) == (0, "converged")


def stirred_tank(x, u):
    """It ignites within a stage, unless it is cooled in time."""
    reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]


@pytest.mark.parametrize("seed", range(12))
def test_a_reactor_that_can_be_kept_from_igniting_is(seed):
    rng = np.random.default_rng(seed)
    x0, step = [rng.uniform(0.8, 0.95), rng.uniform(335, 345)], rng.choice([0.05, 0.1, 0.2])
    weights = np.diag([100, 10 ** rng.uniform(-3, -2)]), 10 ** rng.uniform(-4, -3)
    controller = sk.PredictiveController(
        sk.Problem.from_function(stirred_tank, *weights),
        15,
        step,
        limits=(270, 350),
        constraints=lambda x: 380 - x[1],
        setpoint=[1 / (1 + 7.2e10 * np.exp(-25)), 350],
    )
    run = sk.simulate(controller, x0, 15 * step, step)
    assert run.x[:, 1].max() < 380.1
    assert run.stats.uncertified == 0


@pytest.mark.parametrize(
    ("a", "b", "q", "r"),
    [
        ([[0, 1], [0, 0]], [0, 1], [1, 0], 1e-8),
        ([[0, 1], [0, -100]], [0, 100], [1, 1], 1e-3),
        ([[0, 1], [0, -1000]], [0, 1000], [1, 1], 1e-3),
    ],
)
def test_the_cost_is_integrated_as_well_as_the_state(a, b, q, r):
    matrices, x = (np.array(a), np.c_[b], np.diag(q), np.array([[r]])), np.array([0.1, 5.0])
    p, gain = scipy_discrete_gain(*held_in_parts(*matrices))
    controller = sk.PredictiveController(sk.Problem(*matrices), 20, 0.1)
    assert controller(x) == pytest.approx(-gain @ x, rel=0.02)
    assert controller.plan.cost == pytest.approx(x @ p @ x, rel=0.02)
    assert controller.status == "converged"


def held_in_parts(a, b, q, r):
    """For a stage of 0.1, by doubling a short one, since Van Loan's exponential would overflow."""
    a, b, q, r, s = held(a, b, q, r, 0.1 / 256)
    flow, weight = np.block([[a, b], [0 * b.T, np.eye(1)]]), np.block([[q, s], [s.T, r]])
    for _ in range(8):
        flow, weight = flow @ flow, weight + flow.T @ weight @ flow
    weight = (weight + weight.T) / 2
    return flow[:2, :2], flow[:2, 2:], weight[:2, :2], weight[2:, 2:], weight[:2, 2:]


def test_a_plan_that_the_integrator_cannot_resolve_says_so():
    ringing = sk.Problem([[0, 1], [-9e6, -60]], [0, 9e6], np.diag([1, 0]), 1)
    controller = sk.PredictiveController(ringing, 20, 0.1)
    controller([1, 0])
    assert (controller.status, controller.stats.inexact) == ("unresolved", 1)


def test_a_term_with_the_period_of_the_substeps_is_seen():
    problem = sk.Problem.from_function(lambda x, u, t: u + np.sin(100 * np.pi * t) ** 2, 1, 1, n=1)
    options = {"trajectory": lambda t: [0.0], "feedforward": [0.0]}
    controller = sk.PredictiveController(problem, 5, 0.04, **options)
    u = controller([1.0], 0)
    assert controller.plan.x[1] == pytest.approx(1 + 0.04 * (u + 0.5), abs=2e-3)


@pytest.mark.parametrize("effect", [lambda u: u**2, lambda u: np.maximum(u - 0.5, 0)])
def test_an_input_that_has_no_effect_at_rest_is_still_used(effect):
    problem = sk.Problem.from_function(lambda x, u: effect(u) - x, 1, 0.01, n=1, m=1)
    assert sk.PredictiveController(problem, 20, 0.1, limits=(0, 2))([-1.0]) == pytest.approx(2)


def test_it_leaves_the_centre_of_a_forbidden_disc():
    problem = sk.Problem(np.zeros((2, 2)), np.eye(2), 1, 1)
    controller = sk.PredictiveController(
        problem, 10, 0.1, limits=3, constraints=lambda x: x @ x - 1
    )
    assert sk.simulate(controller, [0, 0], 2, 0.1).constraints[-1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("push", "options"),
    [
        (0.5, {"limits": 1.8}),
        (0.5, {"constraints": lambda x: 2.02 - x}),
        (-0.5, {"constraints": lambda x: 2.02 - x}),
    ],
)
def test_integral_action_reaches_a_target_beside_a_limit(push, options):
    controller = sk.PredictiveController(
        sk.Problem(-1, 1, 1, 0.1), 20, 0.1, setpoint=[2], integral=5, **options
    )
    assert sk.simulate(controller, [0], 30, 0.1, disturbance=[push]).x[-1] == pytest.approx(2, 1e-5)


def test_a_change_that_no_variable_shows_is_seen():
    settings = io.StringIO("1")

    def f(x, u):
        return [x[1], float(settings.getvalue()) * np.sin(x[0]) + u[0]]

    def build():
        return sk.PredictiveController(sk.Problem.from_function(f, 1, 1, n=2), 20, 0.1, tol=1e-10)

    controller = build()
    controller([0.7, 0], 0)
    settings.write("3")
    assert controller([0.7, 0], 0) == pytest.approx(build()([0.7, 0], 0), rel=1e-3)


@pytest.mark.parametrize("constraints", [None, lambda x: 50 - x[0]])
def test_integral_action_bears_a_delay_and_a_wrong_reading(constraints):
    problem, step = sk.Problem(*MASS[:2], 1, 0.1), held(*map(np.array, MASS), 0.05)[:2]
    controller = sk.PredictiveController(
        problem, 20, 0.05, limits=1, constraints=constraints, output=[1, 0], integral=1
    )
    x, waiting, places = np.array([0.1, 0.0]), [np.zeros(1)] * 4, []
    for k in range(1000):
        waiting.append(controller([x[0] - 65535 * (k == 600), x[1]]))
        x = step[0] @ x + step[1] @ waiting.pop(0)
        places.append(abs(x[0]))
    assert max(places[500:600]) < 1e-3
    assert max(places[600:]) < 0.05


def test_fast_calls_do_not_magnify_noise_on_a_constraint():
    controller = sk.PredictiveController(mass(), 20, 0.1, constraints=lambda x: x[1] + 0.2)
    rng, x, inputs = np.random.default_rng(0), np.array([5.0, -0.2]), []
    for k in range(500):
        inputs.append(controller(x + 1e-3 * rng.normal(size=2), 0.002 * k)[0])
        x = x + 0.002 * np.array([x[1], inputs[-1]])
    assert np.abs(inputs).max() < 0.15
    assert x[1] == pytest.approx(-0.2, abs=5e-3)


def test_round_off_at_a_set_point_is_no_fault_of_the_integrator():
    problem = sk.Problem.from_function(pendulum, np.diag([100, 1]), 0.01)
    run = sk.simulate(
        sk.PredictiveController(problem, 10, 0.05, setpoint=[0.5, 0]), [0, 0], 20, 0.05
    )
    assert run.stats.inexact == 0
