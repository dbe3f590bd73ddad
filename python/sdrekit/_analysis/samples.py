"""Many samples of the value function at once."""

import dataclasses
import functools
import math
from concurrent.futures import Executor

import numpy as np
from scipy.linalg import LinAlgWarning

from .._equations.low_rank import UNSETTLED
from .._plants.model import Model
from .._plants.problem import Problem, model_of
from .._settings.settings import FEEDBACKS, METHODS, Settings
from .._simulation.blas import one_blas_thread
from .._simulation.pool import Tick, map_chunks, portable
from .._support.arrays import Array, MatrixLike, as_choice, as_states, as_tolerance
from .._support.errors import INEXACT, warn
from .._support.memory import installed_bytes, require_memory
from .._support.progress import Progress
from .hjb import EXACT, TRUSTED_RESIDUAL, Sampler, split_table, table_width

# The tables take three times what they keep, and the gains may fill this share of the memory.
_COPIES, _SHARE_OF_GAINS = 3.0, 0.25
_SPARSE_TOLERANCE = 1e-8


@dataclasses.dataclass(frozen=True)
class ValueSamples:
    """Samples of the SDRE value function, one row per state. A failed state's rows are NaN.

    Attributes:
        x: The states.
        value: V_S.
        gradient: ∇V_S. None with a sparse method.
        u: The control.
        residual: The HJB residual E. None with a sparse method.
        errors: The exception of each failed state, by its row.
        K: The SDRE's gain at each state, m×n each. None with `"matrix-free"`, or if the gains would
            take over a twelfth of the machine's memory.
        method: The method that was used.
    """

    x: Array
    value: Array
    gradient: Array | None
    u: Array
    residual: Array | None
    errors: dict[int, Exception]
    K: Array | None = None
    method: str = EXACT.method


def _settings_for(
    model: Model, x: Array, m: int, method: str, feedback: str, tol: object
) -> Settings:
    """A dense method gives the HJB terms, which come with the corrected feedback."""
    given = None if tol is None else as_tolerance("tol", tol)
    if as_choice("method", method, METHODS) == "offline-online":
        raise ValueError(
            "method 'offline-online' does not compute P(x), so it cannot sample values"
        )
    settings = Settings(method=method, tol=given or _SPARSE_TOLERANCE, feedback=feedback)
    settings = settings.resolved(model, x, m)
    settings.require(model)
    if settings.is_sparse:
        return settings
    model.require_dense_memory(x.size, m)
    return dataclasses.replace(EXACT, method=settings.method, tol=given or EXACT.tol)


def _sample_chunk(
    model: Model,
    sizes: tuple[int, int],
    settings: Settings,
    has_gains: bool,
    states: Array,
    tick: Tick | None,
) -> tuple[Array, dict[int, Exception]]:
    with one_blas_thread(sizes[0]):
        table, errors = Sampler(model, *sizes, settings, has_gains).table(states, tick)
    return table, errors if tick else {row: portable(error) for row, error in errors.items()}


def sample_values(
    problem: Problem,
    states: MatrixLike,
    executor: Executor | None = None,
    *,
    feedback: str = "sdre",
    workers: int | None = None,
    progress: bool = True,
    method: str = "direct",
    tol: float | None = None,
) -> ValueSamples:
    """Sample (x, V_S, ∇V_S, u, K) at many states, as for training a surrogate.

    Args:
        problem: Any problem.
        states: One state per row.
        executor: As for `simulate_many`.
        feedback: Which control `u` is: `"sdre"` or `"corrected"`.
        workers: As for `simulate_many`.
        progress: Show a bar on a terminal when the work is long.
        method: As for `Controller`, but not `"offline-online"`. All but `"direct"` start from the
            row before, so they are fastest where that is near.
        tol: As for `Controller`. By default it is 1e-12, or 1e-8 with a sparse method.

    Warns:
        RuntimeWarning: Once, if any state failed.
    """
    model = model_of(problem)
    model.require_continuous("sample_values")
    model.require_autonomous()
    rows = as_states("states", states, model.n)
    as_choice("feedback", feedback, FEEDBACKS)
    n, m = model.sized_by(rows).sizes(rows[0], sparse=True)
    settings = _settings_for(model, rows[0], m, method, feedback, tol)
    width = table_width(n, m)
    has_gains = not settings.find_conflict(model, "K") and (
        8 * _COPIES * len(rows) * m * n
        <= min(
            _SHARE_OF_GAINS * installed_bytes(), installed_bytes() - 8 * _COPIES * len(rows) * width
        )
    )
    require_memory(_COPIES * len(rows) * width, f"{len(rows):,} samples")
    with Progress(len(rows), "sample", "state", progress) as bar, one_blas_thread(n):
        chunks = map_chunks(
            functools.partial(_sample_chunk, model, (n, m), settings, has_gains),
            rows,
            executor=executor,
            workers=workers,
            native=model.native,
            largest_chunk=8192,
            bar=bar,
        )
    table = np.full((len(rows), width + m * n * has_gains), np.nan)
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
    gains = table[:, width:].reshape(-1, m, n).copy() if has_gains else None
    if settings.is_sparse:
        if (short := np.flatnonzero(table[:, 2] > 0)).size:
            warn(
                f"at {short.size} states, from row {short[0]} on, {INEXACT}, or {UNSETTLED}",
                LinAlgWarning,
            )
        columns = split_table(table[:, :width], n, math.inf)
        return ValueSamples(
            rows, columns["value"], None, columns["sdre"], None, errors, gains, settings.method
        )
    columns = split_table(table[:, :width], n, max(TRUSTED_RESIDUAL, settings.tol))
    return ValueSamples(
        rows,
        columns["value"],
        columns["gradient"],
        columns[feedback],
        columns["residual"],
        errors,
        gains,
        settings.method,
    )
