"""SciPy's `Rotation`, for one rotation whose quaternion may be traced."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._support import _core
from .arrays import find_traced, sample, traced, typed
from .record import extract
from .scalars import Traced, apply, where
from .trace import OPERATIONS

# Below this square of an angle, three terms of a series are exact, and have slopes at 0.
_SMALL_SQUARE = 1e-4
# SciPy takes a second Euler angle this near to its limit for gimbal lock.
_LOCK = 1e-7
# How far from orthogonal a rotation matrix may be: in a recording, and in single precision.
_ROUND_OFF, _SINGLE_ROUND_OFF = 1e-12, 1e-4
_SAMPLES = 24


def _floats(value: Any, *shapes: tuple[int, ...]) -> Any:
    array = typed(value, np.float64)
    if array.shape not in shapes:
        raise TypeError("only a single Rotation has a graph")
    return array


def _product(p: Any, q: Any) -> Any:
    vector = p[3] * q[:3] + q[3] * p[:3] + np.cross(p[:3], q[:3])
    return _floats([*vector, p[3] * q[3] - p[:3] @ q[:3]], (4,))


def _axes(seq: str, counts: str) -> list[int]:
    is_valid = re.fullmatch(f"[xyz]{{{counts}}}|[XYZ]{{{counts}}}", seq)
    if not is_valid or re.search(r"(.)\1", seq):
        raise ValueError(f"{seq!r} is no sequence of axes")
    return ["xyz".index(letter) for letter in seq.lower()]


def _root_unless_small(square: Any) -> tuple[Any, Any]:
    """Whether it is small, by a test that is no switch, and a root that is then harmless."""
    is_small = abs(square) < _SMALL_SQUARE
    if type(square) is Traced:
        is_small = apply("is_pivot", _SMALL_SQUARE, square, kinds=is_small.kinds)
    return is_small, np.sqrt(where(is_small, 1.0, square))


def _require_orthogonal(matrix: Any, found: Traced) -> None:
    """SciPy mends any other matrix, in a way that depends on its version."""
    trace, defects = found.trace, matrix @ matrix.T - np.eye(3)
    defect = np.sum(defects * defects) + (np.linalg.det(matrix) - 1) ** 2
    expression = extract(trace, [defect])
    size = int(expression.table()[0][:, 1].max()) + 1  # no variable has a higher index
    rng = np.random.default_rng(0)
    for scale in np.geomspace(1e-2, 1e2, _SAMPLES):
        x, values = scale * rng.normal(size=(2, size))
        if (
            expression.uses(OPERATIONS["input"])
            or _core.evaluate(expression, x, scale, values).item() > _ROUND_OFF**2
        ):
            trace.refuse("Rotation.from_matrix has a graph only for a matrix that is a rotation")
    is_wrong = apply("is_pivot", defect, _SINGLE_ROUND_OFF**2) > 0.5
    trace.require_branches().fail_where(is_wrong, ValueError("the matrix is no rotation"))


def _of_quaternion(quat: Any, *, scalar_first: bool = False) -> Any:
    q = _floats(quat, (4,))
    return (np.roll(q, -1) if scalar_first else q) / np.sqrt(q @ q)


def _of_rotation_vector(rotvec: Any, degrees: bool = False) -> Any:
    v = _floats(rotvec, (3,))
    v = np.radians(v) if degrees else v
    square = v @ v
    is_small, angle = _root_unless_small(square)
    scale = where(is_small, 1 / 2 - square / 48 + square**2 / 3840, np.sin(angle / 2) / angle)
    scalar = where(is_small, 1 - square / 8 + square**2 / 384, np.cos(angle / 2))
    return [*(scale * v), scalar]


def _of_euler_angles(seq: str, angles: Any, degrees: bool = False) -> Any:
    axes = _axes(seq, "1,3")
    given = _floats(angles, (len(axes),)) if len(axes) > 1 else _floats([angles], (1,), (1, 1))
    if given.ndim > 1:  # one rotation or a stack of one, depending on SciPy's version
        raise TypeError("give the angle about a single axis as a number")
    q = _floats([0, 0, 0, 1], (4,))
    for axis, angle in zip(axes, np.radians(given) if degrees else given, strict=True):
        turn = _floats([0, 0, 0, np.cos(angle / 2)], (4,))
        turn[axis] = np.sin(angle / 2)
        q = _product(q, turn) if seq.isupper() else _product(turn, q)
    return q


def _of_matrix(matrix: Any) -> Any:
    """From the largest of the quaternion's entries, which is made positive (Shepperd 1978)."""
    m = _floats(matrix, (3, 3))
    if (found := find_traced(m)) is not None:
        _require_orthogonal(m, found)
    trace = np.trace(m)
    skew = [m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]]
    symmetric = m + m.T + (1 - trace) * np.eye(3)
    q, largest = _floats([*skew, 1 + trace], (4,)), trace
    for k in (2, 1, 0):  # the first of equals wins
        q = np.where(m[k, k] >= largest, _floats([*symmetric[k], skew[k]], (4,)), q)
        largest = np.maximum(m[k, k], largest)
    return _of_quaternion(q)


_MAKERS: dict[str, Callable[..., Any]] = {
    "from_quat": _of_quaternion,
    "from_rotvec": _of_rotation_vector,
    "from_euler": _of_euler_angles,
    "from_matrix": _of_matrix,
}


class RotationClass:
    """Stands for the class."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        def make(*args: Any, **options: Any) -> Any:
            if (found := find_traced((args, tuple(options.values())))) is None:
                plain = {key: sample(value) for key, value in options.items()}
                return rotation_for(getattr(self._real, name)(*sample(args), **plain))
            if name not in _MAKERS:
                found.trace.refuse(f"Rotation.{name} has no graph")
            return Rotation(_MAKERS[name](*args, **options))

        return make


def rotation_for(real: Any) -> Any:
    return Rotation(real.as_quat()) if getattr(real, "single", False) else real


class Rotation:
    """Stands for an instance. Its unit quaternion has the scalar last."""

    single = True

    def __init__(self, quaternion: Any) -> None:
        self._quaternion = _floats(quaternion, (4,))

    def __mul__(self, other: Any) -> Rotation:
        return Rotation(_product(self._quaternion, _floats(other.as_quat(), (4,))))

    def inv(self) -> Rotation:
        return Rotation(self._quaternion * [-1.0, -1.0, -1.0, 1.0])

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Any:
        q = self._quaternion.copy()
        if canonical:  # the first of w, x, y and z that is not 0 is positive
            lead = functools.reduce(lambda later, v: where(v == 0, later, v), q[[2, 1, 0, 3]])
            q = np.where(lead < 0, -q, q)
        return np.roll(q, 1) if scalar_first else q

    def as_matrix(self) -> Any:
        x, y, z, w = self._quaternion
        rows = [
            [x * x - y * y - z * z + w * w, 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), y * y - x * x - z * z + w * w, 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), z * z - x * x - y * y + w * w],
        ]
        return _floats(rows, (3, 3))

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        matrix = self.as_matrix()
        return typed(vectors, np.float64) @ (matrix if inverse else matrix.T)

    def magnitude(self) -> Any:
        v, w = self._quaternion[:3], self._quaternion[3]
        return 2 * np.arctan2(np.sqrt(v @ v), abs(w))

    def as_rotvec(self, degrees: bool = False) -> Any:
        q = self.as_quat(canonical=True)
        square = q[:3] @ q[:3]
        is_small, sine = _root_unless_small(square)
        series = 2 + square / 3 + 3 * square**2 / 20 + 5 * square**3 / 56
        vector = where(is_small, series, 2 * np.arctan2(sine, q[3]) / sine) * q[:3]
        return np.degrees(vector) if degrees else vector

    def as_euler(self, seq: str, degrees: bool = False) -> Any:
        """By the method of Bernardes and Viollet (2022), with SciPy's choice in gimbal lock."""
        order = 1 if seq.islower() else -1
        i, j, last = _axes(seq, "3")[::order]
        k, q = 3 - i - j, self._quaternion
        sign = (i - j) * (j - k) * (k - i) // 2
        a, b, c, d = q[3], q[i], q[j], sign * q[k]
        if last != i:
            a, b, c, d = a - c, b + d, c + a, d - b
        second = 2 * np.arctan2(np.hypot(c, d), np.hypot(a, b))
        half_sum, half_difference = np.arctan2(b, a), np.arctan2(d, c)
        is_locked = (second <= _LOCK) | (second >= math.pi - _LOCK)
        whole = where(second <= _LOCK, 2 * half_sum, -2 * order * half_difference)
        first, third = (whole, 0.0)[::order]
        first = where(is_locked, first, half_sum - half_difference)
        third = where(is_locked, third, half_sum + half_difference)
        if last != i:
            second, third = second - math.pi / 2, sign * third
        turns = [where(v > math.pi, 1.0, where(v < -math.pi, -1.0, 0.0)) for v in (first, third)]
        angles = [first - math.tau * turns[0], second, third - math.tau * turns[1]][::order]
        return traced(np.degrees(_floats(angles, (3,)))) if degrees else _floats(angles, (3,))
