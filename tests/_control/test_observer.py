"""The SDRE filter, alone and in a run."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import sdrekit as sk
from support import (
    Units,
    assert_close,
    assert_columns_close,
    assert_same_run,
    held,
    pendulum,
    pendulum_f,
    random_care,
    random_plant,
    scipy_gain,
    wandering_states,
)

A, B, W, V = random_care(4, 2)
C = random_care(4, 2, seed=1)[1].T
KINDS = ("continuous", "map", "sampled")


def of_kind(kind, problem, h):
    if kind == "map":
        return sk.Problem(problem.A, problem.B, problem.Q, problem.R, sample_time=h)
    return problem.sampled(h) if kind == "sampled" else problem


def kalman(kind, a, c, w, v, h):
    """P and L."""
    if kind == "continuous":
        p, k = scipy_gain(a.T, c.T, w, v)
        return p, k.T
    if kind == "sampled":
        transposed, _, w, *_ = held(a.T, c.T, w, v, h)
        a, v = transposed.T, v / h
    p = scipy.linalg.solve_discrete_are(a.T, c.T, w, v)
    return p, p @ c.T @ np.linalg.inv(c @ p @ c.T + v)


@pytest.mark.parametrize("kind", KINDS)
def test_gains_along_a_path_in_any_units(kind):
    functions, units = random_plant(4, 2), Units(4, 2, seed=5)
    d, e = units.d, units.e  # the outputs take the inputs' factors

    def c(x):
        return C + 0.1 * np.cos(x)

    observer = sk.Observer(
        of_kind(kind, units.problem(functions), 0.05),
        lambda x: c(x / d) * e[:, None] / d,
        W * np.outer(d, d),
        V * np.outer(e, e),
        np.zeros(4),
    )
    for k, x in enumerate(0.3 * wandering_states(4)):
        estimate = observer(e * (c(x) @ x), [0, 0], 0.05 * k) / d
        p, gain = kalman(kind, functions[0](estimate), c(estimate), W, V, 0.05)
        assert_close(observer.P / np.outer(d, d), p, 1e-6)
        assert_close(observer.L / d[:, None] * e, gain, 1e-6)
    assert observer.stats.cold_solves == 1


@pytest.mark.parametrize("kind", ["map", "sampled"])
def test_it_is_the_discrete_kalman_filter(kind):
    observer = sk.Observer(of_kind(kind, sk.Problem(A, B, 1, 1), 0.3), C, W, V, np.ones(4))
    gain = kalman(kind, A, C, W, V, 0.3)[1]
    a, b = (A, B) if kind == "map" else held(A, B, W, V, 0.3)[:2]
    assert_close(observer.L, gain, 1e-8)
    rng, estimate, t = np.random.default_rng(0), np.ones(4), 5.0
    for samples in (0, 1, 1, 3, 1):
        y, u = rng.normal(size=(2, 2))
        for _ in range(samples):
            estimate, t = a @ estimate + b @ u, t + 0.3
        estimate = estimate + gain @ (y - C @ estimate)
        assert_close(observer(y, u, None if samples == 1 else t), estimate, 1e-6)


def test_it_tends_to_the_continuous_kalman_filter_at_second_order():
    gain = kalman("continuous", A, C, W, V, None)[1]

    def y(t):
        return np.array([np.sin(3 * t), np.cos(t)])

    def rate(t, x):
        return A @ x + B @ [1, -1] + gain @ (y(t) - C @ x)

    exact = scipy.integrate.solve_ivp(rate, (0, 1), np.ones(4), rtol=1e-11, atol=1e-13).y[:, -1]

    def miss(steps):
        observer = sk.Observer(sk.Problem(A, B, 1, 1), C, W, V, np.ones(4))
        estimates = [observer(y(t), [1, -1], t) for t in np.linspace(0, 1, steps + 1)]
        assert estimates[0].tolist() == [1, 1, 1, 1]
        return np.linalg.norm(estimates[-1] - exact)

    assert miss(200) < 1e-4
    assert 3.5 < miss(100) / miss(200) < 4.5


def angle_observer(problem, x0=(0, 0), v=1e-4):
    return sk.Observer(problem, [1, 0], np.diag([1e-2, 1]), v, x0)


@pytest.mark.parametrize("v", [1e-4, 1e-14])
def test_a_right_estimate_stays_right_and_a_wrong_one_converges(v):
    """The second gain is far faster than the calls."""
    problem = pendulum()
    full = sk.simulate(problem, [1, 0], 6, 0.01)
    right = sk.simulate(problem, [1, 0], 6, 0.01, observer=angle_observer(problem, [1, 0], v))
    assert_columns_close(right.x, full.x, 1e-5)
    assert right.cost == pytest.approx(full.cost, rel=1e-5)
    wrong = sk.simulate(problem, [1, 0], 6, 0.01, observer=angle_observer(problem, [-1, 2], v))
    assert np.abs(wrong.estimate[-1] - wrong.x[-1]).max() < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_is_the_users_own_loop(kind):
    h, q = 0.02, np.diag([10, 1])
    problem = sk.Problem.from_dynamics(pendulum_f, [0, 1], q, 1)
    if kind == "map":
        problem = sk.Problem.from_dynamics(
            lambda x: x + h * pendulum_f(x), [0, h], q, 1, sample_time=h
        )
    problem = problem.sampled(h) if kind == "sampled" else problem
    observer, controller = angle_observer(problem), sk.Controller(problem, setpoint=[0.2, 0])

    def noise(t):
        return 0.01 * np.sin(90 * t)

    run = sk.simulate(problem, [1, 0], 2, h, observer=observer, noise=noise, setpoint=[0.2, 0])
    assert observer.stats.solves == 0
    u = 0
    for t, x, estimate, applied in zip(run.t, run.x, run.estimate, run.u, strict=True):
        observer = pickle.loads(pickle.dumps(observer)) if t == 1 and kind != "map" else observer
        found = observer(x[0] + noise(t), u, t)
        np.testing.assert_allclose(found, estimate, atol=1e-6)
        np.testing.assert_allclose(u := controller(found), applied, atol=1e-5)
    error, effort = run.x - run.target, run.u[:, 0] + 9.81 * np.sin(0.2)
    assert_close(run.running_cost, ((error @ q) * error).sum(axis=1) + effort**2, 1e-9)


def test_parameters_reach_the_observer():
    problem = sk.Problem(lambda x, a: [[a]], 1, 1, 1, parameters={"a": 1})
    observer = sk.Observer(problem, 1, 1, 1, [1])
    run = sk.simulate(problem, [1], 1, 0.01, observer=observer, parameters={"a": lambda t: 2 + t})
    assert_columns_close(run.estimate, run.x, 1e-7)
    observer.set_parameters(a=0.75)
    observer(1, 0, 0)
    assert pytest.approx(2) == observer.L


@pytest.mark.parametrize("kind", KINDS)
def test_lost_detectability(kind):
    problem = of_kind(kind, sk.Problem(2, 1, 1, 1), 0.1)

    def fading(x, t):
        return [float(t < 0.25)]

    with pytest.raises(sk.SolverError, match=r"at t = 0\.3.*lost detectability") as caught:
        sk.simulate(problem, [1], 1, 0.1, observer=sk.Observer(problem, fading, 1, 1, [0]))
    assert (caught.value.reason, len(caught.value.run.estimate)) == ("not-detectable", 3)
    observer = sk.Observer(problem, fading, 1, 1, [0])
    observer(1, 0, 0.1)
    with pytest.raises(sk.SolverError, match="not detectable"):
        observer(1, 0, 0.3)
    assert np.isfinite(observer(1, 0, 0.2))  # the failure has left the clock alone
    holding = sk.Observer(problem, fading, 1, 1, [0], on_failure="hold")
    assert sk.simulate(problem, [1], 0.5, 0.1, observer=holding).stats.held == 3
    with pytest.raises(sk.SolverError, match="no process noise"):
        sk.Observer(of_kind(kind, sk.Problem(kind == "map", 1, 1, 1), 1), 1, 0, 1, [0])(0, 0, 0)


def test_a_step_too_coarse_for_a_continuous_observer():
    problem = sk.Problem([[0, 1], [25, 0]], [0, 1], 1, 1)
    observer = sk.Observer(problem, [1, 0], 1, 1, [0, 0])
    observer(0, 0, 0)
    with pytest.warns(RuntimeWarning, match="too coarse.*problem.sampled"):
        estimates = [observer(float(k == 1), 0, 1.0 * k) for k in range(1, 12)]
    assert np.abs(estimates[-1]).max() > 100 * np.abs(estimates[1]).max()


def test_files_plots_and_ensembles_hold_the_estimate(tmp_path):
    import matplotlib.pyplot as plt

    problem = pendulum().sampled(0.1)
    options = {"observer": angle_observer(problem), "noise": 0.01, "keep_every": 2}
    run = sk.simulate(problem, [1, 0], 1, 0.05, **options)
    assert_same_run(sk.simulate_many(problem, [[2, 0], [1, 0]], 1, 0.05, **options)[1], run)
    for suffix in ("npz", "csv"):
        run.save(tmp_path / f"run.{suffix}")
    assert_same_run(sk.load(tmp_path / "run.npz"), run)
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert np.array_equal(table["estimate1"], run.estimate[:, 1])
    figure = run.plot()
    drawn = [line.get_ydata() for line in figure.axes[0].lines if line.get_label() == "estimate"]
    assert np.array_equal(drawn, run.estimate.T)
    plt.close(figure)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        (
            "C must have 2 columns.*transposed",
            lambda p, o: sk.Observer(p, [[1], [0]], 1, 1, [0, 0]),
        ),
        (
            "W must be positive semi",
            lambda p, o: sk.Observer(p, [1, 0], np.diag([1, -1e-9]), 1, [0, 0]),
        ),
        ("V must be positive def", lambda p, o: sk.Observer(p, [1, 0], 1, 0, [0, 0])),
        ("V must be a scalar or", lambda p, o: sk.Observer(p, [1, 0], 1, np.eye(2), [0, 0])),
        ("x0 must have length 2", lambda p, o: sk.Observer(p, [1, 0], 1, 1, [0])),
        ("y must have length 1", lambda p, o: o([1, 2], 0, 0)),
        ("y must be finite", lambda p, o: o(np.nan, 0, 0)),
        ("needs t", lambda p, o: o(0, 0)),
        ("t went backwards", lambda p, o: [o(0, 0, t) for t in (1, 0)]),
        ("t must advance", lambda p, o: [f(0, 0, 1) for f in [angle_observer(p.sampled(1))] * 2]),
        ("give observer=", lambda p, o: sk.simulate(p, [1, 0], 1, 0.1, noise=0.1)),
        (
            r"noise\(t\) must have length 1",
            lambda p, o: sk.simulate(p, [1, 0], 1, 0.1, observer=o, noise=lambda t: [t, t]),
        ),
        ("must be a sdrekit.Observer", lambda p, o: sk.simulate(p, [1, 0], 1, 0.1, observer=p)),
        (
            "observer must have 1 states",
            lambda p, o: sk.simulate(sk.Problem(1, 1, 1, 1), [1], 1, 0.1, observer=o),
        ),
        (
            "observer is not",
            lambda p, o: sk.simulate(p, [1, 0], 1, 0.1, integrator="adaptive", observer=o),
        ),
        (
            "controller's sample time",
            lambda p, o: sk.simulate(p, [1, 0], 1, 0.1, observer=angle_observer(p.sampled(1))),
        ),
    ],
)
def test_mistakes_are_named(words, call):
    with pytest.raises((TypeError, ValueError), match=words):
        call(pendulum(), angle_observer(pendulum()))


def test_outputs_in_place_of_their_matrix_are_caught():
    problem = sk.Problem([[0, 1], [-1, 0]], [0, 1], 1, 1)

    def outputs(x):
        return [np.sin(x[0]), x[1]]

    with pytest.warns(RuntimeWarning, match=r"not y = h\(x\)"):
        sk.Observer(problem, outputs, 1, 1, [0, 0])
    with pytest.warns(RuntimeWarning, match=r"not y = h\(x\)"):
        sk.Observer(sk.Problem(-1, 1, 1, 1), np.sin, 1, 1, [0.3])
    for function, noise in ((outputs, np.eye(2)), (lambda x: np.sin(x[0]), 1)):
        with pytest.raises(ValueError, match=r"not y = h\(x\)"):
            sk.Observer(problem, function, 1, noise, [0, 0])
    for row in (lambda x: [np.sinc(x[0]), 0], lambda x: [outputs(x)]):
        assert "outputs=1" in repr(sk.Observer(problem, row, 1, 1, [1, 1]))
