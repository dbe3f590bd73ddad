"""A small quadrotor that is nearly upside down rights itself, 20 cm above a floor.

Usage: python flip.py [PICTURE]
"""

import sys

import numpy as np

import sdrekit as sk

MASS, GRAVITY, INERTIA = 0.027, 9.81, np.array([1.4e-5, 1.4e-5, 2.17e-5])
# The torques about the body's axes, for a newton of thrust from each rotor.
LEVERS = np.array([[0.028], [0.028], [0.025]]) * [[1, 1, -1, -1], [-1, 1, 1, -1], [-1, 1, -1, 1]]


def f(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The inputs are the rotors' speeds, which are 1 in hover."""
    velocity, w, axis, spin = x[3:6], x[6], x[7:10], x[10:]
    thrusts, up = MASS * GRAVITY / 4 * u**2, np.array([0.0, 0.0, 1.0])
    tilted = up + 2 * np.cross(axis, np.cross(axis, up) + w * up)
    turn = [-axis @ spin / 2, *(w * spin + np.cross(axis, spin)) / 2]
    torque = LEVERS @ thrusts - np.cross(spin, INERTIA * spin)
    return np.hstack(
        [velocity, thrusts.sum() / MASS * tilted - GRAVITY * up, turn, torque / INERTIA]
    )


names = ["x", "y", "z", "vx", "vy", "vz", "qw", "qx", "qy", "qz", "p", "q", "r"]
weights = np.diag([10] * 3 + [1] * 3 + [0] + [10] * 3 + [0.1] * 3)
problem = sk.Problem.from_function(f, weights, 4, m=4, quaternions=[6], state_names=names)
half = np.radians(170) / 2
x0 = [0] * 6 + [np.cos(half), 0.96 * np.sin(half), 0.28 * np.sin(half)] + [0] * 4
limits = [0] * 4, [1.5] * 4

plain = sk.simulate(problem.sampled(0.02), x0, 3, 0.02, limits=limits)
controller = sk.PredictiveController(
    problem, 30, 0.02, limits=limits, constraints=lambda x: x[2] + 0.2
)
run = sk.simulate(controller, x0, 3, 0.02)
for label, each in (("SDRE", plain), ("predictive", run)):
    print(f"{label:10} falls {-each.x[:, 2].min():.3f} m, at a cost of {each.cost:.2f}")
if len(sys.argv) > 1:
    run.plot(["y", "z", "qw"]).savefig(sys.argv[1], dpi=100)
