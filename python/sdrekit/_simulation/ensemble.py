"""Many simulations at once."""

import contextlib
import functools
import queue
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._control.base import BaseController, design_of
from .._plants.problem import Problem
from .._support.arrays import Array, MatrixLike, as_states
from .._support.errors import warn
from .._support.memory import require_memory
from .._support.progress import Progress
from .blas import one_blas_thread
from .experiment import Experiment
from .loop import Loop
from .pool import Tick, map_chunks, portable
from .randomness import warn_of_randomness
from .report import failed_run, warning_about
from .run import Run

# Runs that the core takes at one call hold about this many numbers.
_BATCH_NUMBERS = 2**18


class _IdleLoops(queue.SimpleQueue[Loop]):
    """Loops that a thread may take for its next chunk. Another process gets none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _IdleLoops, ()


def _simulate_chunk(
    experiment: Experiment, idle: _IdleLoops, members: Array, tick: Tick | None
) -> list[Run]:
    """A row of `members` is an index in the ensemble, and then an initial state."""
    first, x0s = int(members[0, 0]), members[:, 1:]
    try:
        loop = idle.get_nowait()
    except queue.Empty:
        loop = Loop(experiment)
    runs: list[Run] = []
    beat = tick and (lambda steps: tick(len(runs) + steps // (experiment.clock.steps + 1)))
    # Threads would queue for the GIL after every short run.
    size = max(1, int(_BATCH_NUMBERS / (experiment.numbers_per_run + experiment.clock.steps)))
    with one_blas_thread(experiment.n):
        for start in range(0, len(x0s), size):
            batch = x0s[start : start + size]
            if tick is not None:
                tick(len(runs))
            if experiment.native and len(batch) > 1:
                with contextlib.suppress(Exception):  # the member at fault is found below
                    runs += loop.run_each(batch, beat, first + start)
                    continue
            for x0 in batch:
                if tick is not None:
                    tick(len(runs))
                try:
                    runs.append(loop.run(x0, beat, first + len(runs)))
                except Exception as error:
                    runs.append(failed_run(experiment, error if tick else portable(error)))
    idle.put(loop)
    return runs


def simulate_many(
    problem: Problem | BaseController,
    x0s: MatrixLike,
    t_final: float,
    dt: float,
    executor: Executor | None = None,
    *,
    workers: int | None = None,
    cold_start: str = "native",
    progress: bool = True,
    **options: Any,
) -> list[Run]:
    """Simulate from many initial states. The results do not depend on how the work is divided.

    Args:
        problem: The design model, or a `Controller` as for `simulate`.
        x0s: One initial state per row.
        t_final: The last time.
        dt: The step.
        executor: Any `concurrent.futures.Executor`, or a Dask client. Without one, a native plant
            uses a thread per core, and any other runs in the calling thread.
        workers: The number of threads, or of the executor's workers, which sets the chunk size.
        cold_start: As for `simulate`, but `"native"` by default, which needs no GIL.
        progress: Show a bar on a terminal when the work is long.
        **options: Any other keyword of `simulate`. With `diffusion`, each member has its own noise,
            which depends on `seed` and its index alone.

    Returns:
        The runs, in order. A member that fails has `status="failed"` and its exception as `error`.

    Warns:
        RuntimeWarning: Once, if any member failed, diverged or would warn in `simulate`.
    """
    model, settings, values = design_of(problem, options)
    settings = settings.with_cold_start(cold_start)
    states = as_states("x0s", x0s, model.n)
    experiment = Experiment.checked(
        model.sized_by(states), settings, values, states[0], t_final, dt, **options
    )
    require_memory(len(states) * (experiment.numbers_per_run + 150), f"{len(states):,} runs")
    idle = _IdleLoops()
    loop = Loop(experiment)  # settings that do not fit the plant are the caller's error
    idle.put(loop)
    with Progress(len(states), "simulate", "run", progress) as bar, one_blas_thread(experiment.n):
        chunks = map_chunks(
            functools.partial(_simulate_chunk, experiment, idle),
            np.column_stack([np.arange(len(states)), states]),
            executor=executor,
            workers=workers,
            native=experiment.native,
            largest_chunk=1024,
            bar=bar,
        )
    runs: list[Run] = []
    for chunk, result in chunks:
        if isinstance(result, Exception):
            result = [failed_run(experiment, result) for _ in states[chunk]]
        runs += result
    warn_of_randomness(experiment, loop, max(runs, key=lambda run: len(run.t)))
    troubles = {
        k: text
        for k, run in enumerate(runs)
        if (text := run.message or warning_about(experiment, run))
    }
    if troubles:
        statuses = [run.status for run in runs]
        first = min(troubles)
        warn(
            f"of {len(runs)} runs, {statuses.count('diverged')} diverged and "
            f"{statuses.count('failed')} failed; run {first}: {troubles[first]}"
        )
    return runs
