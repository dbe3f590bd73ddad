"""The sign of a map's next quaternion, which would otherwise count as a jump."""

from typing import Any

import numpy as np


def keep_signs(before: Any, after: Any, starts: tuple[int, ...]) -> Any:
    """Each quaternion of `after` takes the sign that brings it nearer to that of `before`."""
    entries = list(after)
    for i in starts:
        overlap = sum(before[k] * entries[k] for k in range(i, i + 4))
        entries[i : i + 4] = [(1 - 2 * (overlap < 0)) * entry for entry in entries[i : i + 4]]
    return np.array(entries)
