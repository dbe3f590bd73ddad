"""Four heaters hold an unstable reacting plate of 10,000 nodes, which eight noisy sensors watch.

The plate obeys y_t = 0.04Δy + y + y² − y³ + χu between insulated walls, and has four unstable
modes. An argument gives another number of nodes along a side. Draws eight_sensors.png.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import sdrekit as sk

side = int(sys.argv[1]) if len(sys.argv) > 1 else 100
across, up = (np.mgrid[:side, :side].reshape(2, -1)[::-1] + 0.5) / side
difference = side * scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
line = -difference.T @ difference


def spots(places: list[tuple[float, float]], width: float) -> np.ndarray:
    return np.array([np.exp(-((across - a) ** 2 + (up - b) ** 2) / width**2) for a, b in places])


def wave(k: int, j: int) -> np.ndarray:
    return np.cos(k * np.pi * across) * np.cos(j * np.pi * up)


heaters = [(a, b) for a in (0.25, 0.75) for b in (0.25, 0.75)]
sensors = [(a, b) for a in (0.1, 0.5, 0.9) for b in (0.1, 0.5, 0.9) if (a, b) != (0.5, 0.5)]
C = spots(sensors, 0.04)
C /= C.sum(axis=1, keepdims=True)

problem = sk.Problem.from_reaction_diffusion(
    0.04 * scipy.sparse.kronsum(line, line), [1, 1, -1], spots(heaters, 0.15).T, sk.LowRank(C), 0.05
)
# The observer expects noise in the six longest waves, and starts from a plate at rest.
W = sk.LowRank([wave(k, j) for k in range(3) for j in range(3 - k)])
observer = sk.Observer(problem, C, W, V=0.05, x0=np.zeros(side**2), tol=1e-6)

start = 0.3 + 0.6 * wave(1, 0) - 0.5 * wave(1, 1) + spots([(0.65, 0.7)], 0.15)[0]
rng = np.random.default_rng(0)
options = {"observer": observer, "noise": lambda t: rng.normal(0, 0.01, 8), "tol": 1e-6}
run = sk.simulate(problem, start, 4, 0.05, "auto", **options)
peaks, errors = np.abs(run.x).max(axis=1), np.abs(run.x - run.estimate).max(axis=1)
print(f"{side**2:,} nodes; the controller is {run.method}, and the observer {observer.method}")
print(f"largest temperature: {peaks[0]:.2f}, then {peaks[-1]:.3f}")
print(f"largest error of its estimate: {errors[0]:.2f}, then {errors[-1]:.3f}")

figure, axes = plt.subplots(2, 4, figsize=(10, 5.4), layout="constrained")
for column, k in zip(axes.T, (0, 4, 12, 30), strict=True):
    for axis, field in zip(column, (run.x[k], run.estimate[k]), strict=True):
        style = {"cmap": "RdBu_r", "vmin": -peaks[k], "vmax": peaks[k], "origin": "lower"}
        image = axis.imshow(field.reshape(side, side), extent=(0, 1, 0, 1), **style)
        axis.set(xticks=[], yticks=[])
    column[0].set_title(f"$t$ = {run.t[k]:g}")
    column[0].plot(*np.transpose(heaters), "k+", markersize=9)
    column[1].plot(*np.transpose(sensors), "ko", markersize=5, fillstyle="none")
    figure.colorbar(image, ax=column, location="bottom", shrink=0.9, pad=0.02)
axes[0, 0].set_ylabel("the field, with the heaters")
axes[1, 0].set_ylabel("its estimate, with the sensors")
figure.savefig("eight_sensors.png")
