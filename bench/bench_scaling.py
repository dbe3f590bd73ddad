"""Growth with n and with the steps, BLAS threads, and ensembles."""

import numpy as np
import pytest

import plants
import sdrekit as sk
from memory import megabytes


@pytest.mark.parametrize(
    ("n", "steps"), [(100, 2000), (50, 200), (100, 200), (200, 200), (400, 200)]
)
def test_growth(measure, n, steps):
    s = sk.models.zeldovich(1, 1, n)
    run = measure(
        f"growth: Zeldovich Case 1, n = {n}, {steps} steps",
        "sdrekit",
        lambda: sk.simulate(s.problem, s.x0, 4, 4 / steps),
        megabytes=megabytes(case=1, n=n, steps=steps),
    )
    assert run.status == "ok"


def _simulation(case, n):
    s = sk.models.zeldovich(case, 1, n)
    return lambda: sk.simulate(s.problem, s.x0, 4, s.dt, tol=1e-5).cost


def _ensemble(n):
    s = sk.models.zeldovich(2, 1, n)
    return lambda: sk.simulate_many(s.problem, [s.x0] * 4, 0.4, s.dt)[0].cost


def _care(n):
    a, b = plants.random_pair(n, n // 2)
    return lambda: sk.care(a, b, 1, 1).P


def _lyap(n):
    a = plants.random_pair(n, 1)[0] - 1.5 * np.eye(n)
    return lambda: sk.lyap(a, 1)


THREADED_WORK = {
    "Zeldovich Case 1, n = 100": lambda: _simulation(1, 100),
    "Zeldovich Case 2, n = 100": lambda: _simulation(2, 100),
    "Zeldovich Case 1, n = 400": lambda: _simulation(1, 400),
    "ensemble of Case 2, n = 200": lambda: _ensemble(200),
    **{f"care, n = {n}": lambda n=n: _care(n) for n in (12, 100, 400, 1000)},
    **{f"lyap, n = {n}": lambda n=n: _lyap(n) for n in (100, 400, 1000)},
}


@pytest.mark.parametrize("threads", [1, None])
@pytest.mark.parametrize("name", THREADED_WORK)
def test_blas_threads(measure, name, threads):
    work = THREADED_WORK[name]()
    who, seconds = "one" if threads else "default", 0 if name == "care, n = 1000" else 2
    result = measure(f"threads: {name}", who, work, seconds=seconds, threads=threads)
    assert np.linalg.norm(result - work()) < 1e-5 * np.linalg.norm(result)


# The number of runs, and their steps; None is the scenario's own.
ENSEMBLES = {
    "long runs": (256, None),
    "20 steps": (2000, 20),
    "5 steps": (5000, 5),
    "1 step": (10_000, 1),
}


@pytest.mark.parametrize("name", [*ENSEMBLES, "sample_values"])
def test_ensemble(race, name):
    s = sk.models.satellite()
    states = np.random.default_rng(0).uniform(-0.5, 0.5, size=(30_000, 6))

    def work(workers):
        if name == "sample_values":
            return sk.sample_values(s.problem, states, workers=workers).value
        count, steps = ENSEMBLES[name]
        horizon = steps * s.dt if steps else s.t_final
        runs = sk.simulate_many(s.problem, states[:count], horizon, s.dt, workers=workers)
        return [run.cost for run in runs]

    works = {"1": lambda: work(1), "2": lambda: work(2)}
    values = race(f"ensemble: {name}", works, turns=15, seconds=0)
    assert np.isfinite(values["1"]).all()
    np.testing.assert_array_equal(values["1"], values["2"])
