"""Optimal control over a whole run, the excess cost, and what runs keep of plans."""

import signal

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from support import assert_close, held, scipy_discrete_gain
from tasks import TASKS

A, B = np.array([[0, 1], [2.0, -0.5]]), np.array([[0.2, 0], [1.0, 0.5]])
Q, R, X0 = np.diag([3.0, 1.0]), np.array([[1, 0.2], [0.2, 2]]), np.array([1.0, -0.5])
LINEAR = sk.Problem(A, B, Q, R)


def follow(best):
    def law(x, t):
        k = round(t / best.t[1])
        u = best.u[k] - best.K[k] @ (x - best.x[k])
        return u if best.limits is None else np.clip(u, *best.limits)

    return law


@pytest.mark.parametrize("name", TASKS)
def test_the_optimum_of_a_task(name):
    task = TASKS[name]
    best = task.optimum()
    cost, violation = task.score(follow(best))
    assert 0.9 < cost < (1.01 if task.has_many_optima else 1.002)
    assert (best.cost - best.terminal_cost) / task.best == pytest.approx(cost, rel=1e-3)
    assert violation < task.allowed_violation
    assert best.first_order_error < 1e-4
    assert (best.status, best.method, best.message) == ("ok", "optimal", "")


@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("terminal", [0.0, np.array([[5, 1], [1, 2.0]])])
def test_the_gains_of_a_linear_plant_are_the_finite_horizon_lqrs(is_map, terminal):
    lengths = [0.1] * 10 + [0.04] * (not is_map)
    stages = [held(A, B, Q, R, length) for length in lengths]
    if is_map:
        stages = [(*stages[0][:2], Q, R, np.zeros((2, 2)))] * 10
    problem = sk.Problem(*stages[0][:4], sample_time=0.1) if is_map else LINEAR
    best = sk.optimal_control(problem, X0, sum(lengths), 0.1, terminal=terminal)
    p, tolerance = terminal + np.zeros((2, 2)), 1e-12 if is_map else 1e-4
    for k, (a, b, q, r, s) in reversed(list(enumerate(stages))):
        gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + s.T)
        p = q + a.T @ p @ a - (a.T @ p @ b + s) @ gain
        assert_close(best.K[k], gain, 10 * tolerance)
    assert best.cost == pytest.approx(X0 @ p @ X0, rel=tolerance)
    assert len(best.t) == len(best.x) == len(best.u) == len(best.K) == len(stages) + 1


def test_by_default_the_value_closes_the_horizon():
    a, b, q, r, s = held(A, B, Q, R, 0.05)
    best = sk.optimal_control(LINEAR, X0, 0.3, 0.05)
    p = scipy.linalg.solve_discrete_are(a, b, q, r, s=s)
    assert best.cost == pytest.approx(X0 @ p @ X0, rel=1e-4)
    assert_close(best.K[0], scipy_discrete_gain(a, b, q, r, s)[1], 1e-4)


def test_a_scalar_plant_has_a_known_value():
    """For ẋ = x³ + u and unit weights, V′ = 2(x³ + x√(x⁴ + 1))."""
    problem, x = sk.Problem.from_function(lambda x, u: x**3 + u, 1, 1), 1.5
    value = x**4 / 2 + (x**2 * np.sqrt(x**4 + 1) + np.arcsinh(x**2)) / 2
    errors = [sk.optimal_control(problem, [x], 8, dt).cost / value - 1 for dt in (0.02, 0.01)]
    assert 0 < errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_the_iterations_do_not_grow_with_the_steps():
    task = TASKS["satellite"]
    counts = [
        sk.optimal_control(task.problem(), task.x0, 40, 40 / steps).stats.factorisations
        for steps in (200, 4000)
    ]
    assert counts[1] <= counts[0] + 1


def test_a_guess_chooses_the_local_optimum():
    task = TASKS["swing-up"]
    best = task.optimum()
    mirrored = task.optimum(guess=-best.u[:6].repeat([1] * 5 + [75], axis=0))
    assert mirrored.cost > 0.999 * best.cost
    assert mirrored.stats.restarts == 0
    finer = sk.optimal_control(task.problem(), task.x0, 4, 0.01, guess=best, **task.options)
    assert 0.95 * best.cost < finer.cost < best.cost
    assert finer.stats.iterations < 20


@pytest.mark.parametrize("kind", [sk.Controller, sk.PredictiveController])
def test_the_path_serves_as_a_trajectory(kind):
    task = TASKS["weak pendulum"]
    best, problem = task.optimum(limits=4.5), task.problem().sampled(task.step)
    run = sk.simulate(
        kind(problem, trajectory=best, limits=5, angles=[0]), [2.52, 0], 12, task.step
    )
    assert np.abs(run.x[:201] - best.x).max() < 0.15
    assert np.cos(run.x[-1, 0]) > 0.9999


def test_shortcomings_are_reported():
    task = TASKS["f8 35"]
    with pytest.warns(RuntimeWarning, match="stopped short of tol"):
        rough = task.optimum(max_iterations=1)
    assert rough.first_order_error > 0.01
    with pytest.warns(RuntimeWarning, match="no path was found that keeps the constraints"):
        best = sk.optimal_control(LINEAR, X0, 1, 0.1, limits=0.1, constraints=lambda x: -x[0])
    assert best.status == "infeasible"
    assert_close(best.u[0], [-0.1, -0.1], 1e-6)
    escaping = sk.Problem.from_function(lambda x, u: x**3 + u, 1, 1)
    with pytest.raises(sk.SolverError, match="every start that was tried overflows"):
        sk.optimal_control(escaping, [5], 3, 0.1, limits=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terminal": -1}, "terminal must be positive semidefinite"),
        ({"terminal": np.eye(3)}, "terminal must be a scalar or have shape"),
        ({"guess": np.zeros((3, 2))}, "guess must be a run, one input, or a row"),
        ({"guess": [np.nan, 0]}, "guess must be finite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sk.optimal_control(LINEAR, X0, 1, 0.1, **options)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_stops_a_long_search():
    scenario = sk.models.zeldovich(2, n=150)
    earlier = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 1.0)
        with pytest.raises(KeyboardInterrupt):
            sk.optimal_control(scenario.problem, scenario.x0, 4, 0.01)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


def test_the_excess_of_the_sdre_on_the_aircraft():
    task = TASKS["f8 25"]
    problem = task.problem().sampled(task.step)
    run = sk.simulate(problem, task.x0, task.t_final, task.step)
    assert sk.excess_cost(problem, run) == pytest.approx(run.cost / task.best - 1, abs=1e-3)
    assert sk.excess_cost(problem, task.optimum()) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
def test_the_excess_does_not_see_the_integrator_of_the_run(integrator):
    run = sk.simulate(LINEAR, X0, 3, 0.02, integrator=integrator, setpoint=[0.5, 0])
    assert 0 <= sk.excess_cost(LINEAR, run) < 1e-3


def test_the_sdre_is_near_the_optimum_on_the_papers_equation():
    s = sk.models.zeldovich(1, n=30)
    sdre, lqr = (
        sk.simulate(design, s.x0, s.t_final, s.dt, plant=s.problem)
        for design in (s.problem, s.problem.linearised())
    )
    assert 0 < sk.excess_cost(s.problem, sdre) < 0.004
    assert sk.excess_cost(s.problem, lqr) > 0.02


def test_the_excess_takes_the_task_of_the_run():
    task = TASKS["reactor"]
    controller = task.controller()
    run = sk.simulate(controller, task.x0, task.t_final, task.step)
    assert abs(sk.excess_cost(controller, run)) < 1e-3
    with pytest.raises(ValueError, match="run had constraints"):
        sk.excess_cost(task.problem(), run)
    pushed = sk.simulate(LINEAR, X0, 5, 0.05, disturbance=[3, 0], limits=20)
    with pytest.raises(ValueError, match="run is not a path of this problem"):
        sk.excess_cost(LINEAR, pushed)


def test_both_halves_of_the_error_bound():
    """The value of Van der Pol's plant is ‖x‖², whichever form the SDRE takes."""
    s = sk.models.van_der_pol(2)
    bound = sk.error_bound(s.problem, s.x0, 60, dt=0.02, optimal=True)
    assert bound.optimal.cost == pytest.approx(0.5, rel=1e-4)
    assert 0 < bound.value - 0.5 <= bound.optimal_bound < bound.bound
    assert sk.error_bound(s.problem, s.x0, 60).optimal_bound is None


@pytest.fixture(scope="module")
def tracked():
    task = TASKS["swing-up on a track"]
    controller = task.controller()
    return sk.simulate(controller, task.x0, 2, task.step, store_plans=True), task.optimum()


def test_plots_show_constraints_and_plans(tracked):
    import matplotlib.pyplot as plt

    run, best = tracked
    assert_close(run.plans[:, 0], run.x, 1e-15)
    for figure, plans in ((run.plot([0], plan=True), 21), (best.plot([0]), 0)):
        lines = figure.axes[0].lines
        bounds = [line.get_ydata()[0] for line in lines if line.get_label() == "limit"]
        assert bounds == pytest.approx([0.6, -0.6])
        assert sum(line.get_label() == "plan" for line in lines) == plans
        assert len(figure.axes[2].lines) == 3
        plt.close(figure)
    with pytest.raises(ValueError, match="store_plans=True"):
        best.plot(plan=True)


def test_files_keep_constraints_gains_and_plans(tracked, tmp_path):
    for run in tracked:
        for suffix in ("npz", "csv", "mat"):
            run.save(tmp_path / f"run.{suffix}")
        loaded = sk.load(tmp_path / "run.npz")
        for name in (
            "constraints",
            "plans",
            "plan_times",
            "K",
            "terminal_cost",
            "first_order_error",
        ):
            np.testing.assert_equal(getattr(loaded, name), getattr(run, name))
        assert "constraints1" in (tmp_path / "run.csv").read_text("utf-8").partition("\n")[0]
        assert np.load(tmp_path / "run.npz")["format_version"] == 3


def test_a_moving_target_is_costed_between_the_times():
    from scipy.integrate import quad

    def wave(t):
        return [np.sin(5 * t)]

    problem = sk.Problem(0, 1, 1, 0.1)
    best = sk.optimal_control(problem, [0.1], 2, 0.1, trajectory=wave, terminal=0)

    def running(t, start, x, u):
        return (x + (t - start) * u - np.sin(5 * t)) ** 2 + 0.1 * (u - 5 * np.cos(5 * t)) ** 2

    stages = zip(best.t[:-1], best.x[:, 0], best.u[:, 0], strict=False)
    total = sum(quad(running, stage[0], stage[0] + 0.1, stage)[0] for stage in stages)
    assert best.cost == pytest.approx(total, rel=1e-3)
    with pytest.raises(ValueError, match="run has a moving target"):
        sk.excess_cost(problem, best)
    best = sk.optimal_control(problem, [0.1], 2, 0.1, trajectory=wave)
    assert abs(sk.excess_cost(sk.Controller(problem, trajectory=wave), best)) < 1e-6


def test_the_excess_of_a_step_in_the_reference_is_that_of_not_seeing_it_coming():
    """For ẋ = u with unit weights a step costs 1 unseen, and 1/2 if it is seen from afar."""
    controller = sk.Controller(sk.Problem(0, 1, 1, 1), reference=lambda t: [float(t > 7.9999)])
    run = sk.simulate(controller, [0], 16, 0.02)
    assert sk.excess_cost(controller, run) == pytest.approx(1, abs=0.01)
