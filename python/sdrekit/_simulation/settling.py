"""Whether a run ended at its target. `docs/loops.md` states the rule."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._support.arrays import Array

# An error may be this part of its peak if it is still falling, or of the target's travel.
_BAND = 0.02
# Any error may be this part of the largest of all, and this part of the target itself.
_NEGLIGIBLE, _ROUND_OFF = 1e-4, 1e-9
# The end of a run is this part of it.
_END = 0.05
# A first-order loop passes this after about eight time constants, and a random walk seldom does.
_HELD = 0.35


@dataclasses.dataclass(frozen=True)
class Yardstick:
    """What the series of a run do not show."""

    scales: Array | None = None
    """pᵢ that make pᵢxᵢ the root of a cost, so that states in any units compare."""
    integrated: Array | None = None
    """The outputs C that have integral action."""
    is_noisy: bool = False


def aligned(x: Array, other: Array, quaternions: tuple[int, ...]) -> Array:
    """In each row, each quaternion takes the sign that brings it nearer to the other's."""
    result = x.copy()
    for part in (slice(i, i + 4) for i in quaternions):
        result[(x[:, part] * other[:, part]).sum(axis=1) < 0, part] *= -1
    return result


def measure_error(
    x: Array, target: Array, angles: tuple[int, ...], quaternions: tuple[int, ...]
) -> Array:
    error = aligned(x, target, quaternions) - target
    # Counted from the turn on which it ends, so that hanging at ±π is no scatter about 0.
    turns = np.unwrap(error[:, angles], axis=0)
    left = turns - math.tau * np.round(turns[-1] / math.tau)
    error[:, angles] = np.where(
        np.abs(left) <= _ROUND_OFF * np.abs(turns), 0.0, left.clip(-math.pi, math.pi)
    )
    return error


def has_settled(error: Array, seen: Array, target: Array, yardstick: Yardstick) -> bool:
    """`seen` is the error as the controller saw it. Each array has a row per time."""
    n = error.shape[1]
    # Without scales, no state can be compared with another.
    scales = np.zeros(n) if yardstick.scales is None else yardstick.scales[:n]
    end = max(1, int(_END * len(error)))
    if (outputs := yardstick.integrated) is not None:
        # Under a load the outputs reach their target, and the states come to rest off theirs.
        rest = error[-(len(error) // 2 if yardstick.is_noisy else end) :].mean(axis=0)
        columns = np.hstack([error, seen, target]).reshape(len(error), 3, n)
        error, seen, target = np.dstack([columns, columns @ outputs.T]).transpose(1, 0, 2)
        error[:, :n] -= rest
        spread = np.abs(outputs) @ np.divide(1, scales, out=np.zeros(n), where=scales > 0)
        scales = np.append(scales, np.divide(1, spread, out=0 * spread, where=spread > 0))
    if _has_decayed(np.abs(error), target, scales, end):
        return True
    return yardstick.is_noisy and _is_only_noise(error * scales, seen * scales, end)


def _has_decayed(size: Array, target: Array, scales: Array, end: int) -> bool:
    peak, last = size.max(axis=0), size[-end:].max(axis=0)
    travel = np.ptp(target[len(target) // 2 :], axis=0)
    own = np.maximum(_BAND * travel, _ROUND_OFF * np.abs(target).max(axis=0))
    own = np.maximum(own, _NEGLIGIBLE * peak)
    is_small = (last <= own) | ((scales > 0) & (scales * last <= (scales * own).max()))
    is_whole_fading = _is_fading((scales * size).max(axis=1), end)
    return bool((is_small | _is_fading(size, end) | ((scales > 0) & is_whole_fading)).all())


def _is_fading(size: Array, end: int) -> Any:
    last = size[-end:].max(axis=0)
    is_falling = last < 0.9 * size[-5 * end : -end].max(axis=0, initial=0)
    band = _BAND * size.max(axis=0)
    # A small oscillation that lasts may be on its way through zero.
    recent = size[-5 * end :].max(axis=0)
    earlier = size[-10 * end : -5 * end].max(axis=0, initial=0)
    lasts = (np.abs(recent - earlier) <= 0.1 * earlier) & (recent <= band)
    return is_falling & ~lasts & (last <= band)


def _is_only_noise(error: Array, seen: Array, end: int) -> bool:
    """Whether the second half is centred on zero, steady, and within the noise's reach."""
    half = len(error) // 2
    lengths = np.linalg.norm(error, axis=1)
    level = math.sqrt(np.mean(lengths[-end:] ** 2))
    # Third differences remove a smooth motion, and leave six times a random walk's variance.
    reach = np.linalg.norm(np.diff(seen[half:], 3, axis=0)) / math.sqrt(6)
    offset, scatter = (np.linalg.norm(f(error[half:], axis=0)) for f in (np.mean, np.std))
    # A loop that pulls back stays well within a random walk's reach.
    is_held = math.hypot(offset, scatter) <= _HELD * reach
    return bool(is_held and level <= 6 * np.median(lengths) and offset <= 3 * scatter)
