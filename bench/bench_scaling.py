"""Growth with n and with the steps, BLAS threads, and ensembles."""

import subprocess
import sys

import numpy as np
import pytest

import plants
import sdrekit as sk

# The peak of a new process that runs one simulation, before and after it.
_PEAK_MEMORY = """
import sdrekit as sk, threadpoolctl
def peak():
    return next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(peak())
with threadpoolctl.threadpool_limits(1):
    s = sk.models.zeldovich({case}, 1, {n})
    sk.simulate(s.problem, s.x0, 4, 4 / {steps})
print(peak())
"""


def megabytes(**sizes):
    if sys.platform != "linux":
        return [np.nan, np.nan]
    output = subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY.format(**sizes)])
    return [1.024e-3 * int(kibibytes) for kibibytes in output.split()]


@pytest.mark.parametrize(
    ("case", "n", "steps"),
    [(1, 100, 2000), *((1, n, 200) for n in (50, 100, 200, 400, 1000)), (2, 1000, 200)],
)
def test_growth(measure, case, n, steps):
    s = sk.models.zeldovich(case, 1, n)
    run = measure(
        f"growth: Case {case}, n = {n}, {steps} steps",
        "sdrekit",
        lambda: sk.simulate(s.problem, s.x0, 4, 4 / steps),
        seconds=1 if n < 400 else 0,
        megabytes=megabytes(case=case, n=n, steps=steps),
    )
    assert run.status == "ok"


def _simulation(case, n):
    s = sk.models.zeldovich(case, 1, n)
    return lambda: sk.simulate(s.problem, s.x0, 4, s.dt, tol=1e-5).cost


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
    **{f"care, n = {n}": lambda n=n: _care(n) for n in (12, 100, 400, 1000)},
    **{f"lyap, n = {n}": lambda n=n: _lyap(n) for n in (100, 400, 1000)},
}


@pytest.mark.parametrize("threads", [1, None])
@pytest.mark.parametrize("name", THREADED_WORK)
def test_blas_threads(measure, name, threads):
    work = THREADED_WORK[name]()
    result = measure(f"threads: {name}", "one" if threads else "default", work, threads=threads)
    assert np.linalg.norm(result - work()) < 1e-5 * np.linalg.norm(result)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("call", ["simulate_many", "sample_values"])
def test_ensemble(measure, call, workers):
    s = sk.models.satellite()
    states = np.random.default_rng(0).uniform(-0.5, 0.5, size=(10_000, 6))
    work = {
        "simulate_many": lambda: [
            r.cost
            for r in sk.simulate_many(s.problem, states[:128], s.t_final, s.dt, workers=workers)
        ],
        "sample_values": lambda: sk.sample_values(s.problem, states, workers=workers).value,
    }
    assert np.isfinite(measure(f"ensemble: {call}", str(workers), work[call], seconds=3)).all()
