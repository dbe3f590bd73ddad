"""From a plain f(x) to a controller that lifts a pendulum to a tilt and holds it against a push."""

import numpy as np

import sdrekit as sk


def f(x: np.ndarray) -> np.ndarray:
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


problem = sk.Problem.from_dynamics(f, B=[0, 1], Q=np.diag([10, 1]), R=1)
run = sk.simulate(
    problem,
    x0=[2.5, 0],
    t_final=15,
    dt=0.02,
    setpoint=[0.4, 0],
    output=[1, 0],
    integral=50,
    limits=12,
    disturbance=lambda t: [0, 1.5 * (t > 5)],
)
print(run)
print(f"final angle {run.x[-1, 0]:.4f} rad, largest torque {np.abs(run.u).max():.1f}")
