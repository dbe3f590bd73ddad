"""H∞ beside plain SDRE, on a pendulum that is pushed, and on one that is only let go."""

import numpy as np

import sdrekit as sk


def f(x: np.ndarray) -> np.ndarray:
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


problem = sk.Problem.from_dynamics(f, B=[0, 1], Q=np.diag([10, 1]), R=1)
try:
    sk.Controller(problem, attenuation=([0, 1], 0.1))([0, 0])
except sk.SolverError as error:
    gamma = 1.3 * error.least_gamma
print(f"gamma = {gamma:.3f}")

trials = {
    "slow push": ([0, 0], lambda t: [0, 3 * np.sin(t)]),
    "fast push": ([0, 0], lambda t: [0, 3 * np.sin(15 * t)]),
    "let go": ([1, 0], None),
}
for trial, (x0, push) in trials.items():
    for name, attenuation in (("SDRE", None), ("H∞", ([0, 1], gamma))):
        run = sk.simulate(problem, x0, 20, 0.005, attenuation=attenuation, disturbance=push)
        angle, torque = np.abs(run.x[:, 0]).max(), np.abs(run.u).max()
        print(f"{trial:10}{name:5} cost {run.cost:<6.1f} peaks: angle {angle:.3f}, u {torque:.1f}")
