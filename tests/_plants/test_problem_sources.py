"""Problems from plain, symbolic, polynomial and compiled dynamics."""

import ctypes
import pickle

import numba
import numpy as np
import pytest
import scipy
import sympy

import sdrekit as sk
from support import assert_close, pendulum, pendulum_f, spring

x0, x1, g = sympy.symbols("x0 x1 g")
WEIGHTS = {"B": [0, 1], "Q": np.diag([10.0, 1.0]), "R": 1}
DOUBLES = ctypes.POINTER(ctypes.c_double)
SIGNATURE = "void(CPointer(float64), CPointer(float64))"


def symbolic_pendulum():
    f = [x1, g * sympy.sin(x0) - 0.2 * x1]
    return sk.Problem.from_symbolic(f, states=[x0, x1], parameters={g: 9.81}, **WEIGHTS)


def compiled_pendulum():
    @numba.cfunc(SIGNATURE)
    def f(x, out):
        out[0], out[1] = x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]

    return sk.Problem.from_dynamics(f, **WEIGHTS)


PENDULUMS = {
    "plain": lambda: sk.Problem.from_dynamics(pendulum_f, **WEIGHTS),
    "jacobian": lambda: sk.Problem.from_dynamics(
        pendulum_f, jacobian=lambda x: [[0, 1], [9.81 * np.cos(x[0]), -0.2]], **WEIGHTS
    ),
    "symbolic": symbolic_pendulum,
    "compiled": compiled_pendulum,
}


@pytest.mark.parametrize("source", PENDULUMS)
def test_pendulum_follows_the_hand_written_form(source):
    problem = PENDULUMS[source]()
    ours, written = (sk.simulate(p, [3, 0], 3, 0.02).x for p in (problem, pendulum()))
    assert np.abs(ours - written).max() < 1e-6
    assert_close(*(sk.hjb_residual(p, [1, 0.5]).phi for p in (problem, pendulum())), 1e-7)


def coupled_f(x):
    return np.array(
        [x[1] * np.cos(x[0]) + x[0] * x[1], np.exp(x[0] - x[1]) - 1 + np.tanh(5 * x[1])]
    )


STATES = [[0, 0], [1.5, 0], [0, -2], [1e-9, 0], [1e-300, 1e-300], [0.3, 0.7], [-4, 3]]


@pytest.mark.parametrize("x", STATES)
def test_factorisation_is_exact_everywhere(x):
    problem = sk.Problem.from_dynamics(coupled_f, **WEIGHTS)
    assert problem.A(x) @ x == pytest.approx(coupled_f(x), rel=1e-14, abs=1e-14)
    if np.abs(x).max() < 1e-8:
        assert_close(problem.A(x), [[0, 1], [1, 4]], 1e-8)


def test_readable_symbolic_form_is_the_one_in_use():
    f = [x1 * sympy.cos(x0) + x0 * x1, sympy.exp(x0) - 1 + x1**3]
    problem = sk.Problem.from_symbolic(f, states=[x0, x1], **WEIGHTS)
    for x in ([0.3, 0.7], [0, 1]):
        readable = problem.symbolic_A.subs({x0: x[0], x1: x[1]}).evalf()
        assert_close(problem.A(x), np.array(readable, float), 1e-10)


def test_removable_singularities_take_their_limits():
    sinc = sympy.sin(x0) / x0
    f = [x1 * sinc, (1 - sympy.cos(x0)) / x0]
    problem = sk.Problem.from_symbolic(f, [0, sinc], 1, 1, [x0, x1])
    for x in ([0, 0], [1e-12, 0], [1e-7, 1e-7]):
        assert_close(problem.A(x), [[0, 1], [0.5, 0]], 1e-6)
        assert_close(problem.B(x), [[0], [1]], 1e-12)
    assert np.abs(sk.simulate(problem, [0, 0.5], 15, 0.1).x[-1]).max() < 1e-3


def test_polynomial_symbolic_model_is_native():
    f = [x1, g * x0**3]
    problem = sk.Problem.from_symbolic(f, [0, 1], 0.5, 0.5, [x0, x1], parameters={"g": 1})
    assert "native" in repr(problem)
    assert problem.symbolic_A == sympy.Matrix([[0, 1], [x0**2, 0]])
    assert_close(*(sk.simulate(p, [1, 0], 2, 0.1).x for p in (problem, spring())), 1e-12)


def test_symbolic_weights_have_exact_derivatives():
    symbolic = sk.Problem.from_symbolic(
        [x1, x0**3], [0, 2 + sympy.cos(x0)], sympy.diag(1 + x1**2, 1), sympy.exp(x0), [x0, x1]
    )
    written = sk.Problem(
        spring().A, lambda x: [0, 2 + np.cos(x[0])], lambda x: np.diag([1 + x[1] ** 2, 1]),
        lambda x: np.exp(x[0]),
    )  # fmt: skip
    assert_close(*(sk.hjb_residual(p, [0.4, 0.9]).phi for p in (symbolic, written)), 1e-8)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sk.Problem.from_dynamics(np.cos, **WEIGHTS),
        lambda: sk.Problem.from_symbolic([x1 + 1, x0], states=[x0, x1], **WEIGHTS),
        lambda: sk.Problem.from_symbolic([sympy.cos(x0), x1], states=[x0, x1], **WEIGHTS),
        lambda: sk.Problem.from_polynomial([(0, 1.0, {})], **WEIGHTS),
    ],
)
def test_origin_that_no_input_holds_points_to_setpoints(build):
    with pytest.raises(ValueError, match=r"f\(0\) must be 0.*setpoint="):
        sk.Controller(build())([0.1, 0])


@pytest.mark.parametrize(
    ("f", "states", "words"),
    [
        ([x1, g * x0], [x0, x1], "neither states nor in parameters: g"),
        ([x1], [x0, x1], "one expression for each"),
        ([x1, x0], [x0, x0], "distinct"),
        (["x1", "x0"], [x0, x1], "SymPy expressions"),
    ],
)
def test_bad_symbolic_model(f, states, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sk.Problem.from_symbolic(f, states=states, **WEIGHTS)


def test_polynomial_form_is_the_mean_jacobian():
    terms = [(0, 1.0, {1: 1}), (0, 2.0, {0: 2, 1: 1}), (1, -3.0, {0: 1, 1: 3})]
    plain = sk.Problem.from_dynamics(
        lambda x: [x[1] + 2 * x[0] ** 2 * x[1], -3 * x[0] * x[1] ** 3], **WEIGHTS
    )
    assert_close(
        sk.Problem.from_polynomial(terms, **WEIGHTS).A([0.7, -2]), plain.A([0.7, -2]), 1e-10
    )


def write_spring(x, out):
    out[0], out[1], out[2], out[3] = 0.0, 1.0, x[0] ** 2, 0.0


def write_square(x, out):
    out[0] = x[0] ** 2


def test_every_kind_of_callback_gives_the_same_loop():
    pointer = ctypes.CFUNCTYPE(None, DOUBLES, DOUBLES)(write_spring)
    factors = [{0: 2}, lambda x: x[0] ** 2, numba.cfunc(SIGNATURE)(write_square)]
    forms = [numba.cfunc(SIGNATURE)(write_spring), pointer, scipy.LowLevelCallable(pointer)]
    forms += [sk.MatrixSum([[0, 1], [0, 0]], [(f, [[0, 0], [1, 0]])]) for f in factors]
    expected = sk.simulate(spring(), [1, 0], 1, 0.1, feedback="corrected").x
    for form in forms:
        run = sk.simulate(sk.Problem(form, [0, 1], 0.5, 0.5), [1, 0], 1, 0.1, feedback="corrected")
        assert_close(run.x, expected, 1e-9)


def test_bad_callbacks():
    with pytest.raises(TypeError, match="C signature"):
        sk.Problem(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), **WEIGHTS)
    partial = ctypes.CFUNCTYPE(None, DOUBLES, DOUBLES)(write_square)
    with pytest.raises(ValueError, match="must write every entry"):
        sk.Controller(sk.Problem(partial, **WEIGHTS))([1, 0])
    with pytest.raises(ValueError, match="n= and m="):
        sk.Problem(partial, partial, 1, 1)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(sk.Problem(partial, **WEIGHTS))


def test_monomial_of_a_state_that_does_not_exist():
    with pytest.raises(ValueError, match=r"uses x\[2\], but x has length 2"):
        sk.Controller(sk.Problem(sk.MatrixSum(np.eye(2), [({2: 1}, np.eye(2))]), **WEIGHTS))


@pytest.mark.parametrize("build", [pendulum, PENDULUMS["plain"], symbolic_pendulum])
def test_problems_pickle(build):
    problem = build()
    twin = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(sk.Controller(twin)([1, 2]), sk.Controller(problem)([1, 2]))


def test_problem_keeps_its_own_matrices():
    a = np.array([[0.0]])
    problem = sk.Problem(a, 1, 1, 1)
    a[0, 0] = 100
    assert sk.Controller(problem)(1) == pytest.approx(-1)
