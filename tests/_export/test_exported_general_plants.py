"""Exports of plants that are not affine in u, and of quaternions and H∞ at their limits."""

import numpy as np
import pytest

import sdrekit as sk
from exported import HELD, NO_GAIN, OK, UNSETTLED, Exported
from support import assert_columns_close
from tasks import TASKS

ERRORS = {"double": 2e-6, "float": 3e-3}
both_precisions = pytest.mark.parametrize("precision", ERRORS)
DRONE = TASKS["flip over a floor"]
TILTED = [0.2, -0.1, 0.1, 0, 0, 0, np.cos(0.2), 0.6 * np.sin(0.2), 0.8 * np.sin(0.2), 0, 0, 0, 0]


def driven(force):
    def f(x, u):
        return [x[1], 2 * np.sin(x[0]) - 0.3 * x[1] + force(x, u[0])]

    return sk.Problem.from_function(f, np.diag([10, 1]), 1)


CASES = {
    "cubic": (lambda: driven(lambda x, u: u + u**3), [1.5, 0], {"setpoint": [0.5, 0]}),
    "tanh at its limits": (
        lambda: driven(lambda x, u: 4 * np.tanh(u) * (1 + 0.2 * x[0] ** 2)), [1, 0], {"limits": 2}
    ),
    "a kink in u, with a reference": (
        lambda: driven(lambda x, u: u if u > 0 else 2 * u),
        [-1, 0], {"reference": lambda t: 0.4 + 0.1 * t, "output": [1, 0], "integral": 5},
    ),
    "sampled trajectory": (
        lambda: driven(lambda x, u: np.sinh(u)).sampled(0.05),
        [1, 0], {"trajectory": lambda t: [np.sin(t), np.cos(t)]},
    ),
    "rotor speeds and a quaternion": (
        DRONE.problem, TILTED, {"setpoint": DRONE.setpoint, "limits": DRONE.limits}
    ),
}  # fmt: skip


@both_precisions
@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_python_controllers_input(case, precision, tmp_path):
    make, x0, options = CASES[case]
    problem = make()
    dt = problem.sample_time or 0.004
    run = sk.simulate(problem, x0, 150 * dt, dt, **options)
    statuses, inputs = Exported(sk.Controller(problem, **options), tmp_path, precision).follow(run)
    assert not statuses.any()
    assert_columns_close(inputs, run.u, ERRORS[precision])


@both_precisions
def test_a_reference_beside_a_quaternion_is_reached(precision, tmp_path):
    """The heading is free, and stays as it is at rest."""
    controller = sk.Controller(
        DRONE.problem().sampled(DRONE.step),
        reference=lambda t: [0.3 * np.tanh(2 * t), 0, 0.3],
        output=np.eye(13)[:3],
        limits=DRONE.limits,
    )
    exported, x = Exported(controller, tmp_path, precision), np.array(TILTED)
    for k in range(250):
        status, u = exported(x, k * DRONE.step)
        x = DRONE.advance(x, u)[0]
    assert status == OK
    assert x == pytest.approx(np.r_[0.3, 0, 0.3, DRONE.setpoint[3:]], abs=1e-3)


@both_precisions
def test_a_rate_that_has_underflowed_leaves_the_gain_certified(precision, tmp_path):
    controller = sk.Controller(DRONE.problem(), setpoint=DRONE.setpoint, limits=DRONE.limits)
    exported, least = (
        Exported(controller, tmp_path, precision),
        np.finfo(precision[0]).smallest_subnormal,
    )
    for count in (1, 3, 100):
        assert exported([*TILTED[:10], *(count * least * np.array([2, 2, 1]))])[0] == OK


@both_precisions
def test_the_input_that_holds_a_new_target_is_found(precision, tmp_path):
    exported = Exported(sk.Controller(driven(lambda x, u: 3 * np.tanh(u))), tmp_path, precision)
    for angle in (1.2, -0.4):
        exported.set_target([angle, 0])
        status, u = exported([angle, 0])
        assert (status, u.item()) == (OK, pytest.approx(np.arctanh(-2 * np.sin(angle) / 3), 1e-4))


@pytest.mark.parametrize("bounded", [False, True])
def test_the_search_for_an_input_leaves_a_place_where_it_has_no_effect(bounded, tmp_path):
    """The thrust u² holds x at u = √x, and nothing holds it below 0."""
    problem = sk.Problem.from_function(lambda x, u: [u[0] ** 2 - x[0]], 1, 1)
    for first in (4, 0):
        controller = sk.Controller(problem, setpoint=[first], limits=(0, 9))
        exported = Exported(controller, tmp_path, bounded=bounded)
        for target in (-5, 25, -5, 0.25):
            exported.set_target([target])
            status, u = [exported([target]) for _ in range(12)][-1]
            if target > 0:
                assert (status, u.item()) == (OK, pytest.approx(np.sqrt(target)))


@pytest.mark.parametrize("bounded", [False, True])
def test_the_search_for_a_target_keeps_to_the_models_domain(bounded, tmp_path):
    """Two tanks in a row. Newton's whole step would take the first level below 0."""

    def tanks(x, valve):
        return [-valve * np.sqrt(x[0]), valve * np.sqrt(x[0]) - 2.5 * np.sqrt(x[1])]

    problem = sk.Problem.from_dynamics(tanks, [1, 0], 1, 1, parameters={"valve": 3})
    controller = sk.Controller(problem, reference=lambda t: 300 - 290 * t, output=[0, 1])
    exported = Exported(controller, tmp_path, "float", bounded=bounded)
    for t, valve in ((0, 3), (1, 3), (0, 0.5), (0, 3), (0.9, 30), (0.9, 3)):
        exported.set_parameters([valve])
        level = 300 - 290 * t
        status, u = [exported([level * (2.5 / valve) ** 2, level], t) for _ in range(12)][-1]
        assert (status, u.item()) == (OK, pytest.approx(2.5 * np.sqrt(level), 1e-3))


@both_precisions
def test_a_gamma_that_is_too_small_has_no_gain(precision, tmp_path):
    """For ẋ = x + u + hw the least γ is h. Below it, there may be a solution that is negative."""
    problem = sk.Problem(lambda x, h: 1 + 0 * x, 1, 1, 1, n=1, parameters={"h": 1.2})
    controller = sk.Controller(problem, attenuation=(lambda x, h: h + 0 * x, 1))
    exported = Exported(controller, tmp_path, precision)
    assert exported([1]) == (NO_GAIN, 0)
    for h in (0.5, 0.99, 1.01, 1.3, 2.0, 0.0):
        exported.set_parameters([h])
        status, u = exported([1])
        assert status == (OK if h < 1 else HELD)
        if h < 1:
            assert -u.item() == pytest.approx(
                (1 + np.sqrt(2 - h**2)) / (1 - h**2), ERRORS[precision]
            )


def test_an_input_with_no_fixed_point_is_reported(tmp_path):
    """B leaps with u, so that the feedback for each side's B lies on the other side."""
    problem = sk.Problem.from_function(lambda x, u: [x[0] + np.where(u[0] < -2, 9, 1) * u[0]], 1, 1)
    controller = sk.Controller(problem)
    with pytest.warns(Warning, match="input"):
        controller([1.0])
    assert controller.status == "unsettled"
    assert Exported(controller, tmp_path)([1.0])[0] == UNSETTLED


def settled(exported, x, t=0.0):
    """The status and the input, once a bounded search has had its steps."""
    for _ in range(40):
        status, u = exported(x, t)
        if status == OK:
            break
    return status, u


SATURATING = {
    "tanh": (np.tanh, np.arctanh),
    "valve": (lambda v: v / np.sqrt(1 + v * v), lambda y: y / np.sqrt(1 - y * y)),
}
kinds_of_export = pytest.mark.parametrize(
    ("precision", "bounded"), [("double", False), ("float", True)]
)


@kinds_of_export
@pytest.mark.parametrize("kind", SATURATING)
def test_a_saturating_input_is_found_however_the_target_came(kind, precision, bounded, tmp_path):
    force, inverse = SATURATING[kind]
    problem = sk.Problem.from_function(
        lambda x, u, w: [w - x[0] + force(u[0] / 1e3)], 1, 1e-6, parameters={"w": -0.9}
    )
    controller = sk.Controller(problem, reference=lambda t: np.where(t < 1, 0, -1.4))
    exported = Exported(controller, tmp_path, precision, bounded=bounded)

    def check(x, t, wanted):
        status, u = settled(exported, [x], t)
        assert (status, u.item()) == (OK, pytest.approx(1e3 * inverse(wanted), ERRORS[precision]))

    check(0, 0, 0.9)
    check(-1.4, 2, -0.5)
    for w in (0.5, -0.99, 0.0):
        exported.set_parameters([w])
        check(0, 0, -w)
    for target in np.random.default_rng(0).uniform(-0.99, 0.99, 8):
        exported.set_target([target])
        check(target, 0, target)
        exported.set_target([1.5])
        assert OK not in [exported([1.5])[0] for _ in range(20)]


def vectored(x, u):
    return [x[1], u[0] * np.sin(u[1]) - x[0], x[3], u[0] * np.cos(u[1]) - 9.81]


def with_two_valves(x, u):
    return [x[1], np.tanh(u[0]) + 2 * np.arctan(u[1]) - x[0]]


def with_spare_input(x, u):
    return [x[1], 9.81 * np.sin(x[0]) + u[0] + u[1] ** 3 + u[1]]


@kinds_of_export
@pytest.mark.parametrize(
    ("f", "n", "weights", "places"),
    [
        (with_two_valves, 2, [1, 3], [0.1, 2.6, -2.2, 3]),
        (vectored, 4, [1, 100], [-20, 20, -3, 8]),
        (with_spare_input, 2, [1, 1], [1, -0.3, 0, 2]),
    ],
)
def test_of_several_inputs_it_takes_pythons(f, n, weights, places, precision, bounded, tmp_path):
    problem = sk.Problem.from_function(f, np.eye(n), np.diag(weights))
    targets = np.outer(places, np.eye(n)[0])
    controller = sk.Controller(problem, setpoint=targets[0])
    exported = Exported(controller, tmp_path, precision, bounded=bounded)
    for k, x in enumerate(targets):
        if k > 0:
            exported.set_target(x)
        wanted = sk.Controller(problem, setpoint=x)(x)
        assert settled(exported, x) == (OK, pytest.approx(wanted, ERRORS[precision]))


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("target", [{"setpoint": [1, 0]}, {"reference": 1, "output": [1, 0]}])
def test_spare_inputs_share_the_load_at_the_least_cost(target, native):
    problem = sk.Problem.from_function(with_spare_input, np.eye(2), np.eye(2), native=native)
    u = sk.Controller(problem, **target)([1, 0])
    assert with_spare_input([1, 0], u) == pytest.approx([0, 0], abs=1e-12)
    assert u[1] == pytest.approx(u[0] * (3 * u[1] ** 2 + 1), 1e-6)  # Lagrange's condition
