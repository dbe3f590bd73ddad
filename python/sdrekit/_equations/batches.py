"""Stacks of equations: their common shape, and what went wrong with their members."""

import math

import numpy as np
from scipy.linalg import LinAlgWarning

from .._support import _core
from .._support.arrays import (
    Array,
    declared_shape,
)
from .._support.errors import solver_error, warn
from .._support.memory import require_memory


def stack_batch(arguments: dict[str, Array]) -> tuple[tuple[int, ...], dict[str, Array]]:
    """The common batch shape, and each argument with that shape flattened to one axis."""
    if all(array.ndim == 2 for array in arguments.values()):
        return (), {name: array[None] for name, array in arguments.items()}
    try:
        batch = np.broadcast_shapes(*(array.shape[:-2] for array in arguments.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arguments.items())
        raise ValueError(f"the batch axes must broadcast together, got {shapes}") from None
    largest = max(math.prod(array.shape[-2:]) for array in arguments.values())
    require_memory((len(arguments) + 3.0) * largest * math.prod(batch), f"a batch of shape {batch}")
    return batch, {
        name: np.broadcast_to(array, batch + array.shape[-2:]).reshape(-1, *array.shape[-2:])
        for name, array in arguments.items()
    }


def report_remarks(
    remarks: list[tuple[int, _core.Outcome]],
    residuals: list[float],
    batch: tuple[int, ...],
    measure: str,
) -> None:
    """Raise for a member with no result, which comes last; else warn about the worst one."""
    index, outcome = remarks[-1]
    if outcome.has_result:
        index, outcome = max(remarks, key=lambda remark: residuals[remark[0]])
    where = f"batch member {tuple(map(int, np.unravel_index(index, batch)))}: " if batch else ""
    if not outcome.has_result:
        raise solver_error(outcome, prefix=where)
    others = f"; {len(remarks) - 1} more members are affected" if len(remarks) > 1 else ""
    warn(
        f"{where}the equation is ill-conditioned: {outcome.message} "
        f"(relative {measure} {residuals[index]:.1e}){others}",
        LinAlgWarning,
    )


def order_of(matrix: object) -> int:
    return min(declared_shape(matrix)[-2:], default=1)
