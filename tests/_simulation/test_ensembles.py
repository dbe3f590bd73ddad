import concurrent.futures
import multiprocessing
import threading

import numpy as np
import pytest
import threadpoolctl

import sdrekit as sk
from support import assert_close, assert_same_run, spring, spring_a

SATELLITE = sk.models.satellite().problem
X0S = np.random.default_rng(0).uniform(-0.5, 0.5, size=(21, 6))


def assert_same_ensemble(**options):
    runs = sk.simulate_many(SATELLITE, X0S, 2, 0.1, **options)
    for x0, run in zip(X0S, runs, strict=True):
        assert_same_run(run, sk.simulate(SATELLITE, x0, 2, 0.1, cold_start="native"))
    samples = sk.sample_values(SATELLITE, X0S, **options)
    np.testing.assert_array_equal(
        samples.gradient, sk.sample_values(SATELLITE, X0S, workers=1).gradient
    )


@pytest.mark.parametrize("workers", [None, 1, 2, 5, 50])
def test_results_do_not_depend_on_the_worker_count(workers):
    assert_same_ensemble(workers=workers)


def test_process_pool():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
        assert_same_ensemble(executor=pool)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_cluster_on_loopback():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        assert_same_ensemble(executor=client)
        assert_same_ensemble(executor=client.get_executor())
        problem = sk.Problem(1, lambda x: x[0], 1, 1)
        with pytest.warns(RuntimeWarning, match="1 failed"):
            runs = sk.simulate_many(problem, [[1], [0], [2]], 0.1, 0.01, client)
    assert [run.status for run in runs] == ["ok", "failed", "ok"]
    assert runs[1].error.reason == "not-stabilisable"


class InlineExecutor(concurrent.futures.Executor):
    """Counts its tasks, and loses the one numbered `lost`."""

    def __init__(self, lost=None):
        self.tasks, self.lost = 0, lost

    def submit(self, function, *arguments):
        future = concurrent.futures.Future()
        if self.tasks == self.lost:
            future.set_exception(ConnectionError("worker died"))
        else:
            future.set_result(function(*arguments))
        self.tasks += 1
        return future


def test_work_travels_in_chunks():
    executor = InlineExecutor()
    runs = sk.simulate_many(spring(), np.ones((400, 2)), 0.1, 0.1, executor, workers=2)
    assert len(runs) == 400
    assert 2 <= executor.tasks <= 20


def test_lost_chunk_costs_no_other():
    with pytest.warns(RuntimeWarning, match="worker died"):
        runs = sk.simulate_many(spring(), np.ones((12, 2)), 0.1, 0.1, InlineExecutor(1), workers=2)
    assert [run.status for run in runs] == ["ok"] * 4 + ["failed"] * 4 + ["ok"] * 4


def touchy_a(x):
    if x[0] == 2:
        raise KeyError("mine")
    return spring_a(x)


def touchy_b(x):
    return [0, float(x[0] != 3)]


@pytest.mark.parametrize("workers", [1, 2])
def test_failed_member_keeps_its_place_and_error(workers):
    problem, states = sk.Problem(touchy_a, touchy_b, 1, 1), [[2, 0], [1, 0], [3, 0], [1, 0]]
    with pytest.warns(RuntimeWarning, match="2 failed; run 0: KeyError"):
        runs = sk.simulate_many(problem, states, 1, 0.1, workers=workers)
    assert [type(run.error) for run in runs] == [KeyError, type(None), sk.SolverError, type(None)]
    assert_same_run(runs[1], runs[3])
    with pytest.warns(RuntimeWarning, match="2 of 4 states failed"):
        samples = sk.sample_values(problem, states, workers=workers)
    assert {row: type(error) for row, error in samples.errors.items()} == {
        0: KeyError,
        2: sk.SolverError,
    }
    assert np.isnan(samples.value).tolist() == [True, False, True, False]


def test_failed_members_of_a_native_batch_cost_no_other():
    problem = sk.Problem(lambda x: np.sqrt(x[0] + 2), lambda x: x[0] - 3, 1, 1, native=True)
    for odd, error in ((3, sk.SolverError), (-5, ValueError)):
        with pytest.warns(RuntimeWarning, match="1 failed; run 1"):
            runs = sk.simulate_many(problem, [[1], [odd], [2]], 0.1, 0.01, workers=1, limits=9)
        assert isinstance(runs[1].error, error)
        assert_same_run(
            runs[2], sk.simulate(problem, [2], 0.1, 0.01, cold_start="native", limits=9)
        )
        assert not np.shares_memory(runs[0].limits, runs[2].limits)


@pytest.mark.parametrize("feedback", ["sdre", "corrected"])
def test_samples_equal_single_calls(feedback):
    samples = sk.sample_values(SATELLITE, X0S, feedback=feedback)
    controller = sk.Controller(SATELLITE, feedback=feedback, tol=1e-12)
    for k, x in enumerate(samples.x):
        terms = sk.hjb_residual(SATELLITE, x)
        assert (samples.value[k], samples.residual[k]) == (terms.value, terms.residual)
        assert_close(samples.gradient[k], terms.gradient, 0)
        assert_close(samples.u[k], controller(x), 1e-9)


@pytest.mark.parametrize(
    ("name", "value"), [("x0s", np.ones((3, 5))), ("x0s", []), ("executor", 4), ("workers", 0)]
)
def test_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must"):
        sk.simulate_many(**{"problem": SATELLITE, "x0s": X0S, "t_final": 1, "dt": 0.1, name: value})


def test_blas_is_held_to_one_thread_and_then_restored():
    def counts():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    def a(x):
        seen.update(counts())
        return -np.eye(101)

    seen = set()
    with threadpoolctl.threadpool_limits(2):
        sk.sample_values(
            sk.Problem(a, np.ones(101), 1, 1, derivatives={"A": lambda x: np.zeros((101,) * 3)}),
            np.ones((4, 101)),
            workers=2,
        )
        assert (seen, counts()) == ({1}, {2})


def test_overlapping_ensembles_restore_the_blas_threads():
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def sample(entered, wait_for):
        def a(x):
            entered.set()
            assert wait_for.wait(60)
            return -np.eye(101)

        sk.simulate_many(sk.Problem(a, np.ones(101), 1, 1), np.ones((1, 101)), 0.1, 0.1)

    with threadpoolctl.threadpool_limits(2), concurrent.futures.ThreadPoolExecutor(2) as pool:
        first = pool.submit(sample, first_is_in, second_is_in)
        assert first_is_in.wait(60)
        second = pool.submit(sample, second_is_in, first_is_out)
        first.result()
        first_is_out.set()
        second.result()
        pools = threadpoolctl.threadpool_info()
        assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {2}


def test_adaptive_members_on_threads():
    alone, spread = (
        sk.simulate_many(SATELLITE, X0S, 2, 0.1, integrator="adaptive", workers=workers)
        for workers in (1, 3)
    )
    assert [run.cost for run in spread] == [run.cost for run in alone]
