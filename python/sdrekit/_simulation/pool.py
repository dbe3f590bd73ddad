"""Spreads rows of work over an executor, in chunks."""

import concurrent.futures
import contextlib
import math
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from .._support.arrays import Array, as_count
from .._support.progress import Progress

Result = TypeVar("Result")
Tick: TypeAlias = Callable[[int], None]

# A chunk is this part of what is left for a worker, and at least that part of its whole share.
_CHUNKS_PER_WORKER = 3
_FINEST_CHUNKS = 32
_MIN_CHUNK = 4


class _Cancelled(BaseException):
    """Ends a thread's chunk. It is no Exception, so that no member is blamed for it."""


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def portable(error: Exception) -> Exception:
    """The error, or a stand-in if it would not survive the trip back from another process."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _plan_chunks(rows: int, workers: int, largest: int) -> list[slice]:
    """The chunks shrink, so that the workers end together."""
    least = max(rows // (_FINEST_CHUNKS * workers), min(_MIN_CHUNK, rows // workers), 1)
    chunks, start = [], 0
    while start < rows:
        size = min(max(math.ceil((rows - start) / (_CHUNKS_PER_WORKER * workers)), least), largest)
        chunks.append(slice(start, min(start + size, rows)))
        start += size
    return chunks


def map_chunks(
    work: Callable[[Array, Tick | None], Result],
    rows: Array,
    *,
    executor: Any,
    workers: object,
    native: bool,
    largest_chunk: int,
    bar: Progress,
) -> list[tuple[slice, Result | Exception]]:
    """`work(chunk, tick)` for every chunk of the rows, in order.

    `work` calls `tick` now and then with its count of rows done; in another process it gets None.
    A chunk that the executor loses has the exception for its result, unless all are lost.
    """
    count = _available_cores() if workers is None else as_count("workers", workers)
    if hasattr(executor, "get_executor"):  # a Dask client
        if workers is None:
            count = max(1, sum(executor.nthreads().values()))
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, got "
            f"{type(executor).__name__}"
        )
    if executor is None and (count == 1 or len(rows) == 1 or (workers is None and not native)):
        return [(slice(0, len(rows)), work(rows, bar))]

    chunks = _plan_chunks(len(rows), count, largest_chunk)
    with contextlib.ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(concurrent.futures.ThreadPoolExecutor(count))
        results = _gather(work, [rows[chunk] for chunk in chunks], executor, bar)
    if all(isinstance(result, Exception) for result in results):
        error = results[0]
        assert isinstance(error, Exception)
        raise error
    return list(zip(chunks, results, strict=True))


def _gather(
    work: Callable[[Array, Tick | None], Result],
    parts: list[Array],
    executor: concurrent.futures.Executor,
    bar: Progress,
) -> list[Result | Exception]:
    cancelled = threading.Event()

    def stop_if_cancelled(_: int) -> None:
        if cancelled.is_set():
            raise _Cancelled

    threaded = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    futures: dict[concurrent.futures.Future[Result], int] = {}
    try:
        for part in parts:
            futures[executor.submit(work, part, stop_if_cancelled if threaded else None)] = len(
                part
            )
        pending, done = set(futures), 0
        while pending:
            # The time limit lets Ctrl-C through on every platform.
            finished, pending = concurrent.futures.wait(pending, timeout=0.2)
            done += sum(futures[future] for future in finished)
            bar(done)
    except BaseException:
        cancelled.set()
        for future in futures:
            future.cancel()
        raise
    return [_result_or_error(future) for future in futures]


def _result_or_error(future: concurrent.futures.Future[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        return error
