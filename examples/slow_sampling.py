"""A pendulum at a sample rate where the continuous design fails and the sampled one holds."""

import warnings

import numpy as np

import sdrekit as sk


def f(x: np.ndarray) -> np.ndarray:
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


problem = sk.Problem.from_dynamics(f, B=[0, 1], Q=np.diag([100, 10]), R=0.1)
for period in (0.01, 0.1, 0.25):
    for name, design in (("continuous", problem), ("sampled", problem.sampled(period))):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            run = sk.simulate(design, [1, 0], t_final=10, dt=period)
        holds = run.status == "ok" and np.abs(run.x[-1]).max() < 1e-6
        print(f"every {period:<4} s, {name:10} design {'holds' if holds else 'fails'}")
