"""Observers of stiff plants, and by the low-rank method."""

import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

import sdrekit as sk
from meshes import Rod, laplacian, patches
from support import assert_close, scipy_gain

either = pytest.mark.parametrize("method", ["newton-kleinman", "low-rank"])


def observer_of(rod, method, x0=None, **options):
    noise = sk.LowRank(patches(rod.n, 0.2, 0.5, 0.8) * rod.d)
    start = np.zeros(rod.n) if x0 is None else rod.d * x0
    return sk.Observer(rod.problem(), rod.C / rod.d, noise, 0.01, start, method=method, **options)


def follow(rate, start, end):
    return scipy.integrate.solve_ivp(rate, (0, end), start, "LSODA", rtol=1e-11, atol=1e-13).y[
        :, -1
    ]


@either
@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_prediction_of_a_stiff_plant_is_scipys(method, seed, tol):
    """With the true outputs, there is nothing to correct."""
    rod, u = Rod(seed=seed, flow=0.5), np.array([1.0, -2.0])
    end = follow(lambda t, y: rod.A(y) @ y + rod.B @ u, rod.start, 0.3)
    observer = observer_of(rod, method, rod.start, tol=tol)
    observer(rod.C @ rod.start, u, 0.0)
    assert_close(observer(rod.C @ end, u, 0.3) / rod.d, end, 100 * tol)


@either
def test_it_tends_to_the_filters_equation_at_second_order(method):
    rod, u = Rod(), np.array([1.0, -1.0])
    a, sources = rod.A(np.zeros(rod.n)), patches(rod.n, 0.2, 0.5, 0.8)
    gain = scipy_gain(a.T, rod.C.T, sources.T @ sources, 0.01 * np.eye(2))[1].T
    problem = sk.Problem(a, rod.B, 1, 1, rod.stiff)

    def y(t):
        return np.array([np.sin(3 * t), np.cos(t)])

    exact = follow(lambda t, x: a @ x + rod.B @ u + gain @ (y(t) - rod.C @ x), rod.start, 1)

    def miss(steps):
        observer = sk.Observer(problem, rod.C, sk.LowRank(sources), 0.01, rod.start, method=method)
        estimates = [observer(y(t), u, t) for t in np.linspace(0, 1, steps + 1)]
        return np.abs(estimates[-1] - exact).max()

    assert miss(100) < 1e-3
    assert 3.5 < miss(50) / miss(100) < 4.5


@pytest.mark.parametrize(("method", "fine"), [("newton-kleinman", 128), ("low-rank", 500)])
def test_calls_of_a_do_not_grow_with_the_mesh(method, fine):
    def count(n):
        stiff, calls = 0.1 * laplacian(n), []

        def A(y):
            calls.append(None)
            return stiff + scipy.sparse.diags_array(1 - y**2)

        problem = sk.Problem(A, patches(n, 0.2).T, 1, 1, stiff)
        noise, sensor = sk.LowRank(patches(n, 0.2, 0.8)), patches(n, 0.3) / n
        observer = sk.Observer(problem, sensor, noise, 0.01, np.zeros(n), method=method, tol=1e-6)
        for t in 0.1 * np.arange(5):
            observer(0.1, np.cos(t), t)
        return len(calls)

    assert count(fine) < 1.2 * count(80)


@pytest.mark.parametrize("seed", [None, 1])
def test_low_rank_observer_is_the_dense_one(seed):
    rod, plain = Rod(seed=seed, flow=0.5), Rod(flow=0.5)
    low, dense = observer_of(rod, "low-rank"), observer_of(plain, "newton-kleinman")
    for k, t in enumerate(0.05 * np.arange(12) ** 1.2):
        low = pickle.loads(pickle.dumps(low)) if k == 6 else low
        y, u = [np.sin(3 * t), 0.5], [1, np.cos(t)]
        estimate = low(y, u, t) / rod.d
        assert_close(estimate, dense(y, u, t), 1e-5)
    sources = patches(rod.n, 0.2, 0.5, 0.8)
    gain = scipy_gain(rod.A(estimate).T, rod.C.T, sources.T @ sources, 0.01 * np.eye(2))[1]
    assert_close(low.L / rod.d[:, None], gain.T, 1e-6)


@pytest.mark.parametrize("method", ["low-rank", "matrix-free"])
def test_run_with_an_observer_is_the_dense_one(method):
    rod = Rod(seed=2)
    problem, x0 = rod.problem(method), rod.d * rod.start
    sparse, dense = (
        sk.simulate(problem, x0, 1, 0.05, own, observer=observer_of(rod, other), noise=[0.01, 0])
        for own, other in ((method, "low-rank"), ("direct", "newton-kleinman"))
    )
    assert_close(sparse.estimate / rod.d, dense.estimate / rod.d, 1e-5)
    assert_close(sparse.u, dense.u, 1e-5)
    assert_close(sparse.running_cost, dense.running_cost, 1e-5)


def test_outputs_that_vary():
    rod, noise = Rod(), sk.LowRank(np.ones(24))
    for make, outputs in (
        (sk.Observer, lambda x: rod.C * (1 + x**2)),
        (sk.Observer.from_function, lambda x: np.sinh(rod.C @ x)),
    ):
        low, dense = (
            make(rod.problem(), outputs, noise, 0.1, rod.start, method=method)
            for method in ("low-rank", "auto")
        )
        for t in (0, 0.05, 0.1):
            assert_close(low([0.3, 0.1], [0, 1], t), dense([0.3, 0.1], [0, 1], t), 1e-6)


def test_no_dense_matrix_is_formed():
    """One of this order would take 29 GB. A uniform state sees only the scalar equation."""
    n = 60_000
    means = scipy.sparse.csr_array(np.full((1, n), 1 / n))
    stiff = 1e-4 * laplacian(n)
    problem = sk.Problem.from_reaction_diffusion(stiff, [-0.75], np.ones(n), sk.LowRank(means), 1)
    observer = sk.Observer(problem, means, sk.LowRank(np.ones(n)), 1, np.zeros(n), tol=1e-6)
    assert observer.method == "low-rank"
    assert_close(observer.L, np.full((n, 1), 0.5), 1e-5)
    with pytest.raises(MemoryError, match="W is a LowRank"):
        sk.Observer(problem, means, 1, 1, np.zeros(n))


def test_auto_goes_by_the_size_and_w():
    def chosen(n, noise=sk.LowRank, period=None):
        problem = sk.Problem(laplacian(n), np.ones(n), 1, 1)
        problem = problem.sampled(period) if period else problem
        return sk.Observer(problem, np.ones(n), noise(np.ones(n)), 1, np.zeros(n)).method

    assert chosen(300) == "low-rank"
    assert chosen(30) == chosen(300, np.diag) == chosen(300, period=0.1) == "newton-kleinman"


def test_a_mode_that_no_sensor_sees():
    a = scipy.sparse.block_diag([laplacian(10), [[1.0]]])
    problem, seen = sk.Problem(a, np.ones(11), 1, 1), np.r_[np.ones(10), 0]
    observer = sk.Observer(problem, seen, sk.LowRank(np.ones(11)), 1, seen, method="low-rank")
    with pytest.raises(sk.SolverError, match=r"observer.*no output sees"):
        observer(0, 0, 0)


@either
def test_parameters_and_a_held_gain(method):
    problem = sk.Problem(lambda x, a: [[a]], 1, 1, 1, stiff=-1, parameters={"a": 1})
    observer = sk.Observer(
        problem,
        lambda x, t: [float(t < 0.25)],
        sk.LowRank(1),
        1,
        [1],
        method=method,
        on_failure="hold",
    )
    run = sk.simulate(
        problem,
        [1],
        0.5,
        0.1,
        "direct",
        "rk4",
        observer=observer,
        parameters={"a": lambda t: 2 + t},
    )
    assert run.stats.held == 3
    assert_close(run.estimate, run.x, 1e-4)


def test_mistakes_are_named(tmp_path):
    rod = Rod()
    problem, noise, low = rod.problem(), sk.LowRank(rod.C), observer_of(rod, "low-rank")

    def make(problem=problem, W=noise, method="low-rank"):
        return sk.Observer(problem, rod.C, W, 1, rod.start, method=method)

    for words, call in {
        "needs W = GGᵀ": lambda: make(W=1),
        "W must be a LowRank of 24 columns.*transposed": lambda: make(W=sk.LowRank(rod.B)),
        "method must be": lambda: make(method="matrix-free"),
        "observer: discrete time is not available": lambda: make(problem.sampled(0.1)),
        "observer: P is not available": lambda: low.P,
        "observer: method 'low-rank' cannot be exported": lambda: sk.Controller(
            sk.Problem(-np.eye(24), rod.B, 1, 1)
        ).export_c(tmp_path, observer=low),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()
