"""Each model against its equations, written out once more."""

import pickle

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close, run_scenario


def cart_pole(x, u):
    _, angle, speed, spin = x
    mass = [[1.1, 0.05 * np.cos(angle)], [np.cos(angle), 0.5]]
    forces = [u[0] + 0.05 * spin**2 * np.sin(angle), 9.81 * np.sin(angle)]
    return [speed, spin, *np.linalg.solve(mass, forces)]


def f8(x, u):
    a, b, c = x
    lift = -0.877 * a + c + 0.47 * a**2 - 0.088 * a * c - 0.019 * b**2 + 3.846 * a**3 - a**2 * c
    moment = -4.208 * a - 0.396 * c - 0.47 * a**2 - 3.564 * a**3
    return [lift + (0.28 * a**2 - 0.215) * u[0], c, moment + (6.265 * a**2 - 20.967) * u[0]]


def lorenz(x, u):
    return [10 * (x[1] - x[0]), x[0] * (2 - x[2]) - x[1] + u[0], x[0] * x[1] - 8 / 3 * x[2]]


def satellite(x, u):
    rho, omega, inertia = x[:3], x[3:], np.array([10, 15, 20])
    turning = 0.5 * (omega + np.cross(rho, omega) + rho * (rho @ omega))
    return [*turning, *((np.cross(inertia * omega, omega) + u) / inertia)]


def van_der_pol(x, u):
    return [x[1], -x[0] - 0.5 * (1 - x[0] ** 2) * x[1] + x[0] * u[0]]


@pytest.mark.parametrize("equations", [cart_pole, f8, lorenz, satellite, van_der_pol])
def test_dynamics(equations):
    problem, rng = getattr(sk.models, equations.__name__)().problem, np.random.default_rng(0)
    x, u = rng.normal(size=problem.n), rng.normal(size=problem.m)
    b = np.reshape(problem.B(x) if callable(problem.B) else problem.B, (problem.n, -1))
    assert_close(problem.A(x) @ x + b @ u, equations(x, u), 1e-13)


def test_burgers_is_of_second_order_in_space():
    def error(n):
        z = np.pi * np.arange(1, n + 1) / (n + 1)
        y = np.sin(z)
        exact = -0.02 * np.pi**2 * y - np.pi * y * np.cos(z)
        return np.abs(sk.models.burgers(n=n).problem.A(y) @ y - exact).max()

    assert np.log2(error(31) / error(63)) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("name", sorted(set(sk.models.__all__) - {"Scenario"}))
def test_model_pickles_and_is_brought_to_rest(name):
    s = pickle.loads(pickle.dumps(getattr(sk.models, name)(*[21] * name.endswith("2d"))))
    run = run_scenario(s)
    assert run.status == "ok"
    assert run.running_cost[-1] < 1e-3 * run.running_cost[0]


@pytest.mark.parametrize(("name", "value"), [("case", 3), ("n", 1), ("n", 10.5), ("mu", np.nan)])
def test_bad_parameter(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        sk.models.zeldovich(**{name: value}, **({} if name == "case" else {"case": 1}))
