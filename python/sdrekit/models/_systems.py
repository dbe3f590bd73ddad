"""Plants with a few states."""

import math

import numpy as np

from .._plants.matrix_sum import MatrixSum
from .._plants.problem import Problem
from ._parameters import one_or_two
from ._scenario import Array, Scenario

_CART_MASS, _BOB_MASS, _POLE_LENGTH, _GRAVITY = 1.0, 0.1, 0.5, 9.81


def van_der_pol(form: int = 1) -> Scenario:
    """The Van der Pol oscillator ẍ = −x − ½(1 − x²)ẋ + xu, whose optimal cost is ‖x‖².

    Args:
        form: 1 is the optimal semilinear form, with P = I; 2 is the paper's other one.
    """
    terms = [({0: 2}, [[0, 0], [0, 0.5]])]
    if one_or_two("form", form) == 2:
        terms += [({1: 1}, [[-1, 0], [0, 0]]), ({0: 1}, [[0, 1], [0, 0]])]
    problem = Problem(
        A=MatrixSum([[0, 1], [-1, -0.5]], terms),
        B=MatrixSum([0, 0], [({0: 1}, [0, 1])]),
        Q=np.diag([0, 1]),
        R=1,
    )
    return Scenario(problem, np.array([-0.5, 0.5]), t_final=60.0, dt=0.01)


def _cart_pole_a(x: Array) -> Array:
    angle, spin = x[1], x[3]
    sin, cos = math.sin(angle), math.cos(angle)
    gravity = _GRAVITY * np.sinc(angle / np.pi)
    mass = _CART_MASS + _BOB_MASS * sin**2
    swing = _BOB_MASS * spin * sin / mass
    return np.array(
        [
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            [0, -_BOB_MASS * gravity * cos / mass, 0, _POLE_LENGTH * swing],
            [0, (_CART_MASS + _BOB_MASS) * gravity / (_POLE_LENGTH * mass), 0, -swing * cos],
        ]
    )


def _cart_pole_b(x: Array) -> Array:
    mass = _CART_MASS + _BOB_MASS * math.sin(x[1]) ** 2
    return np.array([0, 0, 1 / mass, -math.cos(x[1]) / (_POLE_LENGTH * mass)])


def cart_pole() -> Scenario:
    """An inverted pendulum on a cart: position, angle from upright, and their rates.

    The cart has 1 kg, and the bob 0.1 kg on a light pole of 0.5 m. The input is a force.
    """
    problem = Problem(_cart_pole_a, _cart_pole_b, Q=np.eye(4), R=1, m=1, native=True)
    return Scenario(problem, np.array([0, math.radians(40), 0, 0]), t_final=10.0, dt=0.01)


def f8() -> Scenario:
    """The F-8 aircraft near stall: angle of attack, pitch angle and pitch rate.

    This is the control-affine part of Garrard and Jordan's model. The input is the tail deflection.
    """
    terms = [
        (0, -0.877, {0: 1}),
        (0, 1.0, {2: 1}),
        (0, 0.47, {0: 2}),
        (0, -0.088, {0: 1, 2: 1}),
        (0, -0.019, {1: 2}),
        (0, 3.846, {0: 3}),
        (0, -1.0, {0: 2, 2: 1}),
        (1, 1.0, {2: 1}),
        (2, -4.208, {0: 1}),
        (2, -0.396, {2: 1}),
        (2, -0.47, {0: 2}),
        (2, -3.564, {0: 3}),
    ]
    b = MatrixSum([-0.215, 0, -20.967], [({0: 2}, [0.28, 0, 6.265])])
    problem = Problem.from_polynomial(terms, b, Q=0.25, R=1)
    return Scenario(problem, np.array([math.radians(25), 0, 0]), t_final=12.0, dt=0.01)


def lorenz() -> Scenario:
    """The Lorenz system with σ = 10, ρ = 2 and β = 8/3, controlled through its second state."""
    a = MatrixSum(
        [[-10, 10, 0], [2, -1, 0], [0, 0, -8 / 3]],
        [({2: 1}, [[0, 0, 0], [-1, 0, 0], [0, 0, 0]]), ({1: 1}, [[0, 0, 0], [0, 0, 0], [1, 0, 0]])],
    )
    problem = Problem(a, B=[0, 1, 0], Q=1, R=0.001)
    return Scenario(problem, np.array([-1.0, -1.0, -1.0]), t_final=3.0, dt=0.002)


def satellite() -> Scenario:
    """A rigid satellite's attitude: three Rodrigues parameters ρ and three body rates ω.

    ρ̇ = ½(ω + ρ × ω + ρρᵀω) and Jω̇ = Jω × ω + u, with J = diag(10, 15, 20) kg m².
    """
    inertia = np.array([10.0, 15.0, 20.0])
    terms = []
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        terms += [(i, 0.5, {3 + i: 1}), (i, 0.5, {j: 1, 3 + k: 1}), (i, -0.5, {k: 1, 3 + j: 1})]
        terms += [(i, 0.5, {i: 2, 3 + i: 1}), *((i, 0.5, {i: 1, o: 1, 3 + o: 1}) for o in (j, k))]
        terms.append((3 + i, (inertia[j] - inertia[k]) / inertia[i], {3 + j: 1, 3 + k: 1}))
    b = np.vstack([np.zeros((3, 3)), np.diag(1 / inertia)])
    problem = Problem.from_polynomial(terms, b, Q=10, R=1)
    return Scenario(problem, np.array([0.6, -0.4, 0.5, 0.1, -0.2, 0.15]), t_final=40.0, dt=0.05)
