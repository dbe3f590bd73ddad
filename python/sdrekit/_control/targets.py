"""Set-points, references and integral action, as the core takes them."""

from typing import Any

import numpy as np
import scipy.linalg

from .._plants.forms import build_time_function
from .._support import _core
from .._support.arrays import Array, as_weight, fit_vector


def _lift_and_free(output: Array) -> tuple[Array, Array]:
    """A right inverse of C and a basis of its null space, which change with the states' units."""
    sizes = np.linalg.norm(output, axis=0)
    seen = sizes > 0
    scaled = output[:, seen] / sizes[seen]
    lengths = np.linalg.norm(scaled, axis=1)
    scaled /= np.where(lengths > 0, lengths, 1.0)[:, None]
    if not lengths.all() or np.linalg.matrix_rank(scaled) < len(output):
        raise ValueError("output must have independent rows")
    to_states = np.eye(len(sizes))[:, seen] / sizes[seen]
    free = to_states @ scipy.linalg.null_space(scaled), np.eye(len(sizes))[:, ~seen]
    return to_states @ np.linalg.pinv(scaled) / lengths, np.hstack(free)


def output_matrix(given: Array | None, n: int) -> Array:
    if given is None:
        return np.eye(n)
    output: Array = given.T if given.shape == (n, 1) else given
    if output.ndim != 2 or output.shape[1] != n:
        raise ValueError(f"output must have {n} columns, got shape {given.shape}")
    return output


def build_target(
    n: int,
    m: int,
    setpoint: Array | None,
    wanted: Any,
    given_output: Array | None,
    integral: Array | None,
) -> _core.TargetSpec | None:
    if setpoint is None and wanted is None and integral is None:
        return None
    output = output_matrix(given_output, n)
    rows = len(output)
    lift, free = _lift_and_free(output)
    if wanted is None:
        state = np.zeros(n) if setpoint is None else fit_vector("setpoint", setpoint, n)
        reference = build_time_function("setpoint", state, n)
        lift, free = np.eye(n), np.empty((n, 0))
    else:
        if not callable(wanted):
            fit_vector("reference", wanted, rows)
        reference = build_time_function("reference", wanted, rows)
    if integral is None:
        return _core.target_spec(reference, lift, free, np.empty((0, n)), np.empty((0, 0)))
    if rows > m:
        raise ValueError(
            f"integral action can hold at most {m} outputs, one per input, got {rows}; "
            "choose them with output="
        )
    weight = as_weight("integral", integral, rows)
    if scipy.linalg.lapack.dpotrf(weight)[1] != 0:
        raise ValueError(f"integral must be a positive definite weight, got {integral}")
    return _core.target_spec(reference, lift, free, output, weight)
