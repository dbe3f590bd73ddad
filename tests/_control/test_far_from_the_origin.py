"""Plants that have no use for the origin, such as a reactor in kelvin."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import sdrekit as sk
from exported import OK, Exported
from support import assert_close, assert_columns_close, mean_jacobian, scipy_gain

AREA, COOLING = np.pi * 0.219**2, 2 * 54.94 / (0.219 * 239)
TARGET, REST = np.array([0.877825190292089, 324.4966085559445, 0.65899]), np.array([300, 0.1])
B = np.array([[0, 0], [COOLING, 0], [0, -1 / AREA]])
SENSORS, W, V = np.eye(3)[1:], np.diag([1e-4, 0.1, 1e-5]), np.diag([1e-2, 1e-6])


def reactor(x):
    burn, fresh = 7.2e10 * np.exp(-8750 / x[1]) * x[0], 0.1 / (AREA * (x[2] + 1e-5))
    heat = fresh * (350 - x[1]) + 5e4 / 239 * burn - COOLING * x[1]
    return np.array([fresh * (1 - x[0]) - burn, heat, 0.1 / AREA])


def reactor_problem(**options):
    return sk.Problem.from_dynamics(reactor, B, np.diag(TARGET**-2), np.diag(REST**-2), **options)


def slopes(f, x):
    return np.column_stack([np.imag(f(x + 1e-30j * e)) / 1e-30 for e in np.eye(len(x))])


def filter_gain(a, c, w, v):
    return scipy_gain(a.T, c.T, w, v)[1].T


@pytest.mark.parametrize("native", [True, False])
def test_observer_of_a_reactor_matches_an_extended_kalman_filter(native):
    problem = reactor_problem(native=native)
    observer = sk.Observer(problem, SENSORS, W, V, TARGET)
    limits = REST * [0.95, 0.85], REST * [1.05, 1.15]
    run = sk.simulate(
        problem, TARGET - [0, 0, 0.1], 8 if native else 1, 0.005,
        setpoint=TARGET, limits=limits, observer=observer,
    )  # fmt: skip

    def extended_filter(t, z):
        x, p, k = z[:3], z[3:].reshape(3, 3), min(int(t / 0.005), len(run.t) - 1)
        a, gain = slopes(reactor, x), p @ SENSORS.T @ np.linalg.inv(V)
        y = [np.interp(t, run.t, reading) for reading in SENSORS @ run.x.T]
        rate = reactor(x) + B @ run.u[k] + gain @ (y - SENSORS @ x)
        return np.append(rate, a @ p + p @ a.T + W - gain @ V @ gain.T)

    start = np.append(TARGET, observer.P)
    solution = scipy.integrate.solve_ivp(
        extended_filter, run.t[[0, -1]], start, t_eval=run.t, max_step=0.005
    )
    assert_columns_close(run.estimate, solution.y[:3].T, 1e-3)
    assert_close(run.estimate[-1] / run.x[-1], np.ones(3), 1e-4 if native else 2e-2)


def tank(x, feed):
    return np.array([feed - np.sqrt(x[0] + 1) + 1, np.sin(x[0]) - x[1] ** 3])


@pytest.mark.parametrize("form", ["mean-jacobian", "secant"])
def test_gain_is_that_of_the_jacobians_where_the_origin_moves(form):
    problem = sk.Problem.from_dynamics(
        tank, lambda x: [0, x[0] * x[1]], 1, 1, form=form, parameters={"feed": 0}, n=2, m=1
    )
    observer = sk.Observer(problem, lambda x: [[0, x[1]]], 1, 1, [2, 3])
    x = observer([9], 0, 0.0)
    assert_close(observer.L, filter_gain(problem.A(x), np.array([[0, 3]]), np.eye(2), [[1]]), 1e-6)

    observer.set_parameters(feed=0.5)
    x = observer([9], 0.7, 0.001)
    a = slopes(lambda z: tank(z, 0.5) + 0.7 * np.array([0, z[0] * z[1]]), x)
    assert_close(observer.L, filter_gain(a, np.array([[0, 2 * x[1]]]), np.eye(2), [[1]]), 1e-6)


def test_first_gain_is_for_the_input_that_holds_the_estimate():
    """Without its flow, this tank's concentration could not be seen or forgotten."""
    problem = sk.Problem.from_dynamics(lambda x: [1.0], lambda x: [-x[0]], 1, 1, n=1, m=1)
    assert sk.Observer(problem, 0, 1, 1, [4]).P.item() == pytest.approx(2)


class Dry(Exception):
    pass


@pytest.mark.parametrize("error", [ValueError, RuntimeError, AssertionError, KeyError, Dry])
@pytest.mark.parametrize("options", [{"setpoint": [4, 4]}, {"reference": 4, "output": [0, 1]}])
@pytest.mark.parametrize("form", ["mean-jacobian", "secant"])
def test_model_that_raises_at_the_origin(form, options, error):
    def f(x):
        if min(x) <= 0:
            raise error("the levels must be positive")
        return [-math.sqrt(x[0]), math.sqrt(x[0]) - math.sqrt(x[1])]

    problem = sk.Problem.from_dynamics(f, [1, 0], 1, 1, form=form)
    a = np.array([[-0.2, 0], [0.2, -0.25]])
    expected = 2 - scipy_gain(a, np.c_[[1, 0]], np.eye(2), [[1]])[1] @ [5, 0]
    assert_close(sk.Controller(problem, **options)([9, 4]), expected, 1e-6)
    assert sk.Observer(problem, [0, 1], 1, 1, [9, 4]).L.shape == (2, 1)
    with pytest.raises(error, match="must be positive"):
        sk.Controller(problem)([9, 4])


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-7), ("float", 1e-4)])
def test_arrhenius_term_is_exported(tmp_path, precision, tolerance):
    controller = sk.Controller(reactor_problem(), setpoint=TARGET)
    x, rest = np.add(TARGET, [-0.1, 8, 0.05]), np.linalg.lstsq(B, -reactor(TARGET), rcond=None)[0]
    a = mean_jacobian(reactor, TARGET, x)
    gain = scipy_gain(a, B, np.diag(TARGET**-2), np.diag(REST**-2))[1]
    status, u = Exported(controller, tmp_path, precision)(x)
    assert status == OK
    assert_close(u / (rest - gain @ (x - TARGET)), np.ones(2), tolerance)


@pytest.mark.parametrize("native", [None, False])
def test_jacobian_serves_a_plant_whose_b_varies(native):
    calls = []

    def f(x):
        calls.append(1)
        return np.array([x[1], -9.81 * np.cos(x[0])])

    def b(x):
        return np.array([0, 2 + np.cos(x[0])])

    problem = sk.Problem.from_dynamics(
        f, b, 1, 1, jacobian=lambda x: [[0, 1], [9.81 * np.sin(x[0]), 0]], n=2, m=1, native=native
    )
    controller, target, x = sk.Controller(problem, setpoint=[0.5, 0]), np.array([0.5, 0]), [1.2, 1]
    controller([1.1, 1])
    calls.clear()
    u = controller(x)
    assert len(calls) <= 6
    rest = 9.81 * np.cos(0.5) / b(target)[1]
    a = mean_jacobian(lambda z: f(z) + rest * b(z), target, np.array(x))
    assert_close(u, rest - scipy_gain(a, np.c_[b(x)], np.eye(2), [[1]])[1] @ (x - target), 1e-7)


def test_only_a_gap_in_f_stops_an_export(tmp_path):
    def ratio(x):
        return np.where(x[0] == 0, 1, np.sin(x[0]) / x[0])

    problem = sk.Problem.from_dynamics(lambda x: x, ratio, 1, 1, n=1, m=1)
    assert Exported(sk.Controller(problem), tmp_path)([1])[1] == pytest.approx(
        sk.Controller(problem)(1)
    )
    problem = sk.Problem.from_dynamics(lambda x: ratio(x) - 1, 1, 1, 1)
    for setpoint in (None, 1):
        with pytest.raises(ValueError, match="divides by a term that is 0 at the origin"):
            sk.Controller(problem, setpoint=setpoint).export_c(tmp_path)


def test_observer_whose_origin_is_on_the_edge_of_the_model():
    """f(0) is 0, but a tank has no slope there."""

    def f(x):
        return np.array([-np.sqrt(x[0]), np.sqrt(x[0]) - np.sqrt(x[1])])

    observer = sk.Observer(sk.Problem.from_dynamics(f, [1, 0], 1, 1), [0, 1], 1, 1, [9, 4])
    expected = filter_gain(slopes(f, np.array([9, 4])), np.array([[0, 1]]), np.eye(2), [[1]])
    assert_close(observer.L, expected, 1e-6)


def test_reference_on_a_concentration():
    problem = reactor_problem()
    controller = sk.Controller(problem, reference=TARGET[[0, 2]], output=np.eye(3)[[0, 2]])
    assert_close(controller(TARGET) / REST, np.ones(2), 1e-3)


def test_control_is_symmetric_about_a_set_point():
    problem = sk.Problem.from_dynamics(lambda x: [x[1], -9.81 * np.sin(x[0])], [0, 1], 1, 1)
    controller = sk.Controller(problem, setpoint=[np.pi, 0])
    a = np.array([[0, 1], [9.81 * np.sin(0.25) / 0.25, 0]])
    expected = -scipy_gain(a, np.c_[[0, 1]], np.eye(2), [[1]])[1] @ [0.25, 0]
    for side in (1, -1):
        assert_close(controller([np.pi + side * 0.25, 0]), side * expected, 1e-7)


@pytest.mark.parametrize("offset", [1e4, 1e5])
def test_sampled_cost_does_not_depend_on_the_origin(offset):
    problem = sk.Problem([[0, 1], [0, 0]], [0, 1], np.diag([5, 1]), 1).sampled(0.05)

    def cost(origin):
        step = {"reference": lambda t: origin + 0.7 + 0.2 * (t > 0.22), "output": [1, 0]}
        return sk.simulate(problem, [origin + 1.2, 0.3], 0.5, 0.05, **step).cost

    assert cost(offset) == pytest.approx(cost(0.0), rel=1e-5)


@pytest.mark.parametrize("bend", [np.sin, np.tanh, np.arctan, lambda z: np.exp(-z * z)])
@pytest.mark.parametrize(("unit", "offset"), [(110.0, 2.5e5), (1.4e-3, 1e5), (0.8, 2.8e6)])
@pytest.mark.parametrize("is_map", [False, True])
def test_a_narrow_feature_of_an_unrecorded_f_is_found(is_map, unit, offset, bend):
    sizes, mass, calls = np.array([unit, 1]), np.array([[1, 0], [0.2, 1.1]]), []

    def f(x):
        calls.append(None)
        z = x[0] / unit - offset
        rate = np.array([x[1], 4 * bend(z) - 0.3 * x[1] + (1 if is_map else 3 * (z + offset))])
        return sizes * (mass @ (x / sizes) + 0.05 * rate if is_map else rate)

    options = {"mass": sizes[:, None] * mass / sizes, "sample_time": 0.05} if is_map else {}
    gains = {}
    for native in (True, False):
        problem = sk.Problem.from_dynamics(
            f, [0, 1], np.diag(sizes**-2), 1, native=native, **options
        )
        controller = sk.Controller(problem, setpoint=sizes * [offset + 0.7, 0])
        for z in ([0.7, 0], [1.2, 0.3], [-2, 0.3]):
            controller(sizes * [offset + z[0], z[1]])
            gains.setdefault(native, []).append(controller.K[0] * sizes)
    assert np.array(gains[False]) == pytest.approx(np.array(gains[True]), 1e-4)
    if bend is np.tanh and not is_map:  # in other cases, round-off in f may cost many pieces
        assert len(calls) < 50_000


def test_unrecorded_damping_beside_a_large_load():
    """The load's terms cancel at the origin, where they hide a small step of the speed."""
    length, load = 7.12994543335417, 444102.0776240252

    def f(x):
        z = (x[0] - load * length) / length
        return [length * x[1], 4 * np.arctan(z) - 0.3 * x[1] + 3 * z + 3 * load]

    q, target = np.diag([5 / length**2, 1]), [(load + 0.7) * length, 0]
    problem = sk.Problem.from_dynamics(f, [0, 1], q, 1, native=False)
    controller = sk.Controller(problem, setpoint=target)
    controller(target)
    a = np.array([[0, length], [(4 / 1.49 + 3) / length, -0.3]])
    assert_close(controller.K, scipy_gain(a, np.eye(2)[:, 1:], q, np.eye(1))[1], 1e-5)


def tank_in_moles(x, u):
    burn = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    return np.array([1e3 - x[0] - burn, 350 - x[1] + 0.209 * burn + 2.09 * (u[0] - x[1])])


@pytest.mark.parametrize("native", [None, True, False])
@pytest.mark.parametrize("wanted", [100, 500, 900])
def test_reference_is_not_met_beyond_a_pole_of_the_model(native, wanted):
    problem = sk.Problem.from_function(tank_in_moles, np.diag([4e-4, 0.1]), 0.04, native=native)
    rest = [wanted, 8750 / np.log(7.2e10 / (1e3 / wanted - 1))]
    u = sk.Controller(problem, reference=wanted, output=[1, 0])(rest)
    assert np.abs(tank_in_moles(rest, u)).max() < 1e-5


def test_slopes_that_a_mass_cancels_do_not_stop_an_export(tmp_path):
    mass, rest = np.array([[2, 1], [0.3, 3]]), [1e3 / (1 + 7.2e10 * np.exp(-25)), 350]
    problem = sk.Problem.from_function(
        lambda x, u: mass @ tank_in_moles(x, u), np.diag([4e-4, 0.1]), 0.04, mass=mass
    )
    controller = sk.Controller(problem, setpoint=rest)
    assert_close(Exported(controller, tmp_path)([480, 352])[1], controller([480, 352]), 1e-7)


@pytest.mark.parametrize("unit", 10.0 ** np.arange(3, 9))
@pytest.mark.parametrize("place", [1.44, 1.49, 1.51, 1.54])
def test_round_off_of_the_operating_point_swallows_no_slope(unit, place):
    def f(x, u):
        return [unit * (4.8 * u[0] - 3.4 * math.tanh(5 * (x[0] / unit - 1.5)))]

    for problem in (
        sk.Problem.from_function(f, unit**-2, 1, n=1, m=1, native=False),
        sk.Problem.from_dynamics(lambda x: f(x, [0]), [4.8 * unit], unit**-2, 1, native=False),
    ):
        linear = problem.about([place * unit]).linearised()
        assert_close(linear.A, [[-17 / np.cosh(5 * (place - 1.5)) ** 2]], 1e-6)
        assert_close(linear.B, [[4.8 * unit]], 1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e-5, 1e-3, 1])
@pytest.mark.parametrize("place", [20, 150, 900])
def test_a_target_on_a_bump_of_an_unrecorded_f_has_its_slope(unit, place):
    def f(x):
        return [3 * unit * math.exp(-((x[0] / unit - place) ** 2)) - 0.01 * x[0]]

    problem = sk.Problem.from_dynamics(f, [unit], unit**-2, 1, native=False)
    controller = sk.Controller(problem, setpoint=[(place - 1) * unit])
    controller([(place - 1) * unit])
    slope = 6 / np.e - 0.01
    assert controller.K[0, 0] * unit == pytest.approx(slope + np.hypot(slope, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("push", "limits", "held"),
    [
        (lambda u: math.asin(u / 0.05), 0.04, 0.05 * math.sin(0.5)),
        (lambda u: math.sqrt(u / 1e5 - 1), (1.1e5, 3e5), 1.25e5),
        (lambda u: math.log(-u), (-9, -0.1), -math.exp(0.5)),
    ],
)
def test_a_recording_is_checked_at_an_input_within_the_domain(push, limits, held):
    problem = sk.Problem.from_function(lambda x, u: [push(u[0]) - x[0]], 1, held**-2, n=1, m=1)
    assert sk.Controller(problem, setpoint=[0.5], limits=limits)([0.5]) == pytest.approx(held)
    assert "recorded" in problem.paths["f"]


@pytest.mark.filterwarnings("ignore:invalid value encountered")
def test_exported_search_goes_on_from_an_infinite_slope(tmp_path):
    problem = sk.Problem.from_function(lambda x, u: [np.sqrt(u[0] - 1) - x[0]], 1, 1, n=1, m=1)
    code, u = Exported(sk.Controller(problem, setpoint=[1.2]), tmp_path)([1.2])
    assert code == OK
    assert u == pytest.approx(1 + 1.2**2)


def test_sizes_that_a_narrow_domain_hides_are_asked_for():
    with pytest.raises(ValueError, match="no value at the points that were tried, so pass m="):
        sk.Problem.from_function(lambda x, u: [x[1], math.acos(x[0] - 1500) + u[0]], np.eye(2), 1)
