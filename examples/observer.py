"""A pendulum brought upright from a noisy reading of its angle, and a wrong first estimate."""

import numpy as np

import sdrekit as sk

PERIOD, NOISE = 0.01, 0.01  # s, rad


def f(x: np.ndarray) -> np.ndarray:
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


problem = sk.Problem.from_dynamics(
    f, B=[0, 1], Q=np.diag([10, 1]), R=1, state_names=["angle", "rate"]
)
observer = sk.Observer(problem, C=[1, 0], W=np.diag([0, 0.01]), V=NOISE**2 * PERIOD, x0=[0, 0])
rng = np.random.default_rng(0)
run = sk.simulate(
    problem,
    [2.5, 0],
    10,
    PERIOD,
    limits=15,
    observer=observer,
    noise=lambda t: rng.normal(0, NOISE),
)
late = run.t > 7
angle, miss = (np.sqrt(np.mean(z[late, 0] ** 2)) for z in (run.x, run.estimate - run.x))
print(f"rms after 7 s: angle {1e3 * angle:.0f} mrad, error of its estimate {1e3 * miss:.0f} mrad")
ideal = sk.simulate(problem, [2.5, 0], 10, PERIOD, limits=15)
print(f"cost {run.cost:.0f}; with the true state {ideal.cost:.0f}")
