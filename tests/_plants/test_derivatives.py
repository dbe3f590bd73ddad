"""Numerical derivatives at any scale, from functions that take real floats alone."""

import math

import numpy as np
import pytest
import sympy

import sdrekit as sk
from support import Units, assert_close, pendulum_f, random_plant, scipy_gain

# Each function with its derivative, for arguments of about 1.
SHAPES = {
    "saturating": (lambda z: z / (1 + z), lambda z: 1 / (1 + z) ** 2),
    "tanh on a slope": (lambda z: math.tanh(z) + z, lambda z: 2 - math.tanh(z) ** 2),
    "sine on a slope": (lambda z: math.sin(z) + z, lambda z: 1 + math.cos(z)),
    "cancelling": (lambda z: math.exp(z) - 1 + z**3, lambda z: math.exp(z) + 3 * z**2),
    "narrow domain": (lambda z: math.sqrt(1 + z) - 1, lambda z: 0.5 / math.sqrt(1 + z)),
    "NumPy's domain": (lambda z: np.log(1 + z), lambda z: 1 / (1 + z)),
    "bump": (lambda z: z * math.exp(-z * z) + z, lambda z: 1 + (1 - 2 * z * z) * math.exp(-z * z)),
    "clipped": (lambda z: min(1, max(-1, z)) + 0.1 * z, lambda z: 1.1),
    "dead zone": (lambda z: z - min(1, max(-1, z)) + 0.1 * z, lambda z: 0.1),
    "drag": (lambda z: z * abs(z), lambda z: 2 * abs(z)),
    "even": (lambda z: 1 - math.cos(z), math.sin),
}


@pytest.mark.parametrize("width", [1e-10, 1e-7, 1e-5, 1e-4, 1e-2, 1, 1e3, 1e6])
@pytest.mark.parametrize("name", SHAPES)
def test_slopes_at_any_scale(name, width):
    f, slope = SHAPES[name]
    problem = sk.Problem.from_dynamics(lambda x: width * f(float(x[0]) / width), 1, 1, 1, n=1)
    for z in (0, 1e-14):
        assert problem.A([z * width]).item() == pytest.approx(slope(0), abs=1e-7)
    for z in (0.3, 40):
        assert problem.A([z * width]).item() == pytest.approx(f(z) / z, rel=1e-9)
    controller = sk.Controller(problem, setpoint=0.4 * width)
    controller(0.4 * width)
    assert controller.K.item() == pytest.approx(slope(0.4) + math.hypot(slope(0.4), 1), rel=1e-7)


GAP = 1e-4


def actuator(x):
    return [x[1], 0.5 * ((GAP / (GAP - x[0])) ** 2 - 1) - 100 * x[0]]


def actuator_jacobian(x):
    return np.array([[0, 1], [GAP**2 / (GAP - x[0]) ** 3 - 100, 0]])


@pytest.mark.parametrize("source", ["plain", "jacobian", "symbolic"])
@pytest.mark.parametrize("position", [0, 2e-5])
def test_electrostatic_actuator(source, position):
    if source == "symbolic":
        states = sympy.symbols("x v")
        problem = sk.Problem.from_symbolic(actuator(states), [0, 1], 1, 1, states)
    else:
        jacobian = actuator_jacobian if source == "jacobian" else None
        problem = sk.Problem.from_dynamics(actuator, [0, 1], 1, 1, jacobian=jacobian)
    assert problem.A([0, 0])[1, 0] == pytest.approx(9900, rel=1e-8)
    controller, x = sk.Controller(problem, setpoint=[position, 0]), [position, 0]
    assert controller(x) == pytest.approx(-actuator(x)[1])
    gain = scipy_gain(actuator_jacobian(x), np.array([[0], [1]]), np.eye(2), np.eye(1))[1]
    assert pytest.approx(gain, rel=1e-7) == controller.K


def test_setpoint_takes_the_exact_jacobian_where_there_is_one():
    def single_precision_f(x):
        return np.float32(pendulum_f(x))

    def jacobian(x):
        return np.array([[0, 1], [9.81 * np.cos(x[0]), -0.2]])

    problem = sk.Problem.from_dynamics(single_precision_f, [0, 1], 1, 1, jacobian=jacobian)
    controller = sk.Controller(problem, setpoint=[2, 0], tol=1e-13)
    controller([2, 0])
    assert_close(controller.K, sk.care(jacobian([2, 0]), [0, 1], 1, 1).K, 1e-12)


def test_sharp_friction_goes_to_its_own_column():
    def f(x):
        return [
            x[1],
            np.sin(x[0]) - np.tanh(x[1] / 1e-6) + 1e-3 * np.tanh((x[0] - 0.3) * 1e7) + 1e-3,
        ]

    a = sk.Problem.from_dynamics(f, [0, 1], 1, 1).A([0.8, 2.0])
    assert a[1] == pytest.approx([(np.sin(0.8) + 2e-3) / 0.8, -0.5], rel=1e-7)


def coupled_f(x):
    return np.array(
        [x[1] * np.cos(x[0]) + x[0] * x[2], np.exp(x[0] - x[2]) - 1, np.sin(x[0] * x[1])]
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("x", [[0.3, 0.7, -0.2], [1.5, 0, 0], [0, -2, 1e-9]])
def test_mean_jacobian_and_hjb_terms_in_any_units(x, seed):
    states, units = sympy.symbols("a b c"), Units(3, 3, seed)
    a, b, c = states
    f = [b * sympy.cos(a) + a * c, sympy.exp(a - c) - 1, sympy.sin(a * b)]
    exact = sk.Problem.from_symbolic(f, np.eye(3), 1, 1, states)
    problem = units.dynamics(coupled_f, *[np.eye(3)] * 3)
    assert_close(problem.A(units.d * x) * units.d / units.d[:, None], exact.A(x), 1e-7)
    assert_close(
        sk.hjb_residual(problem, units.d * x).phi * units.d, sk.hjb_residual(exact, x).phi, 1e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_hjb_terms_of_python_matrices_in_any_units(seed):
    functions, units, x = random_plant(4, 2, seed), Units(4, 2, seed), np.array([0.5, 0, -0.3, 0.2])
    plain = sk.hjb_residual(sk.Problem(*functions), x, dP=True)
    changed = sk.hjb_residual(units.problem(functions), units.d * x, dP=True)
    assert changed.residual == pytest.approx(plain.residual, rel=1e-6)
    assert_close(np.einsum("ijk,i,j,k->ijk", changed.dP, *[units.d] * 3), plain.dP, 1e-6)


def test_corrected_feedback_about_a_setpoint_is_the_gradient_of_its_value():
    a, b, q, r = random_plant(3, 3)
    problem, target = sk.Problem(a, b, q, r), np.array([0.4, -0.3, 0.2])
    plain, x = sk.Controller(problem, "direct", 1e-13, setpoint=target), np.array([0.9, 0.1, -0.2])

    def value(x):
        plain(x)
        return (x - target) @ plain.P @ (x - target)

    gradient = np.array([value(x + step) - value(x - step) for step in 1e-5 * np.eye(3)]) / 2e-5
    expected = plain(target) - 0.5 * np.linalg.solve(r(x), b(x).T @ gradient)
    assert_close(sk.Controller(problem, setpoint=target, feedback="corrected")(x), expected, 1e-7)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: np.sign(x) + x**3, "kink or a jump"),
        (lambda x: np.abs(x) - 3 * x, "kink or a jump"),
        (lambda x: np.exp(np.float32(x)) - np.float32(1), "too noisy"),
        (np.cbrt, "kink or a jump"),
        (
            lambda x: np.sin(x) * (1 + 1e-4 * np.random.default_rng(x.view(np.uint64)).normal()),
            "too noisy",
        ),
    ],
)
def test_derivative_that_cannot_be_trusted_is_reported(f, words):
    with pytest.warns(RuntimeWarning, match=rf"f\(x\)\[0\] by x\[0\] cannot be trusted.*{words}"):
        sk.Problem.from_dynamics(f, 1, 1, 1, n=1).A([0])


def test_hjb_terms_on_a_kink_of_the_slope():
    problem = sk.Problem.from_dynamics(lambda x: [x[1], x[0] - x[1] * abs(x[1])], [0, 1], 1, 1)
    written = sk.Problem(lambda x: [[0, 1], [1, -abs(x[1])]], [0, 1], 1, 1)
    assert_close(*(sk.hjb_residual(p, [1, 0.3]).phi for p in (problem, written)), 1e-7)
    for p in (problem, written):
        with pytest.warns(RuntimeWarning, match=r"by x\[1\] cannot be trusted.*kink"):
            sk.hjb_residual(p, [1, 0])


@pytest.mark.parametrize("width", [1e-6, 1, 1e6])
def test_removable_singularity_in_any_units(width):
    x = sympy.Symbol("x")
    problem = sk.Problem.from_symbolic([width**2 * (1 - sympy.cos(x / width)) / x], 1, 1, 1, [x])
    for z in (0, 1e-7, 1e-5, 0.1):
        assert problem.A([z * width]).item() == pytest.approx(0.5 * np.sinc(z / 2 / np.pi) ** 2)


def test_coulomb_friction_goes_to_its_own_column():
    problem = sk.Problem.from_dynamics(lambda x: [x[1], np.sin(x[0]) - np.sign(x[1])], [0, 1], 1, 1)
    assert problem.A([0.8, -0.25])[1] == pytest.approx([np.sin(0.8) / 0.8, -4], rel=1e-9)
