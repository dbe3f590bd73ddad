import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import sdrekit as sk
from support import (
    assert_close,
    pendulum,
    random_care,
    random_plant,
    run_scenario,
    scipy_gain,
    scipy_loop,
    spring,
    spring_a,
    spring_solution,
)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 1), (8, 3), (30, 10)])
@pytest.mark.parametrize("method", ["newton-kleinman", "direct"])
@pytest.mark.parametrize("cold_start", ["scipy", "native"])
def test_dense_plant_agrees_with_a_scipy_loop(n, m, method, cold_start):
    functions, x0 = random_plant(n, m), np.cos(np.arange(n))
    x, u, cost = scipy_loop(functions, x0, 30, 0.02)
    run = sk.simulate(sk.Problem(*functions), x0, 0.6, 0.02, method, cold_start=cold_start)
    assert_close(run.x, x, 1e-6)
    assert_close(run.u, u, 1e-6)
    assert run.cost == pytest.approx(cost, rel=1e-6)
    assert_close(run.t, np.linspace(0, 0.6, 31), 1e-15)


def test_offline_online_is_the_first_order_expansion():
    a0, b, q, r = random_care(4, 2)
    problem = sk.Problem(lambda x: a0 + 0.1 * np.outer(x, x), b, q, r)
    run = sk.simulate(problem, np.ones(4), 0.2, 0.05, "offline-online", store_P=True)
    p0, k0 = scipy_gain(a0, b, q, r)
    for x, p in zip(run.x, run.P, strict=True):
        change = p0 @ (0.1 * np.outer(x, x))
        w = scipy.linalg.solve_continuous_lyapunov((a0 - b @ k0).T, -change - change.T)
        assert_close(p, p0 + w, 1e-7)


def test_closed_form_solutions_hold_along_the_trajectory():
    run = sk.simulate(spring(), [2, -1], 3, 0.02, tol=1e-11, store_P=True)
    assert_close(run.P, [spring_solution(x) for x in run.x], 1e-9)
    s = sk.models.van_der_pol()
    run = sk.simulate(s.problem, s.x0, 5, s.dt, store_P=True)
    assert np.abs(run.P - np.eye(2)).max() < 1e-7
    assert sk.simulate(s.problem, s.x0, 1, s.dt).P is None


def observed_order(problem, exact, **options):
    coarse, fine = (sk.simulate(problem, [1, 0.5], 1, dt, **options).x[-1] for dt in (0.02, 0.01))
    return np.log2(np.linalg.norm(coarse - exact) / np.linalg.norm(fine - exact))


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("semi-implicit", 1)])
def test_integrator_order_without_input(integrator, order):
    def a(x):
        return np.array([[-1 - x[0] ** 2, 2], [-2, -1]])

    exact = scipy.integrate.solve_ivp(
        lambda t, x: a(x) @ x, (0, 1), [1, 0.5], "DOP853", rtol=1e-13, atol=1e-15
    ).y[:, -1]
    problem = sk.Problem(a, [0, 0], 1, 1, stiff=-np.eye(2))
    assert observed_order(problem, exact, integrator=integrator) == pytest.approx(order, abs=0.15)


def test_adaptive_is_the_continuous_loop_that_holding_u_approaches():
    def rate(t, y):
        x = y[:2]
        u = -2 * spring_solution(x)[1] @ x
        return [x[1], x[0] ** 3 + u, 0.5 * (x @ x + u * u)]

    exact = scipy.integrate.solve_ivp(rate, (0, 1), [1, 0.5, 0], "DOP853", rtol=1e-12, atol=1e-14)
    run = sk.simulate(spring(), [1, 0.5], 1, 0.25, integrator="adaptive")
    assert_close(run.x[-1], exact.y[:2, -1], 1e-6)
    assert run.cost == pytest.approx(exact.y[2, -1], rel=1e-6)
    assert run.t.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert observed_order(spring(), exact.y[:2, -1]) == pytest.approx(1, abs=0.1)


def test_adaptive_takes_few_steps_on_a_stiff_plant():
    a, b = np.array([[-1e7, 1], [1, 0.5]]), np.array([[0.0], [1.0]])
    run = sk.simulate(sk.Problem(a, b, 1, 1), [1, 1], 2, 0.5, integrator="adaptive")
    k = scipy_gain(a, b, np.eye(2), np.eye(1))[1]
    poles, modes = np.linalg.eig(a - b @ k)
    assert_close(run.x[-1], modes @ (np.exp(2 * poles) * np.linalg.solve(modes, [1, 1])), 1e-5)
    assert run.stats.solves < 3000


def test_adaptive_agrees_with_small_steps_on_a_field():
    s = sk.models.zeldovich(2, 2, n=20)
    run = sk.simulate(s.problem, s.x0, 1, 0.1, integrator="adaptive")
    assert run.cost == pytest.approx(sk.simulate(s.problem, s.x0, 1, 2e-4).cost, rel=1e-3)


def test_native_form_agrees_with_its_python_twin():
    s = sk.models.zeldovich(1, 2, n=40)
    p = s.problem
    twin = sk.Problem(lambda y: p.stiff + np.diag(0.5 + 2 * y * (1 - y)), p.B, p.Q, p.R, p.stiff)
    assert_close(run_scenario(s).x, sk.simulate(twin, s.x0, s.t_final, s.dt).x, 1e-7)


@pytest.mark.parametrize(
    ("t_final", "dt", "times"),
    [(1, 0.4, [0, 0.4, 0.8, 1]), (0.3, 0.1, [0, 0.1, 0.2, 0.3]), (0.1, 1, [0, 0.1])],
)
@pytest.mark.filterwarnings("ignore:dt = 1 is longer than t_final")
def test_last_step_is_shortened_to_end_at_t_final(t_final, dt, times):
    run = sk.simulate(sk.Problem(-1, 0, 1, 1, stiff=-1), 1, t_final, dt)
    assert run.t == pytest.approx(times)
    assert run.x[-1, 0] == pytest.approx(np.prod(1 / (1 + np.diff(times))))


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
def test_origin_stays_at_rest(integrator):
    run = sk.simulate(pendulum(), [0, 0], 1, 0.1, integrator=integrator)
    assert (run.cost, run.x.any()) == (0, False)


def test_function_may_keep_or_change_its_argument():
    kept = []

    def rude(x):
        value = spring_a(x)
        kept.append((x, x.copy()))
        if len(kept) % 2:
            x[:] = kept[-1][1][:] = np.nan
        return value

    x0 = np.array([1.0, 0.0])
    run = sk.simulate(sk.Problem(rude, [0, 1], 0.5, 0.5), x0, 1, 0.1)
    np.testing.assert_array_equal(run.x, sk.simulate(spring(), [1, 0], 1, 0.1).x)
    np.testing.assert_array_equal(*zip(*kept, strict=True))
    assert x0.tolist() == [1, 0]


def test_function_may_return_the_same_buffer():
    buffer = np.empty((2, 2))

    def reusing(x):
        buffer[:] = spring_a(x)
        return buffer

    options = {"t_final": 1, "dt": 0.1, "feedback": "corrected"}
    run = sk.simulate(sk.Problem(reusing, [0, 1], 0.5, 0.5), [1, 0], **options)
    np.testing.assert_array_equal(run.x, sk.simulate(spring(), [1, 0], **options).x)


def test_repr_and_plot():
    import matplotlib.pyplot as plt

    for run in (sk.simulate(spring(), [1, 0], 1, 0.1), run_scenario(sk.models.zeldovich(n=12))):
        assert f"cost={run.cost:.6g}" in repr(run)
        figure = run.plot()
        np.testing.assert_array_equal(figure.axes[2].lines[0].get_ydata(), run.running_cost)
        plt.close(figure)
