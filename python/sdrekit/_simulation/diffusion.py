"""The noise G(x)dW of a simulation, and the random numbers that drive it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .._plants.binding import bind_matrix
from .._plants.forms import Shape, ask, build_function, fit_column, fit_matrix
from .._plants.model import Model
from .._support import _core
from .._support.arrays import Array, as_real
from .._support.sparse import as_matrix, build_sparse_constant, is_sparse, stays_sparse

_NAME = "diffusion"


def as_seed(seed: object) -> int:
    """None stands for fresh entropy, which every member of an ensemble then shares."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed must be an integer or None, got {type(seed).__name__}")
    if seed < 0:
        raise ValueError(f"seed must not be negative, got {seed}")
    return int(seed)


def _fit_diagonal(name: str, value: object, shape: Shape) -> Array:
    diagonal = as_real(name, value, finite=False)
    return np.full(shape[0], diagonal) if diagonal.ndim == 0 else fit_column(name, diagonal, shape)


@dataclasses.dataclass(frozen=True)
class Diffusion:
    """G as a matrix or a form. A number or a vector is kept as the column of its diagonal."""

    G: Any
    shape: Shape
    layout: str
    seed: int

    @classmethod
    def checked(cls, G: Any, seed: int, model: Model, x0: Array) -> Self:
        n, label, first = x0.size, _NAME, G
        if callable(G):
            label = f"{_NAME}(x)"
            first = ask(bind_matrix(_NAME, G, model.context, fit_matrix), x0.copy())
        if not is_sparse(first):
            first = as_real(label, first, finite=not callable(G))
        if first.ndim > 2 or first.shape[:1] not in ((), (n,)) or 0 in first.shape:
            raise ValueError(
                f"{label} must be a number, a vector of length {n} or a matrix with {n} rows, one "
                f"per state, got shape {first.shape}"
            )
        is_diagonal = first.ndim < 2
        shape = n, 1 if is_diagonal else first.shape[1]
        fit = _fit_diagonal if is_diagonal else fit_matrix
        if callable(G):
            G = bind_matrix(_NAME, G, model.context, fit)
        else:
            G = _fit_diagonal(label, G, shape) if is_diagonal else as_matrix(label, first, n)
        layout = "diagonal" if is_diagonal else "sparse" if stays_sparse(first) else "dense"
        return cls(G, shape, layout, seed)

    def build(self) -> tuple[_core.MatrixFunction, _core.Layout]:
        layout = _core.Layout.__members__[self.layout]
        if is_sparse(self.G):
            return build_sparse_constant(_NAME, self.G), layout
        return build_function(_NAME, self.G, self.shape[0], self.shape), layout

    def normals(self, members: Sequence[int]) -> Callable[[int, int], Array]:
        """`draw(k, count)`, from a stream that depends on the seed and `members[k]` alone."""
        streams = [
            np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(member,)))
            for member in members
        ]
        return lambda k, count: streams[k].standard_normal(count)
