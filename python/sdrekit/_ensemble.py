"""Many simulations, or many samples of the value function, at once."""

import dataclasses
import functools
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ._arrays import Array, MatrixLike, as_choice, as_states
from ._blas import one_blas_thread
from ._errors import warn
from ._hjb import Sampler, split_table, table_width
from ._loop import Experiment, Loop
from ._memory import require_memory
from ._pool import Tick, map_chunks, portable
from ._problem import Problem, require_problem
from ._progress import Progress
from ._run import Run


def _simulate_chunk(experiment: Experiment, x0s: Array, tick: Tick | None) -> list[Run]:
    loop = Loop(experiment)
    runs: list[Run] = []
    beat = tick and (lambda _: tick(len(runs)))
    with one_blas_thread(experiment.n):
        for x0 in x0s:
            if tick is not None:
                tick(len(runs))
            try:
                runs.append(loop.run(x0, beat))
            except Exception as error:
                runs.append(experiment.failed_run(error if tick else portable(error)))
    return runs


def simulate_many(
    problem: Problem,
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
        problem: The design model.
        x0s: One initial state per row.
        t_final: The last time.
        dt: The step.
        executor: Any `concurrent.futures.Executor`, or a Dask client. Without one, a native plant
            uses a thread per core, and any other runs in the calling thread.
        workers: The number of threads, or of the executor's workers, which sets the chunk size.
        cold_start: As for `simulate`, but `"native"` by default, which needs no GIL.
        progress: Show a bar on a terminal when the work is long.
        **options: Any other keyword of `simulate`.

    Returns:
        The runs, in order. A member that fails has `status="failed"` and its exception as `error`.

    Warns:
        RuntimeWarning: Once, if any member failed or diverged.
    """
    states = as_states("x0s", x0s, require_problem(problem).n)
    experiment = Experiment.checked(
        _with_known_sizes(problem, states), states[0], t_final, dt, cold_start=cold_start, **options
    )
    require_memory(len(states) * (experiment.numbers_per_run + 150), f"{len(states):,} runs")
    Loop(experiment)  # settings that do not fit the plant are the caller's error, not a member's
    with Progress(len(states), "simulate", "run", progress) as bar, one_blas_thread(experiment.n):
        chunks = map_chunks(
            functools.partial(_simulate_chunk, experiment),
            states,
            executor=executor,
            workers=workers,
            native=experiment.native,
            largest_chunk=256,
            bar=bar,
        )
    runs: list[Run] = []
    for chunk, result in chunks:
        if isinstance(result, Exception):
            result = [experiment.failed_run(result) for _ in states[chunk]]
        runs += result
    troubles = {
        k: text
        for k, run in enumerate(runs)
        if (text := run.message or experiment.doubt_about(run))
    }
    if troubles:
        statuses = [run.status for run in runs]
        first = min(troubles)
        warn(
            f"of {len(runs)} runs, {statuses.count('diverged')} diverged and "
            f"{statuses.count('failed')} failed; run {first}: {troubles[first]}"
        )
    return runs


def _with_known_sizes(problem: Problem, states: Array) -> Problem:
    """Asks B for the number of inputs at one state after another, since it may fail at some."""
    errors = []
    for state in states:
        try:
            return problem._with_sizes(*problem._sizes(state))
        except Exception as error:
            errors.append(error)
    raise errors[0]


@dataclasses.dataclass(frozen=True)
class ValueSamples:
    """Samples of the SDRE value function, one row per state. A failed state's rows are NaN.

    Attributes:
        x: The states.
        value: V_S.
        gradient: ∇V_S.
        u: The control.
        residual: The HJB residual E.
        errors: The exception of each failed state, by its row.
    """

    x: Array
    value: Array
    gradient: Array
    u: Array
    residual: Array
    errors: dict[int, Exception]


def _sample_chunk(
    problem: Problem, sizes: tuple[int, int], states: Array, tick: Tick | None
) -> tuple[Array, dict[int, Exception]]:
    with one_blas_thread(sizes[0]):
        table, errors = Sampler(problem, *sizes).table(states, tick)
    return table, errors if tick else {row: portable(error) for row, error in errors.items()}


def sample_values(
    problem: Problem,
    states: MatrixLike,
    executor: Executor | None = None,
    *,
    feedback: str = "sdre",
    workers: int | None = None,
    progress: bool = True,
) -> ValueSamples:
    """Sample (x, V_S, ∇V_S, u) at many states, as for training a surrogate.

    Args:
        problem: Any problem.
        states: One state per row.
        executor: As for `simulate_many`.
        feedback: Which control `u` is: `"sdre"` or `"corrected"`.
        workers: As for `simulate_many`.
        progress: Show a bar on a terminal when the work is long.

    Warns:
        RuntimeWarning: Once, if any state failed.
    """
    rows = as_states("states", states, require_problem(problem).n)
    as_choice("feedback", feedback, ("sdre", "corrected"))
    n, m = _with_known_sizes(problem, rows)._sizes(rows[0])
    require_memory(3.0 * len(rows) * table_width(n, m), f"{len(rows):,} samples")
    with Progress(len(rows), "sample", "state", progress) as bar, one_blas_thread(n):
        chunks = map_chunks(
            functools.partial(_sample_chunk, problem, (n, m)),
            rows,
            executor=executor,
            workers=workers,
            native=problem._native,
            largest_chunk=8192,
            bar=bar,
        )
    table = np.full((len(rows), table_width(n, m)), np.nan)
    errors: dict[int, Exception] = {}
    for chunk, result in chunks:
        if isinstance(result, Exception):
            errors |= dict.fromkeys(range(chunk.start, chunk.stop), result)
        else:
            table[chunk] = result[0]
            errors |= {chunk.start + row: error for row, error in result[1].items()}
    if errors:
        first = min(errors)
        warn(f"{len(errors)} of {len(rows)} states failed; row {first}: {errors[first]}")
    columns = split_table(table, n)
    return ValueSamples(
        rows, columns["value"], columns["gradient"], columns[feedback], columns["residual"], errors
    )
