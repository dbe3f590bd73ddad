"""Refuses work that cannot fit in memory, before any of it is allocated."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from pathlib import Path

# Upper estimates of the n×n matrices that are alive at once.
LYAPUNOV_MATRICES = 12
RICCATI_MATRICES = 50
# A dense solve of this order takes about a minute.
_LARGEST_FALLBACK = 3000

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for more memory than there is."""


def _physical_bytes() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX starts with its own size, and its second word is the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


@functools.cache
def installed_bytes() -> int:
    limits = []
    with contextlib.suppress(ValueError, OSError):
        limits.append(_physical_bytes())
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=2**40)  # if none is known


def count_dense_states() -> int:
    """Up to this many, a sparse method may hand a hard equation to the dense one."""
    return min(_LARGEST_FALLBACK, math.isqrt(installed_bytes() // (8 * RICCATI_MATRICES)))


def require_memory(numbers: float, what: str, advice: str = "") -> None:
    """Raise unless that many float64 numbers fit."""
    needed = 8.0 * numbers
    if needed > installed_bytes():
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{installed_bytes() / 1e9:,.1f} GB{advice}"
        )


def require_riccati_memory(n: int, m: int, advice: str = "") -> None:
    numbers = RICCATI_MATRICES * float(n) ** 2 + 12.0 * n * m + 8.0 * float(m) ** 2
    require_memory(numbers, f"a problem with {n:,} states and {m:,} inputs", advice)
