import copy
import ctypes
import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.integrate

import sdrekit as sk
from support import (
    abscissa,
    assert_close,
    pendulum,
    pendulum_f,
    random_plant,
    scipy_gain,
    spring,
    spring_solution,
)


def test_gain_solution_and_counts():
    controller = sk.Controller(spring(), tol=1e-12)
    assert controller.P is controller.K is controller.status is None
    x = np.array([0.7, -0.2])
    u = controller(x)
    assert_close(controller.P, spring_solution(x), 1e-11)
    assert_close(controller.K, 2 * spring_solution(x)[1:], 1e-11)
    assert_close(u, -controller.K @ x, 1e-14)
    assert (controller.status, controller.stats.solves, controller.stats["cold_solves"]) == (
        "ok",
        1,
        1,
    )
    controller.reset()
    assert controller.P is None
    assert not any(controller.stats.values())


def test_results_are_the_callers_own():
    controller = sk.Controller(spring())
    u, p = controller([1, 0]), controller.P
    kept = u.copy(), p.copy()
    controller([2, 1])
    assert all(map(np.array_equal, (u, p), kept))


@pytest.mark.parametrize("method", ["newton-kleinman", "offline-online", "direct"])
def test_is_the_controller_of_simulate(method):
    run = sk.simulate(pendulum(), [1, 0], 1, 0.02, method)
    controller = sk.Controller(pendulum(), method)
    np.testing.assert_array_equal([controller(x) for x in run.x], run.u)


@pytest.mark.parametrize("n", [3, 12, 30, 50])
def test_recovers_from_jumps_of_the_state(n):
    functions = random_plant(n, 1 + n // 3)
    controller = sk.Controller(sk.Problem(*functions), tol=1e-11)
    rng = np.random.default_rng(0)
    for reach in (0.1, 0.1, 8, 0, 12, 0.1, 5):
        x = reach * rng.normal(size=n)
        controller(x)
        assert_close(controller.P, scipy_gain(*(f(x) for f in functions))[0], 1e-6)
    assert controller.stats.restarts > 0


def test_recovers_when_the_input_changes_sign():
    controller = sk.Controller(sk.Problem(1, lambda x: x[0], 1, 1))
    for b in (1.0, 0.9, -0.9, 1e-3, -50.0):
        controller(b)
        assert pytest.approx((1 + np.hypot(1, b)) / b**2, rel=1e-7) == controller.P


def test_large_steps_agree_with_scipy():
    run = sk.simulate(pendulum(), [3, 4], 3, 0.15, store_P=True)
    problem = pendulum()
    for x, p in zip(run.x, run.P, strict=True):
        assert_close(p, scipy_gain(problem.A(x), problem.B, problem.Q, problem.R)[0], 1e-6)


@pytest.mark.parametrize("n", [2, 5, 40])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_unweighted_mode_that_turns_unstable(n, tol):
    """The old P keeps a zero residual, so the textbook cascade would go on using it."""
    t = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    q, identity = t @ np.diag([0.0] + [1.0] * (n - 1)) @ t.T, np.eye(n)

    def a(x):
        return t @ np.diag([x[0], *-np.linspace(1, 2, n - 1)]) @ t.T

    controller = sk.Controller(sk.Problem(a, identity, q, 1), tol=tol)
    for pole in np.linspace(-0.5, 0.5, 20):
        x = np.full(n, pole)
        controller(x)
        assert abscissa(a(x), identity, identity, controller.P) < 0
        if tol < 1e-6:
            assert_close(controller.P, scipy_gain(a(x), identity, q, identity)[0], 1e-5)
    assert controller.stats.restarts >= 1


def test_goes_on_after_a_state_with_no_solution():
    controller = sk.Controller(sk.Problem(1, lambda x: x[0], 1, 1))
    controller(1)
    with pytest.raises(sk.SolverError, match=r"x = \[0\].*not stabilisable"):
        controller(0)
    assert controller.K is None
    assert controller(1) == pytest.approx(-1 - np.sqrt(2))


@pytest.mark.parametrize("x", [[1, 2, 3], np.zeros(3), np.array([np.nan, 0]), "x", np.eye(2)])
def test_bad_state(x):
    with pytest.raises((ValueError, TypeError), match=r"^x must"):
        sk.Controller(spring())(x)


@pytest.mark.parametrize("solver", ["RK45", "Radau", "LSODA"])
def test_inside_solve_ivp(solver):
    controller = sk.Controller(pendulum(), tol=1e-11)
    solution = scipy.integrate.solve_ivp(
        lambda t, x: pendulum_f(x) + np.array([0, controller(x)[0]]),
        (0, 2), [2.5, 0], solver, np.linspace(0, 2, 11), rtol=1e-9, atol=1e-11,
    )  # fmt: skip
    assert_close(
        solution.y.T, sk.simulate(pendulum(), [2.5, 0], 2, 0.2, integrator="adaptive").x, 1e-6
    )


def test_budget_bounds_the_work_and_the_status_is_true():
    functions = random_plant(6, 2)
    controller = sk.Controller(sk.Problem(*functions), max_iterations=1)
    rng, seen = np.random.default_rng(0), set()
    controller(np.zeros(6))
    for reach in [0.02] * 5 + [9, 0.1] * 10:
        x, before = reach * rng.normal(size=6), controller.stats
        controller(x)
        assert controller.stats.iterations - before.iterations <= 1
        assert controller.stats.factorisations - before.factorisations <= 2
        a, b, _, r = (f(x) for f in functions)
        assert (abscissa(a, b, r, controller.P) < 0) == (controller.status != "uncertified")
        seen.add(controller.status)
    assert {"budget-certified", "uncertified"} <= seen
    for _ in range(40):  # at a steady state the steps add up to a solve
        controller(x)
    assert (controller.status, controller.stats.cold_solves) == ("ok", 1)
    assert_close(controller.P, scipy_gain(*(f(x) for f in functions))[0], 1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_copy_goes_on_where_the_original_was(clone):
    controller = sk.Controller(pendulum(), setpoint=[0.3, 0], output=[1, 0], integral=5, limits=20)
    for step in range(5):
        controller([0.1 * step, 0], 0.1 * step)
    twin = clone(controller)
    np.testing.assert_array_equal(twin.P, controller.P)
    assert twin.stats == controller.stats
    assert_close(twin([0.5, 0.1], 0.6), controller([0.5, 0.1], 0.6), 1e-7)
    assert twin.stats.solves == 6


@pytest.mark.parametrize("role", ["A", "f", "term", "reference", "compiled"])
def test_controller_that_its_own_function_refers_to_is_freed(role):
    class Owner:
        def __init__(self):
            doubles = ctypes.POINTER(ctypes.c_double)
            problem = {
                "A": lambda: sk.Problem(self.zero, 1, 1, 1),
                "f": lambda: sk.Problem.from_dynamics(self.zero, 1, 1, 1),
                "term": lambda: sk.Problem(sk.MatrixSum(1, [(self.zero, 1)]), 1, 1, 1),
                "reference": lambda: sk.Problem(1, 1, 1, 1),
                "compiled": lambda: sk.Problem(
                    ctypes.CFUNCTYPE(None, doubles, doubles)(self.write), 1, 1, 1
                ),
            }[role]()
            self.controller = sk.Controller(problem, reference=self.zero)

        def zero(self, _):
            return 0.0

        def write(self, x, out):
            out[0] = 0.0

    owner = Owner()
    gc.collect()
    assert owner.controller([1.0], 0.0) < 0
    alive = weakref.ref(owner)
    del owner
    gc.collect()
    assert alive() is None
