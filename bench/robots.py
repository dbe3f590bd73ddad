"""Five robots, each as NumPy functions and, derived apart from those, as SymPy expressions."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

import sdrekit as sk
from sdrekit.models import _robots as built_in

G = 9.81


@dataclasses.dataclass
class Robot:
    f: Callable[..., Any]
    B: Callable[..., Any]
    manipulator: dict[str, Any] | None
    symbolic: Callable[[], tuple[Any, Any, Any]]
    """Gives f, B and the states."""
    Q: Any
    R: Any
    x0: Any
    options: dict[str, Any]


def mechanism(M, C, g, B, *rest):
    """With f and B(x) as a user would write them from the same terms."""
    joints = len(B)

    def f(x):
        q, dq = x[:joints], x[joints:]
        return np.concatenate([dq, -np.linalg.solve(M(q), C(q, dq) @ dq + g(q))])

    def b(x):
        return np.vstack([np.zeros(B.shape), np.linalg.solve(M(x[:joints]), B)])

    return Robot(f, b, {"M": M, "C": C, "g": g, "B": B}, *rest)


class Lagrangian:
    """Collects masses and inertias, and solves Lagrange's equations with `LUsolve`."""

    def __init__(self, joints):
        self.q, self.v = (sympy.Matrix(sympy.symbols(f"{name}:{joints}")) for name in "qv")
        self.energy = sympy.S.Zero

    def add_inertia(self, inertia, *coordinates):
        rates = sympy.Matrix(coordinates).jacobian(self.q) * self.v
        self.energy += inertia * rates.dot(rates) / 2

    def add_mass(self, mass, *position):
        """The last coordinate points up."""
        self.add_inertia(mass, *position)
        self.energy -= mass * G * position[-1]

    def equations(self, actuation, friction=0.0):
        energy, b = sympy.Matrix([self.energy]), sympy.Matrix(actuation)
        momentum = energy.jacobian(self.v).T
        mass = momentum.jacobian(self.v)
        force = energy.jacobian(self.q).T - momentum.jacobian(self.q) * self.v - friction * self.v
        f, states = self.v.col_join(mass.LUsolve(force)), [*self.q, *self.v]
        return f, sympy.zeros(*b.shape).col_join(mass.LUsolve(b)), states


def settings_of(scenario):
    return scenario.problem.Q, scenario.problem.R, scenario.x0, dict(scenario.options)


def symbolic_quadrotor():
    x = sympy.symbols("x:12")
    (roll, pitch, yaw), velocity, spin = x[3:6], sympy.Matrix(x[6:9]), sympy.Matrix(x[9:])
    tilt = sympy.rot_axis2(-pitch) * sympy.rot_axis1(-roll)
    inertia, axes = sympy.diag(7.5e-3, 7.5e-3, 1.3e-2), sympy.eye(3)
    to_spin = sympy.Matrix.hstack(axes[:, 0], tilt.T[:, 1], tilt.T[:, 2])
    f = sympy.Matrix.vstack(
        velocity,
        to_spin.LUsolve(spin),
        -G * axes[:, 2] - 0.25 / 0.8 * velocity,
        -inertia.LUsolve(spin.cross(inertia * spin)),
    )
    thrust = (sympy.rot_axis3(-yaw) * tilt)[:, 2] * sympy.ones(1, 4) / 0.8
    torque = sympy.diag(0.17, 0.17, 0.016) * sympy.Matrix(
        [[0, 1, 0, -1], [-1, 0, 1, 0], [1, -1, 1, -1]]
    )
    return f, sympy.Matrix.vstack(sympy.zeros(6, 4), thrust, inertia.LUsolve(torque)), x


def quadrotor():
    q, r, x0, options = settings_of(sk.models.quadrotor())
    options |= {"trajectory": lambda t: built_in._figure_of_eight(t, 0.8), "angles": [5]}
    f, b = lambda x: built_in._quadrotor_f(x, 0.8), lambda x: built_in._quadrotor_b(x, 0.8)
    return Robot(f, b, None, symbolic_quadrotor, q, r, x0, options)


def symbolic_arm():
    model, joint, angle = Lagrangian(3), sympy.zeros(2, 1), 0
    for turn, length, mass in zip(model.q, (0.5, 0.4, 0.25), (4.0, 2.5, 1.0), strict=True):
        angle += turn
        link = length * sympy.Matrix([sympy.cos(angle), sympy.sin(angle)])
        model.add_mass(mass, *(joint + link / 2))
        model.add_inertia(mass * length**2 / 12, angle)
        joint += link
    model.add_mass(0.5, *joint)
    return model.equations(np.eye(3), friction=0.1)


def arm():
    return mechanism(
        lambda q: built_in._arm_mass(q, 0.5),
        lambda q, dq: built_in._arm_coriolis(q, dq, 0.5),
        lambda q: built_in._arm_gravity(q, 0.5),
        np.eye(3),
        symbolic_arm,
        *settings_of(sk.models.arm()),
    )


def symbolic_double_pendulum():
    model = Lagrangian(3)
    place = sympy.Matrix([model.q[0], 0])
    model.add_mass(1.5, *place)
    for angle, length, mass in zip(model.q[1:], (0.5, 0.75), (0.5, 0.75), strict=True):
        place += length * sympy.Matrix([sympy.sin(angle), sympy.cos(angle)])
        model.add_mass(mass, *place)
    return model.equations([1, 0, 0])


def double_pendulum():
    q, r, x0, _ = settings_of(sk.models.double_pendulum())
    terms = built_in._pendulum_mass, built_in._pendulum_coriolis, built_in._pendulum_gravity
    return mechanism(*terms, np.eye(3, 1), symbolic_double_pendulum, q, r, x0, {"angles": [1, 2]})


def furuta_pendulum():
    """A bob of 24 g on a pole of 65 mm, at the end of a turning arm of 85 mm."""
    hub, reach, pole, bob = 2.3e-4, 0.085, 0.065, 0.024

    def M(q):
        lean = bob * reach * pole * np.cos(q[1])
        turn = hub + bob * (reach**2 + (pole * np.sin(q[1])) ** 2)
        return np.array([[turn, lean], [lean, bob * pole**2]])

    def C(q, dq):
        whirl = bob * pole**2 * np.sin(q[1]) * np.cos(q[1]) * dq[0]
        return np.array([[0, 2 * whirl - bob * reach * pole * np.sin(q[1]) * dq[1]], [-whirl, 0]])

    def g(q):
        return np.array([0, -bob * G * pole * np.sin(q[1])])

    def symbolic():
        model = Lagrangian(2)
        turn, lean = model.q
        place = sympy.Matrix([reach, pole * sympy.sin(lean), pole * sympy.cos(lean)])
        model.add_inertia(hub, turn)
        model.add_mass(bob, *(sympy.rot_axis3(-turn) * place))
        return model.equations([1, 0])

    weights = np.diag([1, 10, 0.02, 0.02]), np.array([[500.0]])
    return mechanism(M, C, g, np.eye(2, 1), symbolic, *weights, [0.5, 0.5, 0, 0], {})


def crane():
    """A bridge and a trolley that carry 2 t on a rope, which winds and swings both ways."""
    moving, load = np.diag([9000.0, 1500.0, 400.0, 0.0, 0.0]), 2000.0

    def geometry(q):
        """The rope's direction and its derivatives by the angles, and those of the load's place."""
        sa, ca, sb, cb = np.sin(q[3]), np.cos(q[3]), np.sin(q[4]), np.cos(q[4])
        rope = np.array([[sa * cb, ca * cb, -sa * sb], [sb, 0, cb], [-ca * cb, sa * cb, ca * sb]])
        return rope, np.hstack([np.eye(3, 2), rope * [1, q[2], q[2]]])

    def M(q):
        lever = geometry(q)[1]
        return moving + load * lever.T @ lever

    def C(q, dq):
        rope, lever = geometry(q)
        sa, ca, sb, cb = np.sin(q[3]), np.cos(q[3]), np.sin(q[4]), np.cos(q[4])
        inward = cb * np.array([-sa, 0, ca]) * dq[3] - 2 * sb * np.array([ca, 0, sa]) * dq[4]
        change = np.zeros((3, 5))
        change[:, 2] = 2 * rope[:, 1:] @ dq[3:]
        change[:, 3] = q[2] * inward
        change[:, 4] = -q[2] * dq[4] * rope[:, 0]
        return load * lever.T @ change

    def g(q):
        return load * G * geometry(q)[1][2]

    def symbolic():
        model = Lagrangian(5)
        x, y, rope, a, b = model.q
        for mass, coordinate in zip(moving.diagonal()[:3], (x, y, rope), strict=True):
            model.add_inertia(mass, coordinate)
        level = rope * sympy.cos(b)
        model.add_mass(
            load, x + level * sympy.sin(a), y + rope * sympy.sin(b), -level * sympy.cos(a)
        )
        return model.equations(np.eye(5, 3))

    weights = np.diag([1, 1, 1, 50, 50, 1, 1, 1, 10, 10]), 1e-7 * np.eye(3)
    start, goal = np.zeros((2, 10))
    start[2:5], goal[:3] = (8, 0.2, -0.1), (6, 3, 4)
    return mechanism(M, C, g, np.eye(5, 3), symbolic, *weights, start, {"setpoint": goal})


ROBOTS = {
    "quadrotor": quadrotor,
    "arm": arm,
    "double pendulum": double_pendulum,
    "Furuta pendulum": furuta_pendulum,
    "crane": crane,
}
