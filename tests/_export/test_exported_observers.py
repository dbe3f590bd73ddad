"""An observer and a controller, exported as one unit."""

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from exported import BAD_INPUT, MISSING_READING, OBSERVER_FAILED, OK, Exported
from support import assert_close, assert_columns_close, pendulum, pendulum_f
from tasks import TASKS

ERRORS = {"double": 1e-5, "float": 3e-3}
both_precisions = pytest.mark.parametrize("precision", ERRORS)
Q, W, H = np.diag([10.0, 1.0]), np.diag([0.0, 4.0]), 0.02
REACTOR, DRONE = TASKS["reactor"], TASKS["flip over a floor"]


def of_f(f=pendulum_f, **options):
    return sk.Problem.from_dynamics(f, [0, 1], Q, 1, **options)


def seen_by_matrix(problem, c=(1, 0), **options):
    observer = sk.Observer(problem, c, W, 1e-3, [0.4, 0])
    return sk.Controller(problem, **options), observer, [0.6, -0.3]


def seen_by_function(problem):
    def h(x):
        return [np.sin(x[0]), 1 - np.cos(x[0])]

    observer = sk.Observer.from_function(problem, h, W, 1e-3, [0.4, 0])
    return sk.Controller(problem, limits=9), observer, [0.6, -0.3]


def reactor():
    problem = REACTOR.problem().sampled(0.1)
    sizes = np.square(REACTOR.setpoint)
    observer = sk.Observer(
        problem, np.eye(3)[1:], np.diag(1e-4 * sizes), np.diag(1e-6 * sizes[1:]), [0.7, 310, 0.6]
    )
    controller = sk.Controller(problem, setpoint=REACTOR.setpoint, limits=REACTOR.limits)
    return controller, observer, [0.8, 315, 0.55]


def drone():
    problem, seen = DRONE.problem().sampled(0.01), [0, 1, 2, 6, 7, 8, 9]
    observer = sk.Observer.from_function(problem, lambda x: x[seen], 0.1, 1e-4, DRONE.setpoint)
    x0 = np.r_[0.05, 0, 0.05, np.zeros(3), -np.cos(0.05), np.sin(0.05), np.zeros(5)]
    return sk.Controller(problem, setpoint=DRONE.setpoint, limits=DRONE.limits), observer, x0


def windy(x, t, gravity):
    return [x[1], gravity * np.sin(x[0]) + np.sin(3 * t)]


CASES = {
    "continuous, from f": lambda: seen_by_matrix(of_f()),
    "A(x) and C(x)": lambda: seen_by_matrix(pendulum(), lambda x: [[1 + 0.1 * x[0] ** 2, 0]]),
    "sampled, with integral action": lambda: seen_by_matrix(
        of_f().sampled(H), setpoint=[0.3, 0], output=[1, 0], integral=20, limits=9
    ),
    "a map": lambda: seen_by_matrix(
        sk.Problem.from_dynamics(lambda x: x + H * pendulum_f(x), [0, H], Q, 1, sample_time=H)
    ),
    "time and C(x), with f(0) not 0": lambda: seen_by_matrix(
        of_f(windy, parameters={"gravity": 9}), lambda x: [[1 + 0.1 * x[0] ** 2, 0]]
    ),
    "h(x), continuous": lambda: seen_by_function(of_f()),
    "h(x) with A(x), sampled": lambda: seen_by_function(pendulum().sampled(H)),
    "a reactor in kelvin": reactor,
    "a quaternion of the other sign": drone,
}


def readings_of(observer, run):
    return [observer._sensing.read(x, t) for x, t in zip(run.x, run.t, strict=True)]


@both_precisions
@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_python_loops_estimates_and_inputs(case, precision, tmp_path):
    """The readings are replayed with no feedback, so errors grow, and the run is short."""
    controller, observer, x0 = CASES[case]()
    dt = controller._model.sample_time or H / 4
    run = sk.simulate(controller, x0, 25 * dt, dt, observer=observer)
    exported = Exported(controller, tmp_path, precision, observer=observer)
    steps = [
        (*exported(y, t), exported.estimate)
        for y, t in zip(readings_of(observer, run), run.t, strict=True)
    ]
    statuses, inputs, estimates = map(np.array, zip(*steps, strict=True))
    assert not statuses.any()
    assert_close(estimates, run.estimate, ERRORS[precision])
    assert_columns_close(inputs, run.u, ERRORS[precision])


@pytest.mark.parametrize("bounded", [False, True])
def test_the_reactors_cost_in_float_is_pythons(bounded, tmp_path):
    controller, observer, x0 = reactor()
    exported = Exported(controller, tmp_path, "float", observer=observer, bounded=bounded)

    def cost_of(law):
        x, u, total = np.array(x0), np.array(REACTOR.rest), 0.0
        noise = np.random.default_rng(0).normal(size=(100, 2)) * [0.3, 1e-3]
        for k in range(100):
            u = law(x[1:] + noise[k], u, 0.1 * k)
            x, cost = REACTOR.advance(x, u)
            total += cost
        return total

    expected = cost_of(lambda y, u, t: controller(observer(y, u, t)))
    assert cost_of(lambda y, u, t: exported(y, t)[1]) == pytest.approx(expected, 2e-3)


A, B = np.array([[1.02, 0.1], [0.3, 0.9]]), np.array([[0.0], [0.1]])


def linear(tmp_path, precision="double"):
    problem = sk.Problem(A, B, Q, 1, sample_time=1)
    observer = sk.Observer(problem, [1, 0], 0.01, 0.1, [1, -1])
    return Exported(sk.Controller(problem), tmp_path, precision, observer=observer)


@both_precisions
def test_it_is_kalmans_filter_and_predicts_across_missing_readings(precision, tmp_path):
    exported, c = linear(tmp_path, precision), np.array([[1.0, 0.0]])
    p = scipy.linalg.solve_discrete_are(A.T, c.T, 0.01 * np.eye(2), 0.1)
    gain, estimate = p[:, 0] / (p[0, 0] + 0.1), np.array([1.0, -1.0])
    for y in [np.nan, 0.9, 0.7, np.nan, -np.inf, 0.2, 0.1]:
        if np.isfinite(y):
            estimate = estimate + gain * (y - estimate[0])
        status, u = exported([y])
        assert status == (OK if np.isfinite(y) else MISSING_READING)
        assert_close(exported.estimate, estimate, ERRORS[precision])
        estimate = A @ estimate + B @ u


def test_the_estimate_can_be_set(tmp_path):
    exported = linear(tmp_path)
    assert exported.estimate.tolist() == [1, -1]
    assert [exported.set_estimate(x) for x in ([np.nan, 0], None)] == [BAD_INPUT] * 2
    u = exported([1])[1]
    assert exported(None) == (BAD_INPUT, u)
    assert exported.set_estimate([3, 2]) == OK
    exported([np.nan])
    assert_close(exported.estimate, A @ [3, 2] + B @ u, 1e-12)


@both_precisions
def test_a_compass_may_be_off_by_whole_turns(precision, tmp_path):
    observer = sk.Observer.from_function(
        of_f(), lambda x: x[0] * 180 / np.pi, W, 1, [3, 0], angles=[0]
    )
    exported = Exported(sk.Controller(of_f(), angles=[0]), tmp_path, precision, observer=observer)
    estimates = []
    for turns in (0, -1, 3):
        exported.reset()
        assert [exported([185 + 360 * turns], t)[0] for t in (0, 0.01)] == [OK, OK]
        estimates.append(exported.estimate)
    assert estimates[0][0] > 3.01
    assert_close(np.array(estimates[1:]), np.array(estimates[:1] * 2), 1e-4)


def test_parameters_are_shared_by_name(tmp_path):
    def seen(x, bias, gravity):
        return [x[1], gravity * np.sin(x[0]) + bias]

    plant = of_f(lambda x, gravity: seen(x, 0, gravity), parameters={"gravity": 9}).sampled(H)
    model = of_f(seen, parameters={"bias": 0.5, "gravity": 9}).sampled(H)
    controller, observer = sk.Controller(plant), sk.Observer(model, [1, 0], W, 1e-3, [0.4, 0])
    exported = Exported(controller, tmp_path, observer=observer)
    assert "values[1] bias" in exported.header
    exported.set_parameters([4, -1])
    controller.set_parameters(gravity=4)
    observer.set_parameters(gravity=4, bias=-1)
    u = 0
    for y in (0.5, 0.45, 0.42):
        u = controller(observer(y, u))
        assert exported([y]) == (OK, pytest.approx(u, 1e-5))


@pytest.mark.parametrize("bounded", [False, True])
def test_it_comes_back_from_a_reading_that_defeats_the_prediction(bounded, tmp_path):
    problem = of_f(lambda x: [x[1], -x[1] * abs(x[1])]).sampled(H)
    observer = sk.Observer(problem, [1, 0], W, 1e-6, [0, 0])
    controller = sk.Controller(problem, limits=1)
    exported = Exported(controller, tmp_path, "float", observer=observer, bounded=bounded)
    statuses = [exported([1e12 * (k == 3)])[0] for k in range(60)]
    assert OBSERVER_FAILED in statuses
    assert statuses[-1] == OK
    assert np.abs(exported.estimate).max() < 1e-3


def test_lost_detectability_is_reported_and_passes(tmp_path):
    problem = sk.Problem(
        lambda x, gain: [[1.1 + 0 * x[0]]], 1, 1, 1, n=1, sample_time=1, parameters={"gain": 1}
    )
    observer = sk.Observer(problem, lambda x, gain: [[gain]], 1, 1, [1])
    exported, statuses = Exported(sk.Controller(problem), tmp_path, observer=observer), []
    for gain in (1, 0, 1):
        exported.set_parameters([gain])
        statuses.append(exported([0.5])[0])
    assert statuses == [OK, OBSERVER_FAILED, OK]


@pytest.mark.parametrize(
    ("error", "words", "observer"),
    [
        (TypeError, "observer must be", "kalman"),
        (ValueError, "2 states", sk.Observer(sk.Problem(1, 1, 1, 1), 1, 1, 1, [0])),
        (ValueError, "sample time", sk.Observer(of_f().sampled(0.5), [1, 0], 1, 1, [0, 0])),
        (
            ValueError,
            "h.*cannot be recorded",
            sk.Observer.from_function(of_f(), np.i0, 1, 1, [1, 0]),
        ),
    ],
)
def test_refusals_write_nothing(error, words, observer, tmp_path):
    with pytest.raises(error, match=words):
        sk.Controller(of_f().sampled(H)).export_c(tmp_path, observer=observer)
    assert not any(tmp_path.iterdir())
