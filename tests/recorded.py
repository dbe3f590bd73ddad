"""Compares the graph of a function of x with the function itself, and with exported C."""

import numpy as np

import sdrekit as sk
from exported import CERTIFIED, OK, Exported
from sdrekit._plants.forms import expression_of, fit_column
from sdrekit._plants.parameters import Context, Parameters
from sdrekit._plants.user_function import UserFunction
from sdrekit._support import _core
from support import assert_close

LEVELS = (-31.7, -4.0, -1.3, -0.3, 0.0, 0.5, 1.0, 1.5, 2.7, 5.0, 90.1)


def graph_of(f, n, rows):
    """The default's, which no probe has sifted."""
    function = UserFunction("f", f, Context(Parameters({})), fit_column)
    graph = expression_of(function, n, (rows, 1), [])
    assert graph is not None, function._against
    return graph


def value_of(graph, x):
    return _core.evaluate(graph, np.array(x, float), 0.0, np.empty(0)).ravel()


def assert_equal_everywhere(f, n=2, points=None):
    """The graph is NaN where the function raises an error. Gives how often it does."""
    points = np.random.default_rng(0).choice(LEVELS, (150, n)) if points is None else points
    values = []
    for x in np.array(points, float):
        try:
            values.append(np.ravel(f(x.copy())).astype(float))
        except (ValueError, IndexError, NameError, AssertionError):
            values.append(None)
    graph = graph_of(f, n, next(len(value) for value in values if value is not None))
    for x, value in zip(points, values, strict=True):
        if value is None:
            assert np.isnan(value_of(graph, x)).any(), x
        else:
            np.testing.assert_allclose(value_of(graph, x), value, 1e-11, 1e-12, err_msg=str(x))
    return sum(value is None for value in values)


def problem_of(force, **options):
    return sk.Problem.from_dynamics(lambda x: [x[1], force(x)], [0, 1], 1, 1, **options)


def assert_exports(force, slope, x, folder):
    """For a force of x₀ alone, whose mean slope from 0 is given. The LQR gain is then known."""
    first = slope + np.hypot(slope, 1)
    expected = -np.array([first, np.sqrt(1 + 2 * first)]) @ x
    controller = sk.Controller(problem_of(force, native=True))
    assert_close(controller(x), [expected], 1e-7)
    status, u = Exported(controller, folder)(x)
    assert status in (OK, CERTIFIED)
    assert_close(u, [expected], 1e-5)
