"""A car parks sideways, clear of the kerb. No gain exists at its target, so no LQR or SDRE can.

Usage: python parking.py [PICTURE]
"""

import sys

import numpy as np

import sdrekit as sk

WHEELBASE, KERB = 2.7, -0.4


def f(x: np.ndarray, u: np.ndarray) -> list[float]:
    """The rear axle's place and the heading, for a speed and a steering angle."""
    return [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[0] * np.tan(u[1]) / WHEELBASE]


def clear_of_kerb(x: np.ndarray) -> list[float]:
    return [x[1] - KERB, x[1] + WHEELBASE * np.sin(x[2]) - KERB]


problem = sk.Problem.from_function(f, Q=np.diag([1, 10, 1]), R=0.1)
controller = sk.PredictiveController(
    problem, 40, 0.2, limits=([-2, -0.6], [2, 0.6]), constraints=clear_of_kerb
)
run = sk.simulate(controller, [0, 2, 0], t_final=16, dt=0.2)
x, y, heading = run.x.T
print(f"it ends {100 * np.hypot(x[-1], y[-1]):.0f} cm from its place")
print(f"the least distance to the kerb is {max(run.constraints.min(), 0):.2f} m")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    figure, axis = plt.subplots(figsize=(7, 3.4), layout="constrained")
    for k in range(0, len(x), 3):
        ends = np.array([0, WHEELBASE])
        body = x[k] + ends * np.cos(heading[k]), y[k] + ends * np.sin(heading[k])
        axis.plot(*body, color=plt.cm.Blues(0.3 + 0.7 * min(1, k / 30)), marker="o", markersize=3)
    axis.plot(x, y, color="#d55e00", label="rear axle")
    axis.axhline(KERB, color="#333333", linestyle=":", label="kerb")
    axis.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axis.legend()
    figure.savefig(sys.argv[1], dpi=100)
