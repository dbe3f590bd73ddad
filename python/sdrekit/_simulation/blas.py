"""Holds BLAS to one thread while workers fill the cores."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from .._support import _core


class _Holders:
    """Limits that overlap in time may end in any order, and the last must undo the first."""

    lock = threading.Lock()
    count = 0
    first: Any = None


@contextlib.contextmanager
def one_blas_thread(n: int) -> Iterator[None]:
    """BLAS threads slow down workers that already fill the cores, and could change the last bits.

    The limit is per process for some libraries and per thread for others, so both the caller and
    each chunk take it.
    """
    if n <= _core.own_kernels_order:
        yield
        return
    from threadpoolctl import threadpool_limits

    with _Holders.lock:
        own = threadpool_limits(1, "blas")
        if _Holders.count == 0:
            _Holders.first = own
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            (own if _Holders.count else _Holders.first).restore_original_limits()
