import statistics
import time
from pathlib import Path

import pytest
import threadpoolctl

import peers  # noqa: F401  (loads every BLAS, so that the thread limit reaches it)
from sdrekit._support.dispatch import BUILD


def pytest_benchmark_update_machine_info(machine_info):
    """Which kernels each side ran on."""
    machine_info["kernels"] = [f"sdrekit: {BUILD}"]
    for blas in threadpoolctl.ThreadpoolController().select(user_api="blas").info():
        owner, version = Path(blas["filepath"]).parent.stem, blas["version"]
        kernels = blas.get("architecture", "kernels unknown")
        machine_info["kernels"].append(f"{owner}: {blas['internal_api']} {version}, {kernels}")


@pytest.fixture
def measure(benchmark):
    """Times `work` for about `seconds`, on one BLAS thread unless told, and returns its result.

    `report.py` finds the time under `row` and `who`. `scale` turns it into the row's unit of work.
    """

    def run(row, who, work, *, seconds=1.0, threads=1, scale=1.0, **figures):
        benchmark.group = row
        benchmark.extra_info.update(who=who, scale=scale, **figures)
        with threadpoolctl.threadpool_limits(threads):
            if seconds == 0:
                return benchmark.pedantic(work)
            start = time.perf_counter()
            work()
            once = time.perf_counter() - start
            repeats = max(1, int(0.005 / once))
            rounds = max(3, int(seconds / (once * repeats)))
            return benchmark.pedantic(work, rounds=rounds, iterations=repeats)

    return run


def _take_turn(work, seconds):
    """The median time of the calls that fit in `seconds`, or of one, and the last result."""
    times, end = [], time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


@pytest.fixture
def race(benchmark):
    """Times the sides of a row in turns, so that the machine's drift leaves their ratios alone.

    `works` maps `who` to its work, and so does the result to what that returned.
    """

    def run(row, works, *, turns, seconds, **figures):
        times, results = {who: [] for who in works}, {}

        def take_turns():
            for who, work in works.items():
                elapsed, results[who] = _take_turn(work, seconds)
                times[who].append(elapsed)

        benchmark.group = row
        with threadpoolctl.threadpool_limits(1):
            benchmark.pedantic(take_turns, rounds=turns)
        benchmark.extra_info.update(turns=times, **figures)
        return results

    return run
