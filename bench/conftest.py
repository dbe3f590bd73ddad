import time

import pytest
import threadpoolctl

import peers  # noqa: F401  (loads every BLAS, so that the thread limit reaches it)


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
