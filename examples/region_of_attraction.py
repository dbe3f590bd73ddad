"""The initial states from which SDRE and LQR recover the F-8, drawn to region_of_attraction.png.

An optional argument sets the grid points per axis.
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import sdrekit as sk

points = int(sys.argv[1]) if len(sys.argv) > 1 else 25
s = sk.models.f8()
attack, rate = np.meshgrid(np.linspace(-70, 70, points), np.linspace(-200, 200, points))
x0s = np.radians(np.column_stack([attack.ravel(), np.zeros(attack.size), rate.ravel()]))

figure = Figure(figsize=(8.4, 3.6), layout="constrained")
designs = {"SDRE": s.problem, "LQR": s.problem.linearised()}
for axis, (name, design) in zip(figure.subplots(1, 2, sharey=True), designs.items(), strict=True):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # many diverge
        runs = sk.simulate_many(design, x0s, s.t_final, s.dt, plant=s.problem)
    recovered = [run.status == "ok" and np.linalg.norm(run.x[-1]) < 0.02 for run in runs]
    title = f"{name}: {np.mean(recovered):.0%} recovered (blue)"
    axis.pcolormesh(attack, rate, np.reshape(recovered, attack.shape), cmap="Blues", vmax=1.4)
    axis.set(title=title, xlabel="angle of attack (°)", ylabel="pitch rate (°/s)")
    axis.label_outer()
    print(title)
figure.savefig("region_of_attraction.png", dpi=130)
