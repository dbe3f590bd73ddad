"""Compares a graph with its function, where no later step will.

A probe is one vector of the state, the time and the parameters. Some are spread over signs and
scales, and others are put just to each side of every condition in the graph.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._support import _core
from ..._support.arrays import Array
from .trace import OPERATIONS, count_operands

Values: TypeAlias = Callable[[Array, float, Array], Array]
"""A function of x, t and the parameters, which raises an error where it has no finite value."""
Point: TypeAlias = tuple[Array, float, Array]

# The units are unknown, so the scales range widely. The last suits a plant in kelvin.
_SCALES = (1e-3, 1.0, 30.0, 1e5, 400.0)
# A miss below this part of the value needs no bound on the rounding error to excuse it.
_PLAINLY_EQUAL = 1e-11
# NumPy sums in another order than a graph, and folds constants that a graph never sees.
_ROUNDING = 1600 * np.finfo(float).eps
_JITTERS, _JITTER, _SPREADS = 8, 1e-13, 20.0
_MAX_CONDITIONS, _NEWTON_STEPS = 200, 12
# How far beyond a condition's edge a probe lies, as a part of the condition's terms.
_MARGIN = 1e-4

_OF_DIFFERENCE = ("less", "less_equal", "equal", "minimum", "maximum")
_EDGES = {
    **{OPERATIONS[name]: [None] for name in _OF_DIFFERENCE},
    **{OPERATIONS[name]: [0.0] for name in ("absolute", "sign", "sqrt", "log", "power")},
    **{OPERATIONS[name]: [-1.0, 1.0] for name in ("arcsin", "arccos", "arctanh")},
    OPERATIONS["log1p"]: [-1.0],
    OPERATIONS["arccosh"]: [1.0],
}
"""Where the first operand meets a branch or the domain's end. None stands for the second."""
_HAS_EDGE = np.isin(range(len(OPERATIONS)), list(_EDGES))
_NO_CONDITIONS = _core.Conditions(0.0, np.empty(0), ())


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def trial_points(size: int) -> Array:
    """Two rows at which to try a function. The second suits a plant in kelvin."""
    return np.outer((1.0, 400.0), np.random.default_rng(0).uniform(0.6, 1.0, size))


@functools.lru_cache(16)
def _spread(size: int) -> Array:
    """The origin, and then a row for each scale and its mirror image. The last is positive."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (len(_SCALES), size))
    signs[[1, -1]] = 1.0
    rows = [
        side * scale * row for scale, row in zip(_SCALES, signs, strict=True) for side in (1, -1)
    ]
    return np.array([np.zeros(size), *rows[:-1]]) * rng.uniform(0.6, 1.0, (len(rows), size))


def _spread_probes(n: int, defaults: Array) -> Array:
    """Half keep the given parameters, with which the function is likeliest to have a value."""
    probes = _spread(n + 1 + defaults.size).copy()
    factors = probes[:, n + 1 :].copy()
    probes[:, n + 1 :] = defaults
    for row, factor in ((2, factors[3]), (4, factors[5]), (6, factors[1]), (8, 2 * factors[3])):
        probes[row, n + 1 :] = np.where(defaults == 0, 1.0, defaults) * factor
    return probes


def _split(probe: Array, n: int) -> Point:
    return probe[:n], float(probe[n]), probe[n + 1 :]


def find_constant_fault(function: Values, n: int, defaults: Array) -> Exception | None:
    """The error that the function raises near the origin, if it works nowhere else either."""
    errors = []
    with quietly():
        for x in (np.full(n, 0.1), *_spread(n)):
            try:
                function(x, 0.0, defaults)
            except Exception as error:
                errors.append(error)
            else:
                return None
    return errors[0]


def find_mismatch(
    function: Values, expression: _core.Expression, n: int, defaults: Array
) -> Point | None:
    """A point at which the function has a value and the graph has another, or none."""
    comparison = _Comparison(function, expression, n)
    probes = _spread_probes(n, defaults)
    with quietly():
        for probe in probes:
            if comparison.differs_at(probe):
                return _split(probe, n)
        if (edges := _find_edges(expression, n)) is None:
            return None
        starts = [*comparison.in_domain[1:], *probes[[3, -1]]]
        for probe in _beside_edges(edges, starts, comparison.in_domain):
            if comparison.differs_at(probe):
                return _split(probe, n)
    return None


class _Comparison:
    def __init__(self, function: Values, expression: _core.Expression, n: int) -> None:
        self._function, self._expression, self._n = function, expression, n
        self._graph = _core.graph_matrix("the graph", expression, None)
        self.in_domain: list[Array] = []

    @functools.cached_property
    def _rounding(self) -> _core.Expression:
        return self._expression.rounding()

    def _of_function(self, probe: Array) -> Array | None:
        try:
            return self._function(*_split(probe, self._n))
        except Exception:  # whatever it raises, it has no value here
            return None

    def _of_graph(self, probe: Array) -> Array:
        x, t, values = _split(probe, self._n)
        try:
            return self._graph(x, _core.Conditions(t, values, ()))
        except ValueError:
            return _core.evaluate(self._expression, x, t, values)

    def differs_at(self, probe: Array) -> bool:
        if (expected := self._of_function(probe)) is None:
            return False
        self.in_domain.append(probe)
        miss = np.abs(self._of_graph(probe) - expected)
        allowed = _PLAINLY_EQUAL * np.abs(expected)
        if (miss <= allowed).all():
            return False
        bound = _core.evaluate(self._rounding, *_split(probe, self._n))
        allowed += _ROUNDING * np.nan_to_num(bound, nan=0.0, posinf=0.0) + np.finfo(float).tiny
        if (miss <= allowed).all():
            return False
        again = self._of_function(probe)
        if again is None or (again != expected).any():  # it is random, or keeps a state
            return True
        return not (miss <= allowed + _SPREADS * self._noise(probe)).all()

    def _noise(self, probe: Array) -> Array:
        """How much both vary within round-off of the probe, as where round-off decides a test."""
        nearby = probe * (
            1 + _JITTER * np.random.default_rng(0).normal(size=(_JITTERS, len(probe)))
        )
        noise = np.zeros(self._expression.shape)
        for evaluate in (self._of_function, self._of_graph):
            values = [value for value in map(evaluate, [probe, *nearby]) if value is not None]
            noise += np.nan_to_num(np.ptp(values, axis=0), nan=0.0) if values else 0.0
        return noise


def _find_edges(expression: _core.Expression, n: int) -> _core.Expression | None:
    """A column, with the whole probe as its state, whose zeros are the edges of the conditions."""
    table = expression.table()[0]
    is_condition = _HAS_EDGE[table[:, 0].astype(int)]
    if not is_condition.any():
        return None
    graph, images, edges = _core.Graph(), list[int](), dict[int, None]()
    first_of = {OPERATIONS["state"]: 0, OPERATIONS["time"]: n, OPERATIONS["parameter"]: n + 1}
    rows = table[: np.flatnonzero(is_condition)[-1] + 1]
    for (code, *operands), value in zip(rows[:, :4].astype(int).tolist(), rows[:, 4], strict=True):
        if code == OPERATIONS["constant"]:
            images.append(graph.constant(value))
        elif code in first_of:
            images.append(graph.variable(OPERATIONS["state"], first_of[code] + operands[0]))
        else:
            a, b, c = (images[operands[k]] if k < count_operands(code) else 0 for k in range(3))
            images.append(graph.apply(code, a, b, c))
            for edge in _EDGES.get(code, ()):
                level = b if edge is None else graph.constant(edge)
                if graph.value(level) not in (np.inf, -np.inf):
                    edges[graph.apply(OPERATIONS["subtract"], a, level, 0)] = None
    chosen = list(edges)[:: len(edges) // _MAX_CONDITIONS + 1]
    return graph.extract(chosen, len(chosen), 1) if chosen else None


def _zero_unless_finite(expression: _core.Expression) -> Callable[[Array], Array]:
    graph = _core.Graph()
    outputs = []
    for node in graph.include(expression, [], []):
        is_finite = graph.apply(OPERATIONS["is_pivot"], graph.constant(np.inf), node, 0)
        outputs.append(graph.apply(OPERATIONS["select"], is_finite, node, 0))
    function = _core.graph_matrix("an edge", graph.extract(outputs, *expression.shape), None)
    return lambda probe: function(probe, _NO_CONDITIONS)


def _beside_edges(
    edges: _core.Expression, starts: list[Array], in_domain: list[Array]
) -> Iterator[Array]:
    """Probes on both sides of each edge that Newton's method reaches.

    The search goes on from the last probe that gave an edge a new side and was in the function's
    domain, so that it also reaches conditions that matter only behind others.
    """
    try:
        slopes = _zero_unless_finite(edges.jacobian(len(starts[0])))
    except _core.GraphSizeError:
        return
    values = _zero_unless_finite(edges)
    starts = sorted(starts, key=lambda probe: abs(np.log(np.abs(probe).max() or np.inf)))
    latest = starts[0]
    for k in range(edges.shape[0]):
        for start in (latest, starts[0], *starts[1::3]):
            if (found := _find_edge(values, slopes, k, start)) is not None:
                break
        else:
            continue
        edge, across = found
        side = 1.0 if values(start)[k, 0] < 0 else -1.0
        yield edge - side * across
        yield (probe := edge + side * across)
        if in_domain and in_domain[-1] is probe:
            latest = probe


def _find_edge(
    values: Callable[[Array], Array], slopes: Callable[[Array], Array], k: int, start: Array
) -> tuple[Array, Array] | None:
    """A point on the k-th edge, and a short step from it to the positive side."""
    probe, scales = start, np.where(start == 0, 1.0, np.abs(start))
    for _ in range(_NEWTON_STEPS):
        value, slope = values(probe)[k, 0], slopes(probe)[k]
        scales = np.maximum(scales, np.abs(probe))
        scaled = slope * scales
        size = np.sqrt(scaled @ scaled)
        if not 0 < size < np.inf:
            return None
        direction = scales * scaled / size
        probe = probe - value / size * direction
        if abs(value) <= _MARGIN * size:
            return probe, _MARGIN * direction
    return None
