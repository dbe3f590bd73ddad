"""Manipulators, the secant form, large and guarded SymPy models, time and parameters."""

import pickle

import control
import numpy as np
import pytest
import sympy

import sdrekit as sk
from support import Units, assert_close, mean_jacobian, scipy_control

a, w, time, mass = sympy.symbols("a w t mass")


def mass_matrix(q, lib=np):
    return [[3 + 2 * lib.cos(q[1]), 1 + lib.cos(q[1])], [1 + lib.cos(q[1]), 1]]


def coriolis(q, dq, lib=np):
    return lib.sin(q[1]) * np.array([[-dq[1], -dq[0] - dq[1]], [dq[0], 0]])


def gravity(q, lib=np):
    return [20 * lib.cos(q[0]) + 9 * lib.cos(q[0] + q[1]), 9 * lib.cos(q[0] + q[1])]


def arm_f(x):
    forces = coriolis(x[:2], x[2:]) @ x[2:] + gravity(x[:2])
    return np.concatenate([x[2:], -np.linalg.solve(mass_matrix(x[:2]), forces)])


def arm_b(x):
    return np.vstack([np.zeros((2, 2)), np.linalg.inv(mass_matrix(x[:2]))])


def symbolic_arm():
    x = sympy.symbols("q0:2 v0:2")
    m, v = sympy.Matrix(mass_matrix(x[:2], sympy)), sympy.Matrix(x[2:])
    forces = sympy.Matrix(coriolis(x[:2], x[2:], sympy)) * v + sympy.Matrix(gravity(x[:2], sympy))
    b = sympy.zeros(2).col_join(m.LUsolve(sympy.eye(2)))
    return sk.Problem.from_symbolic(v.col_join(m.LUsolve(-forces)), b, 1, 1, x)


def arm_system():
    system = control.nlsys(
        lambda t, x, u, params: arm_f(x) + arm_b(x) @ u, None, states=4, inputs=2
    )
    return sk.Problem.from_control(system, 1, 1, native=True)


ARMS = {
    "native": lambda: sk.Problem.from_manipulator(
        mass_matrix, coriolis, gravity, np.eye(4), 1, native=True
    ),
    "default": lambda: sk.Problem.from_manipulator(mass_matrix, coriolis, gravity, 1, 1),
    "Python": lambda: sk.Problem.from_manipulator(
        mass_matrix, coriolis, gravity, 1, 1, native=False
    ),
    "dynamics": lambda: sk.Problem.from_dynamics(arm_f, arm_b, 1, 1),
    "symbolic": symbolic_arm,
    "python-control": arm_system,
}


@pytest.mark.parametrize("source", ARMS)
@pytest.mark.parametrize("target", [None, [0.7, -1.1, 0, 0]])
def test_arm_under_gravity(source, target):
    controller = pickle.loads(pickle.dumps(sk.Controller(ARMS[source](), setpoint=target)))
    base = np.zeros(4) if target is None else np.array(target)
    held = np.array(gravity(base[:2]))
    for x in (base, base + 1e-12, np.array([0.2, 0.5, -1, 0.4]), np.array([-2.0, 2.5, 0, 0])):
        expected = scipy_control(arm_f, arm_b, np.eye(4), np.eye(2), x, base, held)
        assert_close(controller(x), expected, 1e-7)


@pytest.mark.parametrize("metre", [1, 1e-4])
def test_mass_matrix_that_is_singular_at_the_origin(metre):
    """A load on a rope that winds, whose lever on the rope's length is 1 only to round-off."""

    def lever(q):
        return np.array([[np.sin(q[1]), q[0] * np.cos(q[1])], [-np.cos(q[1]), q[0] * np.sin(q[1])]])

    def b(x):
        return np.vstack([np.zeros((2, 2)), np.linalg.inv(lever(x).T @ lever(x))])

    def f(x):
        forces = np.array([x[0] * x[3] ** 2, -2 * x[0] * x[2] * x[3]]) - 9.81 * lever(x)[1]
        return np.concatenate([x[2:], b(x)[2:] @ forces])

    d, goal = np.array([metre, 1, metre, 1]), np.array([4.0, 0, 0, 0])
    problem = sk.Problem.from_dynamics(
        lambda z: d * f(z / d), lambda z: d[:, None] * b(z / d), np.diag(d**-2.0), 1, native=True
    )
    controller = sk.Controller(problem, setpoint=d * goal)
    for x in goal + np.outer([1, 1e-3, 1e-6], [2, 0.5, -1, 0.3]):
        expected = scipy_control(f, b, np.eye(4), np.eye(2), x, goal, np.array([-9.81, 0]))
        assert controller(d * x) == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_underactuated_and_constant_terms():
    cart = sk.Problem.from_manipulator(
        lambda q: [[1.1, 0.05 * np.cos(q[1])], [np.cos(q[1]), 0.5]],
        lambda q, dq: [[0, -0.05 * dq[1] * np.sin(q[1])], [0, 0]],
        lambda q: [0, -9.81 * np.sin(q[1])],
        Q=1,
        R=1,
        B=[1, 0],
    )
    written, x = sk.models.cart_pole().problem, np.array([0.1, 0.6, -0.3, 0.8])
    assert (cart.n, cart.m) == (4, 1)
    assert_close(cart.A(x) @ x, written.A(x) @ x, 1e-13)
    assert_close(cart.B(x).ravel(), written.B(x), 1e-13)
    lift = sk.Problem.from_manipulator(2, 0.5, 19.62, 1, 1)
    assert sk.Controller(lift, setpoint=[3, 0])([3, 0]) == pytest.approx(19.62)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            (mass_matrix, lambda q, dq: dq, gravity, np.eye(4), 1),
            r"C\(q, dq\) must have shape \(2, 2\)",
        ),
        ((mass_matrix, lambda q: 0, gravity, 1, 1), "C must be a function of q and dq"),
        ((mass_matrix, coriolis, gravity, np.eye(3), 1), "must be even"),
        ((np.ones((2, 2)), 0, 0, 1, 1), "M must be invertible"),
        ((lambda q: np.ones((2, 2)), 0, 0, 1, 1), "M.* must be invertible"),
        ((np.eye(2), 0, [1, 2, 3], 1, 1), "g must have length 2"),
    ],
)
def test_bad_manipulator(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sk.Controller(sk.Problem.from_manipulator(*arguments))(np.ones(4))


def coupled_f(x):
    return np.array(
        [x[1] * np.cos(x[0]) + x[0] * x[2], np.exp(x[0] - x[2]) - 1, np.sin(x[0] * x[1])]
    )


@pytest.mark.parametrize("native", [None, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("x", [[0.3, 0.7, -0.2], [1.5, 0, 0], [1e-13, -2, 1e-9], [0, 0, 0]])
def test_secant_form_in_any_units(x, seed, native):
    d, x = Units(3, 3, seed).d, np.array(x, float)
    problem = sk.Problem.from_dynamics(
        lambda z: d * coupled_f(z / d), np.eye(3), 1, 1, form="secant", native=native
    )
    corners = np.tril(np.ones((4, 3)), -1) * x
    expected = np.column_stack(
        [mean_jacobian(coupled_f, *corners[j : j + 2])[:, j] for j in range(3)]
    )
    found = problem.A(d * x) * d / d[:, None]
    assert found == pytest.approx(expected, abs=1e-8)
    assert found @ x == pytest.approx(coupled_f(x), rel=1e-14, abs=1e-14)


def test_secant_form_takes_one_call_more_than_the_states():
    calls = []
    problem = sk.Problem.from_dynamics(
        lambda x: calls.append(1) or coupled_f(x), np.eye(3), 1, 1, form="secant"
    )
    for evaluate in (problem.A, sk.Controller(problem)):
        calls.clear()
        evaluate([0.3, 0.7, -0.2])
        assert len(calls) == 4
    with pytest.raises(ValueError, match="form must be one of"):
        sk.Problem.from_dynamics(coupled_f, np.eye(3), 1, 1, form="chord")


@pytest.mark.parametrize(
    ("term", "x", "row"),
    [
        (sympy.Piecewise((w * sympy.sqrt(a), a > 0), (0, True)), [-1, 2], [0, 0]),
        (sympy.Piecewise((w * sympy.sqrt(a), a > 0), (0, True)), [4, 3], [0.5, 4 / 3]),
        (1 / (1 + sympy.exp(-1000 * w)) - sympy.S.Half, [0, -1], [0, 0.5]),
        (sympy.sinc(a) * a, [2, 0], [np.sin(2) / 2, 0]),
        (sympy.sinc(a) * a, [0, 0], [1, 0]),
        (sympy.sign(w) + sympy.Max(a, -1), [-4, 0.5], [0.25, 2]),
    ],
)
def test_guarded_and_sharp_expressions(term, x, row):
    problem = sk.Problem.from_symbolic([w, term], [0, 1], 1, 1, [a, w])
    assert "native" in repr(problem)
    assert problem.A(x)[1] == pytest.approx(row, rel=1e-8, abs=1e-12)


def test_expression_whose_tree_could_never_be_walked():
    def nested(sin, value):
        for _ in range(80):
            value = 0.5 * sin(value) + 0.4 * value
        return value

    problem = sk.Problem.from_symbolic(
        [nested(lambda v: sympy.sin(v, evaluate=False), a)], 1, 1, 1, [a]
    )
    assert problem.A([0.7]).item() == pytest.approx(nested(np.sin, 0.7) / 0.7, rel=1e-12)


def test_pole_at_the_origin_and_a_function_with_no_graph():
    levitation = sk.Problem.from_symbolic([w, 9.81], [0, -1e-4 / a**2], 1, 1, [a, w])
    assert sk.Controller(levitation, setpoint=[0.01, 0])([0.01, 0]) == pytest.approx(9.81)
    assert levitation.paths["B"] == "native"
    arguments = [sympy.besselj(1, a)], 1, 1, 1, [a]
    assert sk.Problem.from_symbolic(*arguments).A([0]).item() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="besselj has no graph"):
        sk.Problem.from_symbolic(*arguments, native=True)


def varying_f(x, t, mass):
    return [x[1], (2 + np.sin(t)) * np.sin(x[0]) / mass]


def varying_b(x, *, mass=99):
    return [0, 1 / mass]


def varying_a(x, mass, t):
    return [[0, 1], [(2 + np.sin(t)) * np.sinc(x[0] / np.pi) / mass, 0]]


def varying(source, **options):
    options["parameters"] = {"mass": 1.2, "unused": [1, 2]}
    if source == "symbolic":
        rates = [w, (2 + sympy.sin(time)) * sympy.sin(a) / mass]
        return sk.Problem.from_symbolic(rates, [0, 1 / mass], 1, 1, [a, w], time=time, **options)
    if source == "manipulator":
        parts = lambda q, mass: mass, 0, lambda q, t: -(2 + np.sin(t)) * np.sin(q)
        return sk.Problem.from_manipulator(*parts, 1, 1, **options)
    if source == "sum":
        term = lambda x, t, mass: varying_a(x, mass, t)[1][0], [[0, 0], [1, 0]]
        return sk.Problem(sk.MatrixSum([[0, 1], [0, 0]], [term]), varying_b, 1, 1, **options)
    build = sk.Problem if source == "matrix" else sk.Problem.from_dynamics
    return build(varying_a if source == "matrix" else varying_f, varying_b, 1, 1, **options)


def frozen_control(x, t, mass):
    return -sk.care(varying_a(x, mass, t), varying_b(x, mass=mass), 1, 1).K @ x


@pytest.mark.parametrize("native", [None, True, False])
@pytest.mark.parametrize("source", ["matrix", "sum", "dynamics", "manipulator", "symbolic"])
def test_time_and_parameters_on_every_path(source, native):
    problem, x = varying(source, native=native), np.array([0.8, -0.3])
    controller = sk.Controller(problem)
    assert_close(controller(x, 0.4), frozen_control(x, 0.4, 1.2), 1e-7)
    controller.set_parameters(mass=1.4)
    assert_close(controller(x, 2.0), frozen_control(x, 2.0, 1.4), 1e-7)
    assert (controller.stats.cold_solves, problem.parameters["mass"]) == (1, 1.2)
    with pytest.raises(TypeError, match="needs the time"):
        controller(x)

    run = sk.simulate(problem, x, 1, 0.05, parameters={"mass": lambda t: 1 + t})
    assert_close(
        run.u, [frozen_control(z, t, 1 + t) for t, z in zip(run.t, run.x, strict=True)], 1e-7
    )

    def world(t, x, u, mass):
        return np.add(varying_f(x, t, mass), [0, u[0] / mass])

    assert_close(
        sk.simulate(problem, x, 1, 0.05, parameters={"mass": lambda t: 1 + t}, plant=world).x,
        run.x,
        1e-9,
    )
    written = sk.simulate(
        problem,
        x,
        1,
        0.05,
        parameters={"mass": lambda t: 1 + t},
        plant=lambda t, x, u: world(t, x, u, 1 + t),
    )
    assert_close(written.x, run.x, 1e-9)


def test_parameter_of_the_true_plant_alone():
    model = sk.Problem(-1, 1, 1, 1)
    world = sk.Problem.from_dynamics(
        lambda x, wind: wind.sum() - x, 0, 1, 1, n=1, parameters={"wind": [0, 0]}
    )
    run = sk.simulate(model, 0, 1, 0.01, plant=world, parameters={"wind": lambda t: [t, 1]})
    assert run.x[:, 0] == pytest.approx(run.t)


def test_parameter_in_a_constant_matrix_and_in_offline_online():
    problem = sk.Problem.from_symbolic([w, a], [0, 1 / mass], 1, mass, [a, w], parameters={mass: 2})
    assert problem.B.tolist() == [[0], [0.5]]
    controller = sk.Controller(problem, "offline-online")
    controller([1, 0])
    controller.set_parameters(mass=4)
    controller = pickle.loads(pickle.dumps(controller))
    assert_close(controller([1, 0]), -sk.care([[0, 1], [1, 0]], [0, 0.25], 1, 4).K[:, 0], 1e-9)
    other = sk.Problem(problem.A, [0, 1], 1, 1)
    assert_close(
        sk.Controller(other)([1, 0]), -sk.care([[0, 1], [1, 0]], [0, 1], 1, 1).K[:, 0], 1e-9
    )


def test_parameters_of_a_python_control_system():
    system = control.nlsys(
        lambda t, x, u, p: p["k"] * x + u, None, states=1, inputs=1, params={"k": 1}
    )
    controller = sk.Controller(sk.Problem.from_control(system, 1, 1, parameters={"k": 2}))
    for k in (2, 5):
        controller.set_parameters(k=k)
        assert controller(1) == pytest.approx(-k - np.hypot(k, 1))


def test_default_argument_keeps_its_meaning():
    assert sk.Controller(sk.Problem(lambda x, t=3: t, 1, 1, 1))(1) == pytest.approx(-3 - 10**0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: c.set_parameters(mas=1), "no parameter 'mas'; it has mass, unused"),
        (lambda c: c.set_parameters(mass=np.nan), "mass must be finite"),
        (lambda c: c.set_parameters(unused=1), r"unused must have shape \(2,\)"),
        (
            lambda c: sk.simulate(varying("matrix"), [0, 0], 1, 1, parameters={"g": 1}),
            "no parameter 'g'",
        ),
        (lambda c: sk.hjb_residual(varying("dynamics"), [1, 0]), "must not depend on t"),
        (lambda c: sk.error_bound(varying("symbolic"), [1, 0], 1), "must not depend on t"),
        (lambda c: varying("symbolic", state_names=["a"]), "one name for each of the 2 states"),
        (lambda c: varying("matrix", state_names=["a", "a"]), "distinct"),
    ],
)
def test_bad_use(call, words):
    with pytest.raises(ValueError, match=words):
        call(sk.Controller(varying("matrix")))
