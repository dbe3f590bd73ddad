"""Targets under gravity, trajectories, angles, and the gain that is held through a failure."""

import concurrent.futures
import pickle

import control
import numpy as np
import pytest
import scipy.interpolate

import sdrekit as sk
from support import Units, assert_close, pendulum, pendulum_f, run_scenario, scipy_control


def hanging_f(x):
    return np.array([x[1], -9.81 * np.cos(x[0]) - 0.3 * x[1]])


def hanging_b(x):
    return np.array([[0], [1 / (2 + np.sin(x[0]))]])


def hanging(**options):
    return sk.Problem.from_dynamics(hanging_f, hanging_b, np.diag([100, 10]), 1, **options)


def swing(t):
    return np.array([np.sin(2 * t), 2 * np.cos(2 * t)])


def swing_input(t):
    x = swing(t)
    return (-4 * np.sin(2 * t) - hanging_f(x)[1]) / hanging_b(x)[1]


@pytest.mark.parametrize("native", [True, None, False])
@pytest.mark.parametrize("feedforward", [None, swing_input])
def test_control_along_a_trajectory(native, feedforward):
    run = sk.simulate(
        hanging(native=native), [1, 0], 1, 0.05, trajectory=swing, feedforward=feedforward
    )
    weights = np.diag([100, 10]), np.eye(1)
    for t, x, u, target, held in zip(run.t, run.x, run.u, run.target, run.feedforward, strict=True):
        assert_close(target, swing(t), 1e-14)
        assert_close(held, swing_input(t), 1e-8)
        assert_close(
            u, scipy_control(hanging_f, hanging_b, *weights, x, target, swing_input(t)), 1e-7
        )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("native", [True, False])
def test_trajectory_in_any_units(seed, native):
    d, pace, force = Units(2, 1, seed).d, 10.0 ** (3 * seed - 4), 1e5
    problem = sk.Problem.from_dynamics(
        lambda z: pace * d * hanging_f(z / d),
        lambda z: pace * d[:, None] * hanging_b(z / d) / force,
        np.diag([100, 10] / d**2), force**-2, native=native,
    )  # fmt: skip
    run = sk.simulate(
        problem, d * [1, 0], 1 / pace, 0.05 / pace, trajectory=lambda t: d * swing(pace * t)
    )
    assert_close(run.u / force, sk.simulate(hanging(), [1, 0], 1, 0.05, trajectory=swing).u, 1e-7)


@pytest.mark.parametrize("problem", [hanging(native=True), pendulum()], ids=["f", "A(x)"])
def test_continuous_feedback_leaves_no_lag(problem):
    run = sk.simulate(problem, [1, 0], 12, 0.1, integrator="adaptive", trajectory=swing)
    assert np.abs(run.x - run.target)[-10:].max() < 1e-6


def test_arm_tracks_its_sweep():
    run = run_scenario(sk.models.arm())
    assert np.abs(run.x - run.target)[run.t > 3, :3].max() < 2e-3


def test_trajectory_with_a_jump_corners_and_an_end():
    spline = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4], extrapolate=False)
    problem = sk.Problem.from_dynamics(lambda x: -x, 1, 1, 1, n=1, native=True)
    for path, rate in [
        (lambda t: 1.0 if t >= 1 else 0.0, lambda t: 0 * t),
        (lambda t: np.clip(t, 0, 1), lambda t: 1.0 * (t < 1)),
        (spline, lambda t: 2 * t),
    ]:
        run = sk.simulate(problem, 0, 2, 0.25, trajectory=path)
        assert (run.feedforward - run.target)[:, 0] == pytest.approx(rate(run.t), abs=1e-6)


@pytest.mark.parametrize("native", [True, None])
def test_trajectory_whose_owner_changes_it(native):
    goal = np.zeros(2)
    controller = sk.Controller(hanging(native=native), trajectory=lambda t: goal)
    controller([0, 0], 0)
    goal[0] = 1.0
    assert controller([1, 0], 1) == pytest.approx(9.81 * np.cos(1) * (2 + np.sin(1)))


def test_trajectory_that_the_plant_cannot_follow():
    with pytest.warns(RuntimeWarning, match="no input makes the plant follow.*angle would drift"):
        sk.simulate(
            hanging(state_names=["angle", "rate"]), [0, 0], 1, 0.1, trajectory=lambda t: [t, 0]
        )


def test_rough_tilt_leaves_the_feed_forward_near_the_weight():
    """The thrust barely reaches vx, so that row must not decide it."""

    def path(t):
        x = np.zeros(12)
        x[[0, 4, 6]] = np.sin(t), 1e-9 - np.sin(t) / 9.81, np.cos(t)
        return x

    problem = sk.models.quadrotor().problem
    with pytest.warns(RuntimeWarning, match="no input makes the plant follow"):
        run = sk.simulate(problem, path(0), 4, 0.005, trajectory=path)
    assert run.feedforward.sum(axis=1) == pytest.approx(0.8 * 9.81, rel=0.02)


def test_set_point_follows_a_variable_in_a_written_matrix():
    weight = [1.0]
    problem = sk.Problem(lambda x: [[0, 1], [weight[0] * np.sinc(x[0] / np.pi), 0]], [0, 1], 1, 1)
    controller = sk.Controller(problem, setpoint=[1, 0])
    for weight[0] in (1.0, 3.0):
        assert controller([1, 0]) == pytest.approx(-weight[0] * np.sin(1))


def test_limits_and_integral_action_on_a_trajectory():
    options = {"trajectory": swing, "output": [1, 0], "integral": 400, "limits": 40}
    run = sk.simulate(
        hanging(native=True),
        [2, 0],
        15,
        0.002,
        plant=lambda t, x, u: hanging_f(x) + hanging_b(x) @ (u + 3),
        **options,
    )
    assert np.abs(run.u).max() == 40
    assert np.abs(run.x - run.target)[-500:].max() < 5e-3


def test_only_a_target_that_no_input_holds_is_refused():
    s = sk.models.quadrotor()
    hover = np.zeros(12)
    hover[[2, 5]] = 3, 1
    assert sk.Controller(s.problem, setpoint=hover)(hover) == pytest.approx([0.8 * 9.81 / 4] * 4)
    run = sk.simulate(s.problem, s.x0, 10, 0.01, reference=[1, 2, 3], output=np.eye(12)[:3])
    assert run.x[-1, :3] == pytest.approx([1, 2, 3], abs=1e-4)
    hover[3] = 0.2
    with pytest.raises(
        ValueError,
        match=r"setpoint \[x=0, y=0, z=3, roll=0.2.*not an equilibrium"
        r".*front=1.92.*v[xyz] would drift",
    ):
        sk.Controller(s.problem, setpoint=hover)(hover)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("ampere", [1, 1e5])
def test_levitation_finds_its_current_from_its_gap(native, ampere):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], 9.81 - 3e-3 * (x[2] / ampere / x[0]) ** 2, -100 * x[2]],
        [0, 0, 10 * ampere],
        np.diag([1e4, 1, ampere**-2.0]),
        1,
        native=native,
    )
    current = 0.01 * np.sqrt(9.81 / 3e-3)
    controller = sk.Controller(problem, reference=0.01, output=[1, 0, 0])
    assert controller([0.01, 0, current * ampere]) == pytest.approx(10 * current)
    words = r"NaN or infinity at \[0, 0, 0\].*give setpoint="
    with pytest.raises(ValueError, match=words), np.errstate(invalid="ignore"):
        sk.Controller(problem)([0.01, 0, 1])


def test_spare_inputs_share_the_load_at_least_cost():
    problem = sk.Problem.from_dynamics(lambda x: -9.0 - x, [[1, 2]], 1, np.diag([1.0, 8.0]))
    assert sk.Controller(problem)(0) == pytest.approx([6, 1.5])


def test_polynomial_with_a_constant_term():
    problem = sk.Problem.from_polynomial(
        [(0, 1.0, {1: 1}), (1, -3.0, {}), (1, 1.0, {0: 3})], [0, 1], 1, 1
    )
    assert sk.Controller(problem, setpoint=[2, 0])([2, 0]) == pytest.approx(-5)


def test_analysis_about_an_origin_that_an_input_holds():
    held = np.array([19.62])
    shifted = sk.Problem.from_dynamics(
        lambda x: hanging_f(x) + hanging_b(x) @ held, hanging_b, np.diag([100, 10]), 1
    )
    x = np.array([0.5, -0.2])
    ours, theirs = (sk.sample_values(problem, x) for problem in (hanging(), shifted))
    assert_close(ours.gradient, theirs.gradient, 1e-9)
    assert_close(ours.u, theirs.u + held, 1e-9)
    assert_close(
        sk.Controller(hanging().linearised())(x),
        sk.Controller(shifted.linearised())(x) + held,
        1e-9,
    )
    assert sk.error_bound(hanging(), x, 8).bound == pytest.approx(
        sk.error_bound(shifted, x, 8).bound, rel=1e-5
    )
    assert sk.stability_criterion(hanging(), x).ratio == pytest.approx(
        sk.stability_criterion(shifted, x).ratio
    )
    assert sk.models.quadrotor().problem.check(np.full(12, 0.1)).ok
    with pytest.raises(ValueError, match=r"optimal_form needs f\(0\) = 0"):
        sk.optimal_form(hanging(), x)


@pytest.mark.parametrize(
    "problem", [pendulum(), sk.Problem.from_dynamics(pendulum_f, [0, 1], 1, 1)]
)
@pytest.mark.parametrize("options", [{}, {"setpoint": [3, 0]}, {"integral": 5, "output": [1, 0]}])
def test_angle_is_not_unwound(problem, options):
    start = options.get("setpoint", [0])[0] + 0.3
    plain = sk.simulate(problem, [start, 0], 2, 0.02, **options)
    for turns in (-2, 1):
        wound = sk.simulate(problem, [start + 2 * np.pi * turns, 0], 2, 0.02, angles=[0], **options)
        assert_close(wound.u, plain.u, 1e-7)
        assert wound.cost == pytest.approx(plain.cost)


def test_half_a_turn_wraps_upward_and_a_false_angle_is_reported():
    controller = sk.Controller(pendulum(), angles=0)
    assert controller([-np.pi, 0]) == pytest.approx(controller([np.pi, 0]))
    spring = sk.Problem([[0, 1], [-1, 0]], [0, 1], 1, 1, state_names=["twist", "rate"])
    with pytest.warns(RuntimeWarning, match="angles includes twist, but the plant's rates change"):
        sk.Controller(spring, angles=["twist"])([4, 0])


def dead_zone(x):
    return np.maximum(np.abs(x - 2) - 0.5, 0)


def test_last_good_gain_is_held():
    problem = sk.Problem(1, dead_zone, 1, 1, state_names=["level"])
    with pytest.raises(sk.SolverError, match=r"at x = \[level=2\]"):
        sk.Controller(problem, on_failure="hold")(2)
    controller = sk.Controller(problem, on_failure="hold", limits=20)
    controller(3)
    gain = controller.K
    for holder in (controller, pickle.loads(pickle.dumps(controller))):
        assert holder(2) == pytest.approx(-2 * gain.item())
        assert (holder.status, holder.stats.held, holder.K) == ("held", 1, gain)
        holder(1)
        assert (holder.status, holder.stats.held) == ("ok", 1)
    run = sk.simulate(
        problem, 3, 3, 0.01, on_failure="hold", plant=lambda t, x, u: x + u, store_P=True
    )
    assert run.stats.held == (np.abs(run.x - 2) <= 0.5).sum() > 0
    assert abs(run.x[-1, 0]) < 0.1


def test_ensemble_on_threads():
    s = sk.models.arm()
    starts, options = s.x0 + 0.1 * np.eye(6), {**s.options, "parameters": {"payload": np.cos}}
    alone = [sk.simulate(s.problem, x, 0.05, 0.001, cold_start="native", **options) for x in starts]
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        together = sk.simulate_many(s.problem, starts, 0.05, 0.001, threads, **options)
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one.u, other.u)


def test_block_of_python_control_follows_a_trajectory():
    plant = control.nlsys(
        lambda t, x, u, params: hanging_f(x) + hanging_b(x) @ u, None,
        states=2, inputs=["u[0]"], outputs=["x[0]", "x[1]"],
    )  # fmt: skip
    block = sk.Controller(hanging(native=True), tol=1e-11, trajectory=swing).to_control()
    loop = control.interconnect([plant, block], inputs=[], outputs=["x[0]", "x[1]"])
    response = control.input_output_response(
        loop, [0, 1, 2], 0, swing(0), solve_ivp_kwargs={"rtol": 1e-8}
    )
    assert_close(response.outputs[:, -1], swing(2), 1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trajectory": [1, 0]}, "use setpoint="),
        ({"trajectory": swing, "setpoint": [0, 0]}, "without setpoint"),
        ({"feedforward": 1}, "give trajectory="),
        ({"trajectory": lambda t: [t]}, r"trajectory\(t\) must have length 2"),
        ({"trajectory": lambda t: [np.nan, 0]}, r"trajectory\(t\) returned NaN"),
        ({"trajectory": swing, "feedforward": [1, 2]}, "feedforward must have length 1"),
        ({"angles": [2]}, "angles must be indices of states below 2"),
        ({"angles": [True, False]}, "angles must be indices"),
        ({"on_failure": "ignore"}, "on_failure must be one of"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sk.simulate(hanging(), [0, 0], 1, 0.5, **options)
