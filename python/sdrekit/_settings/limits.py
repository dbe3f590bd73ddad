"""Limits on the inputs."""

from typing import Any, TypeAlias

import numpy as np

from .._support.arrays import Array, as_real, fit_vector
from .._support.errors import warn

Limits: TypeAlias = tuple[Array, Array]
"""The lower and the upper side, each one number or one per input."""


def _limits_per_input(bounds: Any) -> str:
    upper = ", ".join(f"{bound:g}" for bound in bounds)
    lower = ", ".join(f"{-bound:g}" for bound in bounds)
    return f"For ± a bound on each input, write limits=([{lower}], [{upper}])"


def parse_limits(limits: Any) -> Limits:
    if not isinstance(limits, tuple | list) or len(limits) == 1:
        limits = as_real("limits", limits, finite=False).squeeze()
        if limits.ndim == 0:
            limits = (-limits, limits)
    sides = [fit_vector("limits", as_real("limits", side, finite=False)) for side in limits]
    are_bounds = bool(sides) and all(side.size == 1 and side[0] > 0 for side in sides)
    hint = f". {_limits_per_input(np.concatenate(sides))}" if are_bounds else ""
    if len(sides) != 2:
        raise ValueError(
            f"limits must be one number or (lower, upper), got {len(sides)} items{hint}"
        )
    lower, upper = sides
    if 1 not in (lower.size, upper.size) and lower.size != upper.size:
        raise ValueError(f"limits must have equal lengths, got {lower.size} and {upper.size}")
    if not (np.all(lower <= upper) and np.all(lower < np.inf) and np.all(upper > -np.inf)):
        raise ValueError(f"limits must have lower <= upper, got {lower} and {upper}{hint}")
    return lower, upper


def fit_limits(limits: Limits | None, m: int) -> Limits:
    """With one number per input, or none."""
    if limits is None:
        return np.empty(0), np.empty(0)
    lower, upper = (
        np.full(m, side[0]) if side.size == 1 else fit_vector("each of limits", side, m)
        for side in limits
    )
    return lower, upper


def narrowed(limits: Limits | None, own: Limits) -> Limits:
    """Within those to which the plant clips its input."""
    if limits is None:
        return own
    lower, upper = fit_limits(limits, own[0].size)
    lower, upper = np.maximum(lower, own[0]), np.minimum(upper, own[1])
    if (lower > upper).any():
        raise ValueError(f"limits must meet the range to which f clips u, {own[0]} to {own[1]}")
    return lower, upper


def warn_of_ambiguous_limits(limits: Limits | None, m: int) -> None:
    """Two numbers for two inputs are one range, but may have been meant as two bounds."""
    if limits is None or m != 2 or any(side.size > 1 for side in limits):
        return
    low, high = (float(side[0]) for side in limits)
    if low > 0:
        warn(
            f"limits=({low:g}, {high:g}) holds both inputs between {low:g} and {high:g}, so u "
            f"is not 0 at rest. {_limits_per_input([low, high])}. If you mean this range, "
            f"write limits=([{low:g}, {low:g}], [{high:g}, {high:g}])"
        )
