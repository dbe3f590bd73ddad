"""A plant compiled by Numba, whose ensemble runs on every core with no Python in the loop."""

import math

import numba
import numpy as np

import sdrekit as sk


@numba.cfunc("void(CPointer(float64), CPointer(float64))")
def a(x: np.ndarray, out: np.ndarray) -> None:
    out[0], out[1] = 0.0, 1.0
    out[2], out[3] = 9.81 * (math.sin(x[0]) / x[0] if x[0] != 0 else 1.0), -0.2


problem = sk.Problem(a, B=[0, 1], Q=1, R=1)
x0s = np.random.default_rng(0).uniform(-3, 3, size=(200, 2))
runs = sk.simulate_many(problem, x0s, t_final=5, dt=0.01)
print(f"{problem}: mean cost {np.mean([run.cost for run in runs]):.3f} over {len(runs)} runs")
