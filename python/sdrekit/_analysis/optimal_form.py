"""The search among the semilinear forms A(x) + α·Z(x), with Z(x)x = 0."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._plants.factorised import Origin
from .._plants.forms import Function, build_function
from .._plants.matrix_sum import Entry, sum_of_entries
from .._plants.parameters import Context
from .._plants.problem import Problem, model_of, with_form
from .._support.arrays import Array, MatrixLike, as_count, as_states, as_vector
from .._support.errors import SolverError, format_place, warn
from .._support.progress import Progress
from .hjb import Sampler
from .root_search import search_line

Direction: TypeAlias = tuple[int, int, int] | Function

# E counts as zero below this fraction of its first value, or of the HJB equation's other terms.
_ZERO_OF_START = 1e-7
_ZERO_OF_TERMS = 1e-12


@dataclasses.dataclass(frozen=True)
class OptimalForm:
    """The best form found.

    Attributes:
        alpha: The weight of the direction; an array if several were used together.
        residual: E with the new form; an array for several states.
        problem: The same plant with A(x) + α·Z(x).
        direction: The direction; a list if several were used together.
        is_root: Whether E vanishes. If not, the sum of E² was only minimised.
    """

    alpha: Any
    residual: Any
    problem: Problem
    direction: Any
    is_root: bool


def _index_direction(direction: Any, n: int) -> tuple[int, int, int]:
    try:
        i, j1, j2 = (
            as_count("an index of direction", index, 0)
            for index in as_vector("direction", direction)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"direction must be three indices (i, j1, j2) from 0, or a function, got {direction!r}"
        ) from None
    if max(i, j1, j2) >= n or j1 == j2:
        raise ValueError(
            f"direction (i, j1, j2) must have indices below {n} and j1 != j2, got {(i, j1, j2)}"
        )
    return i, j1, j2


def _as_function(direction: Direction, n: int) -> Function:
    if callable(direction):
        return direction
    i, j1, j2 = direction
    entries: list[Entry] = [(((j2, 1),), i, j1, 1.0), (((j1, 1),), i, j2, -1.0)]
    return sum_of_entries(np.zeros((n, n)), entries)


def _check_annihilates(z: Function, states: Array) -> None:
    n = states.shape[1]
    function = build_function("direction Z(x)", z, n, (n, n))
    # Nearby too, because the derivative of Z counts.
    nearby = states[0] + 1e-3 * np.abs(states[0]).max() * np.cos(np.arange(1.0, n + 1))
    for x in [*states, nearby]:
        matrix = function(x, Context().conditions())
        if (miss := np.linalg.norm(matrix @ x)) > 1e-9 * np.linalg.norm(matrix) * np.linalg.norm(x):
            raise ValueError(
                f"direction must satisfy Z(x)x = 0 to leave the plant unchanged, got "
                f"‖Z(x)x‖ = {miss:.3g} {format_place(x)}"
            )


def _given_directions(direction: Any, states: Array) -> list[Direction]:
    listed = isinstance(direction, list | tuple) and any(
        callable(item) or np.size(item) > 1 for item in direction
    )
    directions: list[Direction] = []
    for item in direction if listed else [direction]:
        if callable(item):
            _check_annihilates(item, states)
        directions.append(item if callable(item) else _index_direction(item, states.shape[1]))
    return directions


def _seeded_directions(n: int, count: int, seed: int) -> list[Direction]:
    rng = np.random.default_rng(seed)
    pairs = n * (n - 1) // 2
    rows, columns = np.triu_indices(n, 1)
    picks = rng.choice(n * pairs, min(count, n * pairs), replace=False).tolist()
    return [(k // pairs, int(rows[k % pairs]), int(columns[k % pairs])) for k in picks]


class FormFamily:
    """The forms that some directions span, and E at the given states."""

    def __init__(self, problem: Problem, states: Array, directions: Sequence[Direction]) -> None:
        self._problem, self._states = problem, states
        self._sizes = model_of(problem).sizes(states[0])
        self._functions = [_as_function(direction, self._sizes[0]) for direction in directions]

    def member(self, alphas: Sequence[float] | Array) -> Problem:
        changes = list(zip(map(float, alphas), self._functions, strict=True))
        return with_form(self._problem, changes, self._sizes[0])

    def table(self, alphas: Sequence[float] | Array) -> Array:
        return Sampler(model_of(self.member(alphas)), *self._sizes).complete_table(self._states)

    def residuals(self, alphas: Sequence[float] | Array) -> Array:
        """NaN where the form has no stabilising solution that can be trusted."""
        try:
            table = self.table(alphas)
        except SolverError:
            return np.full(len(self._states), np.nan)
        return np.where(table[:, 2] < 1e-9, table[:, 1], np.nan)

    def natural_alphas(self) -> Array:
        """For each direction, the α at which αZ(x) is as large as the plant's own rates."""
        n = self._sizes[0]
        x = max(self._states, key=lambda state: float(np.abs(state).max()))
        length = float(np.linalg.norm(x)) or 1.0
        a, b, q, r = model_of(self._problem).at(x)
        speed = np.linalg.norm(a @ x) / length
        speed += math.sqrt(abs(x @ q @ x) * np.linalg.norm(b @ np.linalg.solve(r, b.T), 2)) / length
        functions = (build_function("Z(x)", z, n, (n, n)) for z in self._functions)
        sizes = [np.linalg.norm(z(x, Context().conditions())) for z in functions]
        return np.array([(speed or 1.0) / (size or length) for size in sizes])


def _search_lines(
    problem: Problem, states: Array, directions: list[Direction], start: float, zero: float
) -> OptimalForm:
    results = []
    with Progress(len(directions), "optimal form", "direction") as bar:
        for direction in directions:
            family = FormFamily(problem, states, [direction])
            alpha, residual = search_line(
                lambda alpha, family=family: float(family.residuals([alpha])[0]),  # type: ignore[misc]
                start,
                float(family.natural_alphas()[0]),
                zero,
            )
            result = OptimalForm(
                alpha, residual, family.member([alpha]), direction, abs(residual) <= zero
            )
            if result.is_root:
                return result
            results.append(result)
            bar(len(results))
    best = min(results, key=lambda result: abs(result.residual))
    warn(
        f"E has no sign change along the {len(directions)} direction(s) tried, so E² was "
        f"minimised instead: |E| fell from {abs(start):.3g} to {abs(best.residual):.3g}"
    )
    return best


def _minimise(
    problem: Problem, states: Array, directions: list[Direction], start: Array, zero: float
) -> OptimalForm:
    from scipy.optimize import least_squares

    family = FormFamily(problem, states, directions)
    units, size = family.natural_alphas(), float(np.linalg.norm(start))
    alphas, calls = np.zeros(len(directions)), itertools.count(1)
    budget = 40 * (len(directions) + 1)

    with Progress(budget, "optimal form", "form") as bar:

        def scaled_residuals(scaled: Array) -> Array:
            bar(next(calls))
            # A lost solution reads as a step far uphill, which the trust region backs out of.
            return np.nan_to_num(family.residuals(scaled * units) / size, nan=1e3)

        if np.abs(start).max() > zero:
            alphas = units * least_squares(scaled_residuals, alphas, max_nfev=40, gtol=1e-12).x
    residuals = family.residuals(alphas)
    return OptimalForm(
        alphas if len(directions) > 1 else float(alphas[0]),
        residuals if len(states) > 1 else float(residuals[0]),
        family.member(alphas),
        directions if len(directions) > 1 else directions[0],
        bool(np.abs(residuals).max() <= zero),
    )


def optimal_form(
    problem: Problem,
    x: MatrixLike,
    direction: Direction | Sequence[Direction] | None = None,
    *,
    probes: int = 12,
    seed: int = 0,
) -> OptimalForm:
    """Find a form A(x) + α·Z(x), with Z(x)x = 0, at which the HJB residual E vanishes.

    For one state the search goes outward from α = 0 until E changes sign, and then finds the root.
    For several states, or several given directions, it minimises the sum of E² over all the
    directions together. Values of α with no stabilising solution are stepped around.

    Args:
        problem: The plant, in its first form.
        x: One state, or one per row.
        direction: `(i, j1, j2)`, counted from 0, for Z[i, j1] = x[j2] and Z[i, j2] = −x[j1]; a
            function Z(x); or a list of these. By default seeded ones are probed.
        probes: The number of seeded directions.
        seed: Fixes them.

    Raises:
        SolverError: The first form has no stabilising solution at x.

    Warns:
        RuntimeWarning: For one state, E has no sign change, and E² was minimised instead.
    """
    model_of(problem).require_continuous("optimal_form")
    states = as_states("x", x, model_of(problem).n)
    n = states.shape[1]
    if n == 1:
        raise ValueError("x must have two entries or more: with one state the form is unique")
    if model_of(problem).mass is not None:
        raise ValueError("optimal_form needs a problem with no mass; divide A and B by it first")
    if model_of(problem).origin(n) is Origin.MOVES:
        raise ValueError(
            "optimal_form needs f(0) = 0, since it changes A(x) itself. Write the model about its "
            "equilibrium (x*, u*), as f(x* + x) + B(x* + x)u*"
        )
    if direction is None:
        directions = _seeded_directions(n, as_count("probes", probes), as_count("seed", seed, 0))
    else:
        directions = _given_directions(direction, states)

    table = FormFamily(problem, states, []).table([])
    start = table[:, 1]
    terms = max(
        abs(row[3 : 3 + n] @ model_of(problem).at(s)[0] @ s) + abs(row[0])
        for row, s in zip(table, states, strict=True)
    )
    zero = max(_ZERO_OF_START * np.abs(start).max(), _ZERO_OF_TERMS * terms)
    if len(states) == 1 and (direction is None or len(directions) == 1):
        return _search_lines(problem, states, directions, float(start[0]), float(zero))
    return _minimise(problem, states, directions, start, float(zero))
