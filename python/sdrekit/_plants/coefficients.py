"""Checks A, B, Q and R against each other and finds the sizes that they imply."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._equations.low_rank import LowRank, require_fit
from .._support.arrays import (
    as_count,
    as_real,
    declared_shape,
    frozen,
    is_scalar,
)
from .._support.memory import require_memory, require_riccati_memory
from .._support.sparse import as_matrix, as_square_matrix, as_weight_matrix, stays_sparse
from .forms import Compiled, Form, Shape, compiled_pointer
from .parameters import Context

NAMES = ("A", "B", "Q", "R")
# What the matrix-free method takes on the narrowest band, with the description of the plant.
_NUMBERS_PER_STATE = 800


class Sizes(NamedTuple):
    n: int | None
    m: int | None


def shape_of(name: str, n: int, m: int) -> Shape:
    return {"A": (n, n), "B": (n, m), "Q": (n, n), "R": (m, m)}[name]


def _known_shape(name: str, value: object) -> tuple[int, ...] | None:
    """The shape, without making a sparse matrix dense; None for a function that does not say."""
    if isinstance(value, Form):
        return value.shape
    if compiled_pointer(value) is not None or callable(value):
        return None
    shape = declared_shape(value)
    return shape if shape and 0 not in shape else as_real(name, value).shape


def _refuse_transposed_b(
    shapes: Mapping[str, tuple[int, ...] | None], n: int | None, m: int | None
) -> None:
    b = shapes.get("B")
    if b is None or len(b) != 2 or b[0] == b[1]:
        return
    square = {name: s[0] for name, s in shapes.items() if s and len(s) == 2 and s[0] == s[1] > 1}
    states = n or next((square[name] for name in ("A", "stiff", "Q") if name in square), None)
    inputs = m or square.get("R")
    if states == b[1] or (states is None and inputs == b[0]):
        raise ValueError(
            f"B must have {b[1]} rows, one per state, and a column per input, got shape {b}. "
            "It looks transposed: pass B.T"
        )


def infer_sizes(
    given: Mapping[str, object], n: object = None, m: object = None, *, may_be_sparse: bool = False
) -> Sizes:
    """The first argument that shows a size decides it. A scalar weight shows none."""
    shapes = {name: _known_shape(name, v) for name, v in given.items() if v is not None}
    states = None if n is None else as_count("n", n)
    inputs = None if m is None else as_count("m", m)
    b = shapes.get("B")
    _refuse_transposed_b(shapes, states, inputs)
    for name in ("A", "stiff", "mass", "B", "Q"):
        shape = shapes.get(name)
        if states is None and shape is not None and (name != "Q" or max(shape, default=1) > 1):
            states = shape[0] if shape else 1
    if inputs is None and b is not None:
        inputs = b[1] if len(b) > 1 else b[0] if b and states == 1 else 1
    r = shapes.get("R")
    if inputs is None and r is not None and len(r) == 2:
        inputs = r[0] if r[0] > 1 or compiled_pointer(given.get("B")) is not None else None
    if may_be_sparse:
        require_memory(_NUMBERS_PER_STATE * (states or 1), f"a problem with {states or 1:,} states")
    else:
        require_riccati_memory(states or 1, inputs or 1)
    return Sizes(states, inputs)


def with_named_sizes(sizes: Sizes, context: Context) -> Sizes:
    """Names show a size where no matrix does."""
    found = []
    for kind, size, names in zip(
        ("state", "input"), sizes, (context.state_names, context.input_names), strict=True
    ):
        if names is not None and size not in (None, len(names)):
            raise ValueError(
                f"{kind}_names must have one name for each of the {size} {kind}s, got {len(names)}"
            )
        found.append(size if names is None else len(names))
    return Sizes(*found)


def as_grid(grid: Any, n: int | None) -> tuple[int, int] | None:
    if grid is None:
        return None
    sides = [as_count("a side of grid", side) for side in np.ravel(grid)]
    if len(sides) != 2 or sides[0] * sides[1] != n:
        raise ValueError(f"grid must be two sides whose product is the {n} states, got {grid!r}")
    return sides[0], sides[1]


def clean_coefficient(name: str, value: Any, sizes: Sizes) -> Any:
    """A matrix of its own, which is read-only unless sparse; a form; or a Python function."""
    n, m = sizes
    if compiled_pointer(value) is not None:
        if n is None or (m is None and name in "BR"):
            raise ValueError(
                f"{name} is compiled, so its size must be known: pass the numbers of states and "
                "inputs to Problem as n= and m="
            )
        return Compiled(name, value, n, shape_of(name, n, m or 1))
    if isinstance(value, Form) and value.shape is not None:
        expected = shape_of(name, n or value.shape[0], m or value.shape[1])
        if value.shape != expected:
            raise ValueError(f"{name} must have shape {expected}, got shape {value.shape}")
    if isinstance(value, LowRank):
        if name != "Q":
            raise TypeError(f"LowRank is for Q alone, not {name}")
        require_fit(value, n)
        return value
    if callable(value):
        return value
    order = n if name == "Q" else m
    if name == "A":
        matrix = as_square_matrix(name, value, n)
    elif name == "B":
        matrix = as_matrix(name, value, n, m)
    elif order is None and not stays_sparse(value) and is_scalar(scalar := as_real(name, value)):
        matrix = scalar.reshape(1, 1)
    else:
        matrix = as_weight_matrix(name, value, order or as_square_matrix(name, value).shape[0])
    return frozen(matrix) if isinstance(matrix, np.ndarray) else matrix
