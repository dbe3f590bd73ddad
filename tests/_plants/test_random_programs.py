"""A random program's graph equals the program, or the recorder refuses it.

The graphs are the default's, which no probe has sifted.
"""

import collections
import os

import numpy as np
import pytest

from random_programs import THRESHOLDS, load, random_branching_source, random_source
from sdrekit._plants.forms import expression_of, fit_column
from sdrekit._plants.parameters import Context, Parameters
from sdrekit._plants.recording.probes import find_mismatch
from sdrekit._plants.user_function import UserFunction
from sdrekit._support import _core

EXAMPLES = int(os.environ.get("SDREKIT_EXAMPLES", "0"))
PROGRAMS, BRANCHING_PROGRAMS = max(400, EXAMPLES), max(60, EXAMPLES // 50)
PARAMETERS = Parameters({"k": 0.75, "p": [1.0, -2.0, 0.25]})
# On each threshold, between them, and far beyond.
LEVELS = (*THRESHOLDS, -731.3, -2.6, -0.37, 0.23, 0.81, 7.7, 412.9)


def points_of(seed):
    """Each variable takes each level once. The first point is the origin."""
    levels = np.random.default_rng(seed).permuted(np.tile(LEVELS, (8, 1)), axis=1)
    return [np.zeros(8), *levels.T]


def value_of(f, point):
    try:
        return f(point[:3].copy(), float(point[3]), float(point[4]), point[5:].copy())
    except (ArithmeticError, ValueError, TypeError, IndexError, NameError, AssertionError):
        return np.full(3, np.nan)


def evaluate(graph, point):
    return _core.evaluate(graph, point[:3], point[3], point[4:]).ravel()


def is_round_off(f, graph, point, miss):
    """Whether the last digits of the point, or of the graph's own terms, change as much."""
    bound = np.nan_to_num(evaluate(graph.rounding(), point), posinf=0)
    nearby = [point, *point * (1 + 1e-14 * np.random.default_rng(0).normal(size=(20, 8)))]
    spread = np.ptp([value_of(f, near) for near in nearby], axis=0)
    spread += np.ptp([evaluate(graph, near) for near in nearby], axis=0)
    return miss <= 1e-14 * bound + 2 * spread


def judge(seed, source, path=None):
    f = load(source, path)
    graph = expression_of(UserFunction("f", f, Context(PARAMETERS), fit_column), 3, (3, 1), [])
    if graph is None:
        return "refused"
    for point in points_of(seed):
        expected = value_of(f, point)
        miss = np.abs(evaluate(graph, point) - expected)
        is_right = ~np.isfinite(expected) | (miss <= 1e-11 * np.abs(expected))
        if not is_right.all():
            np.testing.assert_array_equal(value_of(f, point), expected, f"{seed}: {source}")
            is_right |= is_round_off(f, graph, point, miss)
            assert is_right.all(), f"program {seed} is off by {miss} at {point}:\n{source}"

    if seed % 10:
        return "recorded"

    def finite_values(x, t, values):
        return np.asarray_chkfinite(value_of(f, np.r_[x, t, values]))[:, None]

    # The probes add both sides of the conditions on computed values, and must raise no false alarm.
    point = find_mismatch(finite_values, graph, 3, PARAMETERS.defaults)
    assert point is None, f"program {seed} differs at {point}:\n{source}"
    return "recorded"


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
def test_graph_equals_program():
    counts = collections.Counter(judge(seed, random_source(seed)) for seed in range(PROGRAMS))
    print(dict(counts))
    assert counts["recorded"] > 0.8 * PROGRAMS


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
def test_graph_equals_program_with_branches(tmp_path):
    """Every third program has no source, and so is joined only where its functions return."""
    counts = collections.Counter(
        judge(seed, random_branching_source(seed), tmp_path / f"{seed}.py" if seed % 3 else None)
        for seed in range(BRANCHING_PROGRAMS)
    )
    print(dict(counts))
    assert counts["recorded"] > 0.6 * BRANCHING_PROGRAMS
