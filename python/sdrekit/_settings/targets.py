"""Set-points, references, trajectories and integral action, as the core takes them."""

import dataclasses
from typing import Any

import numpy as np
import scipy.linalg

from .._plants.callback import probing
from .._plants.factorised import Factorised, Origin
from .._plants.model import Model
from .._plants.time_function import build_time_function
from .._support import _core
from .._support.arrays import Array, as_indices, as_weight, fit_vector
from .._support.errors import warn


def _normalised(output: Array) -> tuple[Array, Array, Array]:
    """C in units of its own, less the states that it misses; and its rows' and columns' sizes."""
    sizes = np.linalg.norm(output, axis=0)
    scaled = output[:, sizes > 0] / sizes[sizes > 0]
    lengths = np.linalg.norm(scaled, axis=1)
    scaled /= np.where(lengths > 0, lengths, 1.0)[:, None]
    if not lengths.all() or np.linalg.matrix_rank(scaled) < len(output):
        raise ValueError("output must have independent rows")
    return scaled, lengths, sizes


def lift_and_free(output: Array) -> tuple[Array, Array]:
    """A right inverse of C and a basis of its null space, which change with the states' units."""
    scaled, lengths, sizes = _normalised(output)
    seen = sizes > 0
    to_states = np.eye(len(sizes))[:, seen] / sizes[seen]
    free = to_states @ scipy.linalg.null_space(scaled), np.eye(len(sizes))[:, ~seen]
    return to_states @ np.linalg.pinv(scaled) / lengths, np.hstack(free)


def _shortest_lift(output: Array) -> Array:
    """A right inverse that stays small in the tails of a smooth sensor on a mesh."""
    lengths = np.linalg.norm(output, axis=1)
    lift: Array = np.linalg.pinv(output / lengths[:, None]) / lengths
    for _ in range(3):  # Newton–Schulz steps restore the digits that mixed units cost
        lift += lift @ (np.eye(len(output)) - output @ lift)
    return lift


def output_matrix(given: Array | None, n: int) -> Array:
    if given is None:
        return np.eye(n)
    output: Array = given.T if given.shape == (n, 1) else given
    if output.ndim != 2 or output.shape[1] != n:
        raise ValueError(f"output must have {n} columns, got shape {given.shape}")
    return output


def _warn_of_wrapping(model: Model, n: int, m: int, angles: list[int]) -> None:
    """A map that wraps an angle gives the same next value after whole turns."""
    if not isinstance(model.A, Factorised):
        return
    plant, state = model.plant(n, m), model.rest_state(n) + 0.1
    for i in angles:
        wraps = False
        with probing():
            first, near, turned = (
                plant.evaluate(state + turn * np.eye(1, n, i)[0], np.zeros(m), 0.0)[i]
                for turn in (0.0, 0.5, 2 * np.pi)
            )
            wraps = abs(turned - first) < 1e-6 * abs(near - first)
        if wraps:
            warn(
                f"the map wraps the angle x[{i}] itself, so the control is wrong where that jump "
                "lies between the target and the state. Return the angle unwrapped, since angles= "
                "wraps its error"
            )


@dataclasses.dataclass(frozen=True)
class TargetOptions:
    """The options about the target, each of them checked by itself."""

    setpoint: Array | None
    reference: Any
    trajectory: Any
    feedforward: Any
    output: Array | None
    integral: Array | None
    angles: Any

    def build(
        self,
        model: Model,
        n: int,
        m: int,
        values: Array,
        *,
        is_watched: bool,
        is_sparse: bool = False,
    ) -> _core.TargetSpec:
        origin = model.origin(n, values)
        if any(
            v is not None for v in (self.setpoint, self.reference, self.trajectory, self.integral)
        ):
            target = self._build_given(n, m, is_watched, is_sparse)
            self._require_fit(model.quaternions, n)
        elif origin is Origin.RESTS and (not isinstance(model.A, Factorised) or model.A.is_steady):
            target = _core.target_spec(None, None)
        else:
            target = model.origin_target(n, values)
        if self.angles is not None:
            target.angles = as_indices("angles", self.angles, n, model.context.state_names)
            if any(0 <= k - i < 4 for k in target.angles for i in model.quaternions):
                raise ValueError("angles must not be entries of a quaternion")
            if model.is_map:
                _warn_of_wrapping(model, n, m, target.angles)
        if self.reference is None and (self.setpoint is None or not self.setpoint.any()):
            target.is_lenient = origin is Origin.NEARLY_RESTS
        target.is_volatile = not model.native
        return target

    def _require_fit(self, quaternions: tuple[int, ...], n: int) -> None:
        for i in quaternions:
            used = output_matrix(self.output, n)[:, i : i + 4]
            if self.reference is not None and used.any():
                raise ValueError("output must leave quaternions out of a reference; use setpoint=")
            if self.integral is not None and used[:, 0].any():
                raise ValueError(
                    f"output must leave out x[{i}], since a quaternion's error has none"
                )

    def _build_given(self, n: int, m: int, is_watched: bool, is_sparse: bool) -> _core.TargetSpec:
        def build(name: str, value: Any, rows: int) -> _core.MatrixFunction:
            value = value if callable(value) else fit_vector(name, value, rows)
            return build_time_function(name, value, rows, is_watched=is_watched)

        # Without `output`, a sparse plant's reference is its whole state, and I is never formed.
        is_of_outputs = self.reference is not None and not (is_sparse and self.output is None)
        if self.integral is not None:
            _require_an_input_each(
                n if self.output is None else len(output_matrix(self.output, n)), m
            )
        has_outputs = is_of_outputs or self.integral is not None
        output = output_matrix(self.output, n) if has_outputs else np.empty((0, n))
        if has_outputs:
            _normalised(output)
        if self.reference is not None:
            wanted = build("reference", self.reference, len(output) if is_of_outputs else n)
        elif self.trajectory is not None:
            wanted = build("trajectory", self.trajectory, n)
        else:
            wanted = build("setpoint", np.zeros(n) if self.setpoint is None else self.setpoint, n)
        target = _core.target_spec(
            wanted, None if self.feedforward is None else build("feedforward", self.feedforward, m)
        )
        if is_of_outputs and is_sparse:
            target.lift, target.fixed = _shortest_lift(output), output
        elif is_of_outputs:
            target.lift, target.free = lift_and_free(output)
        target.integrated, target.integral_weight = _integrators(output, self.integral)
        target.is_trajectory = self.trajectory is not None
        return target


def _require_an_input_each(outputs: int, m: int) -> None:
    if outputs > m:
        raise ValueError(
            f"integral action can hold at most {m} outputs, one per input, got {outputs}; "
            "choose them with output="
        )


def _integrators(output: Array, integral: Array | None) -> tuple[Array, Array]:
    """The outputs that are integrated, and their weight."""
    if integral is None:
        return output[:0], np.empty((0, 0))
    weight = as_weight("integral", integral, len(output))
    if scipy.linalg.lapack.dpotrf(weight)[1] != 0:
        raise ValueError(f"integral must be a positive definite weight, got {integral}")
    return output, weight
