"""The README's cart swings its pole up on a short track, drawn as a strip of snapshots.

Usage: python cart_pole.py [PICTURE]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import sdrekit as sk

LENGTH, TRACK, FORCE = 0.8, 0.6, 20


def cart_pole(x: np.ndarray, u: np.ndarray) -> list[float]:
    sin, cos = np.sin(x[1]), np.cos(x[1])
    push = (u[0] + 0.1 * sin * (9.81 * cos - LENGTH * x[3] ** 2)) / (1 + 0.1 * sin**2)
    return [x[2], x[3], push, (9.81 * sin + push * cos) / LENGTH]


problem = sk.Problem.from_function(cart_pole, Q=np.diag([10, 10, 0.1, 0.1]), R=0.01)
controller = sk.PredictiveController(
    problem, 40, 0.05, limits=FORCE, constraints=lambda x: [TRACK - x[0], TRACK + x[0]], angles=[1]
)
run = sk.simulate(controller, [0, np.pi, 0, 0], t_final=3, dt=0.05)
print(f"{run}\nthe cart stays within {np.abs(run.x[:, 0]).max():.3f} m")

figure = Figure(figsize=(9, 3.1), layout="constrained")
axes = figure.subplot_mosaic("ab;ac", width_ratios=[1, 3])
for k in range(40):
    cart, angle = run.x[k, :2]
    tip, shade = (
        (cart - LENGTH * np.sin(angle), LENGTH * np.cos(angle)),
        0.12 + 0.88 * (k / 39) ** 2,
    )
    axes["a"].plot([cart, tip[0]], [0, tip[1]], "o-", c="#0072b2", alpha=shade, lw=1, markevery=[1])
axes["a"].plot([-TRACK, TRACK], [0, 0], "k|-", ms=14)
axes["a"].set(aspect="equal", title="the first two seconds")
axes["a"].axis("off")
axes["b"].plot(run.t, run.x[:, 0], c="#0072b2")
axes["b"].set(ylabel="cart (m)", xticklabels=[])
axes["c"].step(run.t, run.u[:, 0], where="post", c="#d55e00")
axes["c"].set(ylabel="force (N)", xlabel="time (s)")
for name, limit in (("b", TRACK), ("c", FORCE)):
    axes[name].hlines([-limit, limit], 0, 3, "k", ":")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
