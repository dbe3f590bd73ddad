"""A cart swings its pole up, with a limited force and on a short track.

Usage: python swing_up.py [PICTURE]
"""

import sys

import numpy as np

import sdrekit as sk

CART, BOB, LENGTH, GRAVITY = 1.0, 0.1, 0.8, 9.81


def f(x: np.ndarray, u: np.ndarray) -> list[float]:
    sin, cos = np.sin(x[1]), np.cos(x[1])
    push = (u[0] + BOB * sin * (GRAVITY * cos - LENGTH * x[3] ** 2)) / (CART + BOB * sin**2)
    return [x[2], x[3], push, (GRAVITY * sin + push * cos) / LENGTH]


def track(x: np.ndarray) -> list[float]:
    return [0.6 - x[0], 0.6 + x[0]]


problem = sk.Problem.from_function(
    f,
    Q=np.diag([1e3, 1e3, 0.01, 0.01]),
    R=0.01,
    state_names=["cart (m)", "pole (rad)", "speed", "turn rate"],
    input_names=["force (N)"],
)
controller = sk.PredictiveController(problem, 30, 0.05, limits=80, constraints=track, angles=[1])
# A push that the track is too short to catch makes it take the pole round once more.
run = sk.simulate(
    controller,
    [0, np.pi, 0, 0],
    t_final=5,
    dt=0.05,
    disturbance=lambda t: [0, 0, 0, 25.0 * (1.5 < t < 1.6)],
    store_plans=True,
)
print(run)
print(f"the cart stays within {np.abs(run.x[:, 0]).max():.3f} m")
if len(sys.argv) > 1:
    run.plot([0, 1], plan=True).savefig(sys.argv[1], dpi=100)
