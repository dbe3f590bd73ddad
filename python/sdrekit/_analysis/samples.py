"""Many samples of the value function at once."""

import dataclasses
import functools
from concurrent.futures import Executor

import numpy as np

from .._plants.model import Model
from .._plants.problem import Problem, model_of
from .._settings.settings import FEEDBACKS
from .._simulation.blas import one_blas_thread
from .._simulation.pool import Tick, map_chunks, portable
from .._support.arrays import Array, MatrixLike, as_choice, as_states
from .._support.errors import warn
from .._support.memory import require_memory
from .._support.progress import Progress
from .hjb import Sampler, split_table, table_width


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
    model: Model, sizes: tuple[int, int], states: Array, tick: Tick | None
) -> tuple[Array, dict[int, Exception]]:
    with one_blas_thread(sizes[0]):
        table, errors = Sampler(model, *sizes).table(states, tick)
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
    model = model_of(problem)
    model.require_continuous("sample_values")
    model.require_autonomous()
    rows = as_states("states", states, model.n)
    as_choice("feedback", feedback, FEEDBACKS)
    n, m = model.sized_by(rows).sizes(rows[0])
    require_memory(3.0 * len(rows) * table_width(n, m), f"{len(rows):,} samples")
    with Progress(len(rows), "sample", "state", progress) as bar, one_blas_thread(n):
        chunks = map_chunks(
            functools.partial(_sample_chunk, model, (n, m)),
            rows,
            executor=executor,
            workers=workers,
            native=model.native,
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
