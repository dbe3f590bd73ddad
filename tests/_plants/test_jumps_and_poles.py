"""A(x) where f jumps or has a pole: recorded, called, and in exported C."""

import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

import sdrekit as sk
from exported import CERTIFIED, HELD, NO_GAIN, OK, Exported
from support import Units, assert_close, scipy_gain

B = np.array([[0.0], [0.0], [1.0], [0.0]])
SPRING = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, 0, 0], [1, -2, 0, 0.0]])
SLIP = np.array([0, 0, 1, -1.0])
ROWS = np.eye(4)


def friction(x):
    """Between two bodies, and between each and the ground. Two of the jumps cancel in a row."""
    between = 0.5 * np.sign(x[2] - x[3])
    return SPRING @ x - [0, 0, between + 0.5 * np.sign(x[2]), 0.2 * np.sign(x[3]) - between]


def friction_a(x):
    terms = [(0.5, SLIP), (0.5, ROWS[2]), (0.2, ROWS[3])]
    return SPRING - sum(size * np.outer(g, g) / abs(g @ x) for size, g in terms if g @ x)


def contact(x):
    """A flat surface and a curved one."""
    flat, curved = x[0] + 2 * x[1] > 1, x[2] ** 2 + x[3] ** 2 > 0.09
    return SPRING @ x + [0, 0, np.where(flat, 3, 0), np.where(curved, 1, 0)]


def contact_a(x):
    a, flat, curved = SPRING.copy(), np.array([1, 2, 0, 0]), x * [0, 0, 1, 1]
    a[2] += 3 * flat / (flat @ x) if flat @ x > 1 else 0
    a[3] += curved / (curved @ x) if curved @ x > 0.09 else 0
    return a


def wrap(angle):
    return np.mod(angle + np.pi, 2 * np.pi) - np.pi


def wraps(x):
    total = x[0] + x[1]
    heading = np.arctan2(np.sin(total), np.cos(total))
    return np.array([x[2], x[3], -wrap(x[0] - x[1]), x[0] - 2 * x[1] + heading])


def wraps_a(x):
    a, apart, total = SPRING.copy(), x[0] - x[1], x[0] + x[1]
    a[2, :2] *= wrap(apart) / apart
    a[3, :2] += wrap(total) / total
    return a


def ratchets(x):
    first, second = np.where(x[2] > 0, 1, 0), np.where(x[3] > 0, 1, 0)
    return SPRING @ x - [0, 0, first + 0.3 * second, second]


def ratchets_a(x):
    shares = [1 / v if v > 0 else 0 for v in x[2:]]
    return (
        SPRING
        - np.outer(ROWS[2], ROWS[2]) * shares[0]
        - np.outer([0, 0, 0.3, 1], ROWS[3]) * shares[1]
    )


PLANTS = [(friction, friction_a), (contact, contact_a), (wraps, wraps_a), (ratchets, ratchets_a)]
STATES = np.array(
    [[0.1, 0.2, 0.125, 0.5], [1, 0.6, 0.5, -0.2], [8, -4.5, 0.3, 0], [0.9, 0.1, 0.3, 0.31]]
)
RESTING = np.array([[0.1, 0.2, 0, 0], [0.1, 0.2, 0.3, 0.3]])


def make(f, native=True):
    return sk.Problem.from_dynamics(f, B, 1, 1, native=native)


def control_for(a, x):
    return -scipy_gain(a, B, np.eye(4), np.eye(1))[1] @ x


@pytest.mark.filterwarnings("ignore:the derivative of .* cannot be trusted")
@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(("f", "form"), PLANTS)
def test_jump_is_shared_as_the_normal_of_its_surface(f, form, native):
    d = Units(4, 1, seed=3, decades=3).d
    plain, scaled = make(f, native), make(lambda x: d * f(x / d), native)
    for x in [*STATES, *RESTING]:
        assert_close(plain.A(x), form(x), 1e-6)
    for x in STATES:
        assert_close(scaled.A(d * x) * d / d[:, None], form(x), 1e-6)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-6), ("float", 1e-3)])
@pytest.mark.parametrize(("f", "form"), PLANTS)
def test_exported_c_has_the_same_rule(tmp_path, f, form, precision, tolerance):
    exported = Exported(sk.Controller(make(f)), tmp_path, precision)
    for x in [*STATES, *RESTING]:
        status, u = exported(x)
        assert status == OK
        assert_close(u, control_for(form(x), x), tolerance)


def test_jump_is_the_limit_of_a_steep_step():
    def plant(step):
        return make(lambda x: SPRING @ x + ROWS[2] * (1 + x[3]) * step(x[0] + np.sin(x[1]) - 1))

    x = [1, 0.6, 0.5, -0.2]
    assert_close(plant(np.sign).A(x), plant(lambda g: np.tanh(1e3 * g)).A(x), 1e-4)


@pytest.mark.parametrize("native", [True, False])
def test_control_is_continuous_beyond_a_jump(native):
    def f(x):
        return [x[1], np.sin(x[0]) + np.where(x[0] + x[1] > 1, 3, 0)]

    controller = sk.Controller(sk.Problem.from_dynamics(f, [0, 1], 1, 1, native=native))
    for k in range(8):
        x = np.array([0.25, 3 + k / 1024])
        a = np.array([[0, 1], [np.sin(x[0]) / x[0], 0]]) + np.outer([0, 3], [1, 1]) / x.sum()
        assert_close(controller(x), -scipy_gain(a, np.c_[[0, 1]], np.eye(2), [[1]])[1] @ x, 1e-6)


def test_float_keeps_every_wrap(tmp_path):
    problem = sk.Problem.from_dynamics(lambda x: [x[1], wrap(x[0])], [0, 1], np.diag([10, 1]), 1)
    exported = Exported(sk.Controller(problem), tmp_path, "float")
    statuses = []
    for angle in np.linspace(-25, -1, 241).astype(np.float32).astype(float):
        status, u = exported([angle, 0])
        a = wrap(angle) / angle
        statuses.append(status)
        assert u[0] == pytest.approx(-(a + np.sqrt(a * a + 10)) * angle, rel=1e-3)
    # Beside a whole turn, the entry is the small difference of its slope and its jumps.
    assert max(statuses) <= CERTIFIED
    assert statuses.count(OK) > 230


POLES = {
    "odd": lambda x: x[3] * np.tan(2 * x[0]),
    "even": lambda x: x[3] / (x[0] - 0.7) ** 2,
    "on a kink": lambda x: x[3] / abs(x[0] + x[1] - 0.9),
}
BEFORE, BEYOND = np.array([0.5, 0.1, 0.2, 0.3]), np.array([1.03, 0.1, 0.2, 0.3])


def with_term(term):
    return lambda x: SPRING @ x + ROWS[2] * term(x)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("kind", POLES)
def test_pole_on_the_way_is_a_failure(kind, native):
    problem = make(with_term(POLES[kind]), native)
    with pytest.raises(sk.SolverError, match="pole") as caught:
        sk.Controller(problem)(BEYOND)
    assert caught.value.reason == "pole"


def test_pole_is_named_by_a_and_can_be_held():
    problem = make(with_term(POLES["odd"]))
    with pytest.raises(ValueError, match=r"no A\(x\) at \[1.03.*pole"):
        problem.A(BEYOND)
    controller = sk.Controller(problem, on_failure="hold")
    controller(BEFORE)
    gain = controller.K
    assert_close(controller(BEYOND), -gain @ BEYOND, 1e-12)
    assert controller.status == "held"


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("kind", POLES)
def test_exported_c_holds_its_gain_beyond_a_pole(tmp_path, kind, precision):
    exported = Exported(sk.Controller(make(with_term(POLES[kind]))), tmp_path, precision)
    assert exported(BEYOND)[0] == NO_GAIN
    assert exported(BEFORE)[0] == OK
    assert {exported(BEYOND + k / 64 * ROWS[0])[0] for k in range(40)} == {HELD}


def test_euler_angles_past_a_right_angle():
    x = [0.75, -1.1, -0.6, 0.53, -1.94, 0.33, -0.5, 0.1, -0.07, 0.17, 0.6, -0.65]
    with pytest.raises(sk.SolverError, match="pole"):
        sk.Controller(sk.models.quadrotor().problem)(x)


@pytest.mark.parametrize(
    ("term", "x"),
    [
        (lambda x: np.sin(x[0]), [3e4, 0, 0, 0]),
        (lambda x: x[0] / (1 + x[0] ** 2), [1e5, 0, 0, 0]),
        (lambda x: np.where(abs(x[0] - 0.5) < 0.2, 1e6, 0), [1, 0, 0, 0]),
        (lambda x: np.sign(x[0] - 0.25) * np.sqrt(abs(x[0] - 0.25)) + 0.5, [1, 0, 0, 0]),
        (lambda x: np.tan(x[0]), [np.pi / 2 - 1e-6, 0, 0, 0]),
    ],
)
def test_sharp_features_in_one_state_are_neither_poles_nor_unresolved(term, x):
    assert make(with_term(term)).A(x)[2, 0] == pytest.approx(term(x) / x[0] - 1, rel=1e-6)


def planar_friction(x):
    speed = np.hypot(x[2], x[3])
    return x[2] * np.where(speed > 0, 1 / np.where(speed > 0, speed, 1), 0)


@pytest.mark.parametrize("x", [[1, 0.6, 0.5, 0.2], [1, 0, 0.5, 0.2]])
@pytest.mark.parametrize("term", [lambda x: x[1] * np.cos(1e5 * x[0]), planar_friction])
def test_form_that_is_not_resolved_says_so(tmp_path, term, x):
    controller = sk.Controller(make(with_term(term)))
    with pytest.warns(RuntimeWarning, match=r"A\(x\) is not resolved"):
        controller(x)
    assert (controller.status, controller.stats.uncertified) == ("unresolved", 1)
    for precision in ("double", "float"):
        assert Exported(controller, tmp_path, precision)(x)[0] in (CERTIFIED, NO_GAIN)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_secant_is_continuous_within_round_off_of_a_target(scale):
    def f(x):  # a speed under a lagged power, against a constant load
        return [1.1 * x[1] / scale / x[0] - 2, -4 * x[1]]

    problem = sk.Problem.from_dynamics(f, [0, 4 * scale], np.diag([1, scale**-2]), 1, form="secant")
    target = np.array([5.5, 10 * scale])
    a = np.array([[-2 / 6, 1.1 / 6], [0, -4]])
    expected = 10 - scipy_gain(a, np.c_[[0, 4]], np.eye(2), [[1]])[1] @ [0.5, 0]
    with warnings.catch_warnings(action="error"):
        for units in [*range(-8, 9), 1e2, 1e4, 1e6]:
            x = [6, target[1] + units * np.spacing(target[1])]
            assert_close(sk.Controller(problem, setpoint=target)(x), expected, 1e-7)


@pytest.mark.filterwarnings("ignore:the derivative of .* cannot be trusted")
@pytest.mark.parametrize("ratio", [3, 5, 10, 0.7])
def test_gear_that_does_not_slip(tmp_path, ratio):
    """Along the way, round-off gives the slip either sign."""
    normal = np.array([0, 0, 1, -ratio])

    def f(x):
        return SPRING @ x - 0.5 * normal * np.sign(x[2] - ratio * x[3]) - ROWS[3] * np.sign(x[3])

    controller = sk.Controller(make(f))
    exports = [Exported(controller, tmp_path, precision) for precision in ("double", "float")]
    for speed in (10, 0.1, -37.3):
        x = np.array([0.1, 0.2, ratio * speed, speed])
        expected = control_for(SPRING - np.outer(ROWS[3], ROWS[3]) / abs(speed), x)
        assert_close(controller(x), expected, 1e-6)
        for exported in exports:
            assert exported(x) == (OK, pytest.approx(expected, rel=1e-3))


@pytest.mark.parametrize("step", [1e-2, 1e-4])
def test_quantiser_is_flat_within_a_step(step):
    problem = sk.Problem.from_dynamics(lambda x: 0.37 - 4 * step * np.round(x / step), 1, 1, 1)
    controller = sk.Controller(problem, setpoint=2)
    for offset in (0, 0.2, -0.3):
        controller(2 + offset * step)
        assert controller.K.item() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:the derivative of .* cannot be trusted")
@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(
    "scales", [(1, 1), (1e-4, 1e-4), (1e-4, 1), (1, 1e-4), (1e5, 1e-3), (1e-11, 1e-9)]
)
def test_jump_through_a_set_point(native, scales):
    d, target, normal = np.array(scales), np.array([1.1, 0.4]), np.array([-0.2, 1])
    a, b, size = np.array([[-0.5, 1], [0.3, -1]]), np.c_[[0, 1.0]], np.array([0.1, -0.4])

    def f(x):
        error = x / d - target
        return d * (a @ error + size * np.sign(normal @ error))

    problem = sk.Problem.from_dynamics(f, d[:, None] * b, np.diag(d**-2.0), 1, native=native)
    controller = sk.Controller(problem, setpoint=d * target)
    for error in np.array([[0.3, 0.5], [-0.7, 0.2], [0.5, -0.01], [2, 0.3]]):
        form = a + np.outer(size, normal) / abs(normal @ error)
        expected = -scipy_gain(form, b, np.eye(2), [[1]])[1] @ error
        assert_close(controller(d * (target + error)), expected, 1e-4)


BUMPS = {
    "Gaussian": lambda v: np.exp(-(((v - 0.37) / 0.002) ** 2)),
    "band": lambda v: np.tanh((v - 0.36) / 1e-4) - np.tanh((v - 0.37) / 1e-4),
    "Stribeck": lambda v: np.exp(-((v / 1e-4) ** 2)),
}


@pytest.mark.parametrize("kind", BUMPS)
def test_narrow_smooth_bump_between_the_nodes(tmp_path, kind):
    """The term x₃·g(x₀) is 0 at both ends, so the rise of f does not show it."""
    bump, x = BUMPS[kind], np.array([1.0, 0.1, 0.2, 30])
    s = np.linspace(0, 1, 2_000_001)
    mean = scipy.integrate.simpson(bump(s), x=s)
    a = SPRING + np.outer(ROWS[2], [-mean * x[3], 0, 0, mean])
    problem = make(with_term(lambda x: x[3] * bump(x[0])))
    assert_close(problem.A(x) - SPRING, a - SPRING, 1e-5)
    status, u = Exported(sk.Controller(problem), tmp_path)(x)
    assert (status, u) == (OK, pytest.approx(control_for(a, x), rel=1e-6))


@pytest.mark.parametrize("x0", [0.75, 0.9, 1.3, 2.1])
def test_pole_with_noisy_slopes_is_found_in_few_calls(x0):
    calls = []

    def term(x):
        calls.append(x)
        return x[3] / (np.cos(2.2 * x[0]) + 1e-3 * x[1])

    controller = sk.Controller(make(with_term(term), native=False))
    calls.clear()
    with pytest.raises(sk.SolverError, match="pole"):
        controller([x0, 0.1, 0.2, 0.3])
    assert len(calls) < 50_000


def test_float_does_not_take_an_overflow_for_zero(tmp_path):
    """The seventh power of an orbit's radius in metres is beyond a float."""

    def f(x):
        return [x[1], -1e25 * x[0] ** 3 / (7e6 + x[0]) ** 7 * 1e15]

    controller = sk.Controller(sk.Problem.from_dynamics(f, [0, 1], 1, 1, native=True))
    x = [1e-1, 0]
    assert Exported(controller, tmp_path)(x) == (OK, pytest.approx(controller(x)))
    assert Exported(controller, tmp_path, "float")(x)[0] == NO_GAIN


@pytest.mark.parametrize("native", [True, False])
def test_the_origin_is_not_minus_zero(native):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], np.copysign(1, x[0]) - 1], [0, 1], np.eye(2), 1, native=native
    )
    assert_close(problem.A([-0.8, 0.5]), [[0, 1], [2.5, 0]], 1e-8)


@pytest.mark.filterwarnings("ignore:.*(not resolved|cannot be trusted)")
def test_a_vertical_tangent_takes_a_bounded_number_of_calls():
    calls = []

    def f(x):
        calls.append(None)
        return [x[1], np.cbrt(x[0] - 1.3) + np.cbrt(1.3)]

    a = sk.Problem.from_dynamics(f, [0, 1], np.eye(2), 1, native=False).A([2, 0.3])
    assert len(calls) < 300_000
    assert_close(a, [[0, 1], [f([2, 0])[1] / 2, 0]], 1e-6)


@pytest.mark.parametrize(
    ("surface", "normal"),
    [
        (lambda x: np.sqrt(x[0] + 1) + x[1] - 2, lambda x: [0.5 / np.sqrt(x[0] + 1), 1]),
        (lambda x: (x[0] + 1) % 10 + x[1] - 2, lambda x: [1, 1]),
        (lambda x: np.arctan2(x[0], 2 - x[1]) - 0.5, lambda x: [2 - x[1], x[0]]),
    ],
)
def test_a_surface_may_hold_operations_that_jump_elsewhere(surface, normal):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], np.where(surface(x) > 0, 3.0, 0.0)], [0, 1], np.eye(2), 1, native=True
    )
    x = np.array([1.5, 1.1])
    gradient = np.array(normal(x * scipy.optimize.brentq(lambda s: surface(s * x), 0, 1)))
    assert_close(problem.A(x)[1], 3 * gradient / (gradient @ x), 1e-6)


def test_a_map_that_wraps_its_angle_is_reported():
    def step(x, u):
        return [(x[0] + 0.05 * x[1] + np.pi) % (2 * np.pi) - np.pi, x[1] + 0.05 * u[0]]

    problem = sk.Problem.from_function(step, np.eye(2), 1, sample_time=0.05)
    with pytest.warns(RuntimeWarning, match="the map wraps the angle"):
        sk.Controller(problem, setpoint=[3, 0], angles=[0])([-3, 0])
