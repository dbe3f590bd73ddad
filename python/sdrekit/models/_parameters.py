"""Checks of the models' parameters."""

import math

import numpy as np

from .._plants.problem import Problem


def finite(name: str, value: object, *, positive: bool = False) -> float:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.size != 1:
        raise TypeError(f"{name} must be one real number, got {value!r}")
    number = float(array.item())
    if not math.isfinite(number) or (positive and number <= 0):
        raise ValueError(f"{name} must be finite{' and positive' * positive}, got {number:g}")
    return number


def one_or_two(name: str, value: object) -> int:
    if (number := finite(name, value)) not in (1, 2):
        raise ValueError(f"{name} must be 1 or 2, got {number:g}")
    return int(number)


def node_count(n: object, name: str = "n") -> int:
    if (count := finite(name, n)) < 3 or count != int(count):
        raise ValueError(f"{name} must be a whole number of at least 3, got {count:g}")
    Problem(np.diag, np.ones_like, 1, 1, n=int(count))  # refuses a size too large for memory
    return int(count)
