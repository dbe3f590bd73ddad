"""Robots in SI units, written as plain NumPy."""

from typing import Any

import numpy as np

from .._plants.problem import Problem
from ._scenario import Array, Scenario

_GRAVITY = 9.81

_ARM_LENGTH, _YAW_PER_THRUST = 0.17, 0.016
_INERTIA = np.array([7.5e-3, 7.5e-3, 1.3e-2])
_DRAG = 0.25
# Rolling, pitching and yawing torque per newton of the front, left, back and right rotor.
_MIXER = np.array(
    [
        [0.0, _ARM_LENGTH, 0.0, -_ARM_LENGTH],
        [-_ARM_LENGTH, 0.0, _ARM_LENGTH, 0.0],
        [_YAW_PER_THRUST, -_YAW_PER_THRUST, _YAW_PER_THRUST, -_YAW_PER_THRUST],
    ]
)
_LAP = 10.0


def _rotation(roll: float, pitch: float, yaw: float) -> Array:
    """From the body to the world."""
    cr, sr, cp, sp, cy, sy = (f(a) for a in (roll, pitch, yaw) for f in (np.cos, np.sin))
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return np.asarray(about_z @ about_y @ about_x)


def _quadrotor_f(x: Array, mass: float) -> Array:
    (roll, pitch, _), velocity, spin = x[3:6], x[6:9], x[9:]
    sin, cos, tan = np.sin(roll), np.cos(roll), np.tan(pitch)
    to_angle_rates = np.array(
        [[1, sin * tan, cos * tan], [0, cos, -sin], [0, sin / np.cos(pitch), cos / np.cos(pitch)]]
    )
    acceleration = np.array([0, 0, -_GRAVITY]) - _DRAG / mass * velocity
    gyroscopic = -np.cross(spin, _INERTIA * spin) / _INERTIA
    return np.concatenate([velocity, to_angle_rates @ spin, acceleration, gyroscopic])


def _quadrotor_b(x: Array, mass: float) -> Array:
    b = np.zeros((12, 4))
    b[6:9] = _rotation(*x[3:6])[:, 2:] / mass
    b[9:] = _MIXER / _INERTIA[:, None]
    return b


def _figure_of_eight(t: float, mass: float) -> Array:
    """The thrust must point along g + a + drag, which fixes the tilt and its rate at zero yaw."""
    pace = 2 * np.pi / _LAP * np.array([1.0, 2.0, 0.0])
    reach = np.array([2.0, 1.0, 0.0])
    wave, slope = reach * np.sin(pace * t), reach * pace * np.cos(pace * t)
    fx, fy, fz = np.array([0, 0, _GRAVITY]) - pace**2 * wave + _DRAG / mass * slope
    dx, dy, _ = -(pace**2) * (slope + _DRAG / mass * wave)
    level = np.hypot(fx, fz)
    roll, pitch = np.arctan2(-fy, level), np.arctan2(fx, fz)
    roll_rate = (fy * fx * dx / level - dy * level) / (level**2 + fy**2)
    pitch_rate = dx * fz / level**2
    spin = [roll_rate, pitch_rate * np.cos(roll), -pitch_rate * np.sin(roll)]
    return np.concatenate([wave + np.array([0, 0, 1.0]), [roll, pitch, 0], slope, spin])


def quadrotor(*, native: bool | None = True) -> Scenario:
    """A quadrotor that takes off and flies a figure of eight, 4 m by 2 m, in 10 s.

    The states are its position, Euler angles, velocity and body rates. The inputs are the thrusts
    of its four rotors, of 0 to 6 N. Its `mass`, 0.8 kg, is a parameter.

    Args:
        native: As for `Problem`.
    """
    problem = Problem.from_dynamics(
        _quadrotor_f,
        _quadrotor_b,
        Q=np.diag(np.repeat([20.0, 5.0, 4.0, 0.1], 3)),
        R=np.eye(4),
        native=native,
        parameters={"mass": 0.8},
        state_names=["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "p", "q", "r"],
        input_names=["front", "left", "back", "right"],
    )
    x0 = np.zeros(12)
    x0[:6] = -0.5, 0.5, 0.0, 0.0, 0.0, 0.6
    options = {"trajectory": _figure_of_eight, "limits": (0, 6), "angles": ["yaw"]}
    return Scenario(problem, x0, t_final=_LAP, dt=0.002, options=options)


def _swing_coriolis(coupling: Array, angles: Array, rates: Array) -> Array:
    """C of a planar chain whose mass matrix is coupling ∘ cos(θᵢ − θⱼ), in absolute angles."""
    return np.asarray(coupling * np.sin(angles[:, None] - angles) * rates)


_LINKS, _LINK_MASSES = np.array([0.5, 0.4, 0.25]), np.array([4.0, 2.5, 1.0])
_JOINT_FRICTION = 0.1
_TO_ABSOLUTE = np.tril(np.ones((3, 3)))
# Row i holds the lever of each link on the centre of link i.
_LEVERS = (_TO_ABSOLUTE - 0.5 * np.eye(3)) * _LINKS
_RODS = _LEVERS.T @ np.diag(_LINK_MASSES) @ _LEVERS + np.diag(_LINK_MASSES * _LINKS**2 / 12)
_TIP = np.outer(_LINKS, _LINKS)


def _arm_mass(q: Array, payload: float) -> Array:
    angles = np.cumsum(q)
    absolute = (_RODS + payload * _TIP) * np.cos(angles[:, None] - angles)
    return np.asarray(_TO_ABSOLUTE.T @ absolute @ _TO_ABSOLUTE)


def _arm_coriolis(q: Array, dq: Array, payload: float) -> Array:
    absolute = _swing_coriolis(_RODS + payload * _TIP, np.cumsum(q), np.cumsum(dq))
    return np.asarray(_TO_ABSOLUTE.T @ absolute @ _TO_ABSOLUTE + _JOINT_FRICTION * np.eye(3))


def _arm_gravity(q: Array, payload: float) -> Array:
    moments = _LINK_MASSES @ _LEVERS + payload * _LINKS
    return np.asarray(_TO_ABSOLUTE.T @ (_GRAVITY * moments * np.cos(np.cumsum(q))))


def _arm_sweep(t: float) -> Array:
    centre, reach, pace = np.array([[0.6, -0.8, 0.3], [0.5, 0.6, 0.7], [1.5, 2.0, 2.5]])
    return np.concatenate([centre + reach * np.sin(pace * t), reach * pace * np.cos(pace * t)])


def arm(*, native: bool | None = True) -> Scenario:
    """A three-link arm in a vertical plane, which follows a sweep of its joints under gravity.

    The links are rods of 0.5, 0.4 and 0.25 m, and of 4, 2.5 and 1 kg. At zero they are level. The
    `payload` at the tip, 0.5 kg, is a parameter. The inputs are the joints' torques.

    Args:
        native: As for `Problem`.
    """
    joints = ["shoulder", "elbow", "wrist"]
    problem = Problem.from_manipulator(
        _arm_mass,
        _arm_coriolis,
        _arm_gravity,
        Q=np.diag([2000.0, 1000.0, 200.0, 40.0, 10.0, 0.5]),
        R=0.05,
        native=native,
        parameters={"payload": 0.5},
        state_names=joints + [f"{joint} rate" for joint in joints],
        input_names=[f"{joint} torque" for joint in joints],
    )
    options = {"trajectory": _arm_sweep, "limits": ([-120, -60, -15], [120, 60, 15])}
    return Scenario(problem, np.array([0.2, -0.3, 0, 0, 0, 0]), 5.0, 0.001, options)


_CART, _BOBS, _POLES = 1.5, np.array([0.5, 0.75]), np.array([0.5, 0.75])
_MOMENTS = np.array([_BOBS.sum(), _BOBS[1]]) * _POLES
_COUPLING = np.array([[_BOBS.sum(), _BOBS[1]], [_BOBS[1], _BOBS[1]]]) * np.outer(_POLES, _POLES)


def _pendulum_mass(q: Array) -> Array:
    lean = (_MOMENTS * np.cos(q[1:]))[:, None]
    swing = _COUPLING * np.cos(q[1:, None] - q[1:])
    return np.block([[_CART + _BOBS.sum(), lean.T], [lean, swing]])


def _pendulum_coriolis(q: Array, dq: Array) -> Array:
    c = np.zeros((3, 3))
    c[0, 1:] = -_MOMENTS * np.sin(q[1:]) * dq[1:]
    c[1:, 1:] = _swing_coriolis(_COUPLING, q[1:], dq[1:])
    return c


def _pendulum_gravity(q: Array) -> Array:
    return np.hstack([0.0, -_GRAVITY * _MOMENTS * np.sin(q[1:])])


def double_pendulum(*, native: bool | None = True) -> Scenario:
    """Two inverted pendulums, one on the other, on a cart that is driven by a force.

    The cart has 1.5 kg. The bobs have 0.5 and 0.75 kg, on light poles of 0.5 and 0.75 m. Both
    angles are from upright.

    Args:
        native: As for `Problem`.
    """
    names = ["cart", "lower", "upper"]
    problem = Problem.from_manipulator(
        _pendulum_mass,
        _pendulum_coriolis,
        _pendulum_gravity,
        Q=np.diag([5.0, 50.0, 50.0, 20.0, 70.0, 70.0]),
        R=1,
        B=[1, 0, 0],
        native=native,
        state_names=names + [f"{name} rate" for name in names],
        input_names=["force"],
    )
    options: dict[str, Any] = {"angles": ["lower", "upper"]}
    return Scenario(problem, np.array([0, 0.3, 0.35, 0, 0, 0]), 10.0, 0.002, options)
