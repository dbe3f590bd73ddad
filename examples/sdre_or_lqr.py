"""SDRE beside LQR on the F-8 and the cart-pole: the cost, and the largest angle recovered."""

import warnings

import numpy as np

import sdrekit as sk
from sdrekit.models import Scenario


def costs(s: Scenario, design: sk.Problem, state: int, degrees: np.ndarray) -> np.ndarray:
    """The cost from each initial angle; infinite where the plant does not come to rest."""
    x0s = np.zeros((len(degrees), s.problem.n))
    x0s[:, state] = np.radians(degrees)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        runs = sk.simulate_many(design, x0s, 20, s.dt, plant=s.problem)
    settled = [run.status == "ok" and np.linalg.norm(run.x[-1]) < 0.01 for run in runs]
    return np.where(settled, [run.cost for run in runs], np.inf)


def largest_angle(s: Scenario, design: sk.Problem, state: int) -> float:
    """The last angle before the first loss, in steps of 5° and then of 0.1°."""
    recovered = 0.0
    for step, count in ((5, 18), (0.1, 50)):
        held = np.isfinite(costs(s, design, state, recovered + step * np.arange(1, count + 1)))
        recovered += step * np.cumprod(held).sum()
    return recovered


for name, s, state in (("F-8", sk.models.f8(), 0), ("cart-pole", sk.models.cart_pole(), 1)):
    angle = np.degrees(s.x0[[state]])
    for label, design in (("SDRE", s.problem), ("LQR", s.problem.linearised())):
        cost, limit = costs(s, design, state, angle)[0], largest_angle(s, design, state)
        print(f"{name:10}{label:5} cost from {angle[0]:.0f}°: {cost:<9.5g}recovers {limit:.1f}°")
