"""Look-up tables whose indices depend on the state."""

import bisect
import math

import numpy as np
import pytest
import scipy.interpolate

import aircraft
import sdrekit as sk
from exported import Exported
from recorded import assert_equal_everywhere, assert_exports, graph_of, problem_of, value_of
from support import assert_close

KNOTS, VALUES = [-4.0, -1.0, 0.0, 1.5, 5.0], [-3, -0.5, 0.0, 2.5, 3]
COLUMNS = np.array([-2.0, 0.5, 3.0])
TABLE = np.random.default_rng(0).normal(size=(5, 3))
ROWS, CODES = TABLE.tolist(), np.arange(15).reshape(5, 3)


def by_hand(x):
    k = min(max(bisect.bisect(KNOTS, x[0]) - 1, 0), len(KNOTS) - 2)
    part = (x[0] - KNOTS[k]) / (KNOTS[k + 1] - KNOTS[k])
    return VALUES[k] + part * (VALUES[k + 1] - VALUES[k])


def by_search(x):
    k = 0
    while k < 3 and x[0] > KNOTS[k + 1]:
        k += 1
    return [0.5, 2, 7, -1][k] * x[1]


def grid(**options):
    return scipy.interpolate.RegularGridInterpolator((KNOTS, COLUMNS), TABLE, **options)


def line(**options):
    return scipy.interpolate.interp1d(KNOTS, VALUES, **options)


EVERYWHERE = {
    "by hand": by_hand,
    "by search": by_search,
    "searchsorted": lambda x: TABLE[
        np.searchsorted(KNOTS[1:], x[0]), COLUMNS.searchsorted(x[1]) - 1
    ],
    "digitize": lambda x: CODES[np.digitize(x, COLUMNS)].ravel() * x[0],
    "bisect_left": lambda x: ROWS[bisect.bisect_left(COLUMNS, x[0])],
    "floor": lambda x: TABLE[math.floor(x[0]) % 5][1:] + TABLE[:2, math.ceil(x[1]) % 3],
    "astype": lambda x: COLUMNS[np.clip(np.trunc(x).astype(int), -3, 2)],
    "of the state": lambda x: x[int(x[0] > 1)] + (np.sin, abs)[int(x[1] > 0)](x[0]),
    "grid": lambda x, table=grid(bounds_error=False, fill_value=None): table(x),  # noqa: B008
    "filled grid": lambda x, table=grid(bounds_error=False, fill_value=2): table((x[0], x[1])),  # noqa: B008
    "line": lambda x: line(fill_value="extrapolate")(x),
    "filled line": lambda x: line(bounds_error=False, fill_value=(-9, 9))(x[0]),
}
WITH_AN_EDGE = {
    "list": lambda x: VALUES[int(x[0])],
    "rows": lambda x: ROWS[int(x[0])][int(x[1])],
    "array": lambda x: TABLE[int(x[0]), int(x[1])],
    "compared": lambda x: float(COLUMNS[int(x[0])] > 0),
    "grid": lambda x: grid()([x]),
    "line": lambda x: line()(x[0]),
}


@pytest.mark.parametrize("name", EVERYWHERE)
def test_graph_equals_function(name):
    assert assert_equal_everywhere(EVERYWHERE[name]) == 0


@pytest.mark.parametrize("name", WITH_AN_EDGE)
def test_beyond_the_table_there_is_no_value(name):
    assert assert_equal_everywhere(WITH_AN_EDGE[name]) > 0


def test_list_in_a_function_without_source():
    f = eval("lambda x: ROWS[int(x[0]) % 5][-int(x[1] > 0)] * (type(ROWS) is list)")
    assert assert_equal_everywhere(f) == 0


def test_caught_index_error():
    def f(x):
        try:
            return VALUES[int(x[0])]
        except IndexError:
            return x[1]

    assert assert_equal_everywhere(f) == 0


def written_row(x):
    table = np.zeros((2, 2))
    table[int(x[0] > 0)][0] = x[1]
    return table[0, 0]


REFUSED = {
    "written row": (written_row, "an index chose"),
    "slice": (lambda x: COLUMNS[int(x[0] > 0) :].sum(), "bounds a slice"),
    "repeated": (lambda x: sum([x[1]] * int(x[0] > 0)), "repeats a list"),
    "unsorted": (lambda x: np.searchsorted([2, 1, 3], x[0]), "do not decrease"),
    "nearest": (lambda x: grid(method="nearest")(x / 1e6)[0], "only linear"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(name):
    force, words = REFUSED[name]
    with pytest.raises(ValueError, match=f"cannot be recorded.*{words}"):
        problem_of(force, native=True)


def test_changed_entry_is_seen():
    values, table = [0.0, 1.0, 3.0], scipy.interpolate.interp1d(KNOTS, np.zeros(5))
    problem = problem_of(lambda x: x[0] * (values[int(x[0])] + table(x[1] + 1)))
    problem.A([0.5, 0])
    values[2], table.y[:] = 10.0, 1.0
    assert problem.A([2.5, 0])[1, 0] == pytest.approx(11)
    assert problem.paths["f"].startswith("recorded")


@pytest.mark.parametrize("force", [by_hand, lambda x: line(fill_value="extrapolate")(x[0])])
def test_export(force, tmp_path):
    assert_exports(force, np.interp(3, KNOTS, VALUES) / 3, [3, -0.4], tmp_path)


def test_aircraft(tmp_path):
    rng = np.random.default_rng(0)
    points = 3 * aircraft.SCALES * rng.normal(size=(100, 13))
    graph = graph_of(aircraft.about_cruise, 13, 13)
    for x in points:
        assert_close(value_of(graph, x), aircraft.about_cruise(x), 1e-12)
    assert len(graph) < 10_000

    weights = np.diag(aircraft.SCALES**-2.0)
    problem = sk.Problem.from_dynamics(
        aircraft.about_cruise, aircraft.INPUTS, weights, 0.01, native=True
    )
    x = points[0] / 4
    assert_close(problem.A(x) @ x, aircraft.about_cruise(x), 1e-10)
    # The midpoint rule on central differences, which is coarse at the kinks.
    steps = 1e-6 * np.diag(aircraft.SCALES)
    slopes = [
        [
            aircraft.drift(aircraft.CRUISE + s * x + side * step)
            for step in steps
            for side in (1, -1)
        ]
        for s in (np.arange(100) + 0.5) / 100
    ]
    ends = np.mean(slopes, axis=0)
    assert_close(problem.A(x) * aircraft.SCALES, (ends[::2] - ends[1::2]).T / 2e-6, 1e-2)
    controller = sk.Controller(problem)
    assert_close(Exported(controller, tmp_path)(x)[1], controller(x), 1e-2)
