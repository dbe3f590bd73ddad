"""Functions with tests on the state: both sides are recorded, and neither disturbs the other."""

import inspect
import math
import sys
import types
import warnings

import numpy as np
import pytest
import scipy.special

import sdrekit as sk
from recorded import assert_equal_everywhere, assert_exports, graph_of, problem_of, value_of
from support import assert_close

BUFFER, LAST = np.zeros(2), 0.0


def chain(x):
    if x[0] < -1 and x[1] != 0:
        return x[0] / x[1]
    elif -1 <= x[0] < 1 or not x[1] > 0:
        return (x[1] or 3.0) if x[0] else -2
    return x[0] > 2 and x[1]


def into_buffer(x):
    global LAST
    BUFFER[:], LAST = x, 1.0
    if x[0] > 1:
        BUFFER[1] += 5
        LAST = x[1]
    else:
        BUFFER[0] *= BUFFER[1]
    return BUFFER * LAST


def through_alias(x):
    first, second = np.ones(2), np.zeros(2)
    chosen = first if x[0] > 0 else second
    chosen[0] = x[1]
    first[1] = 7
    return [*first, *second, *chosen]


def with_iterator(x):
    gains = iter([2.0, 3.0, 5.0])
    scale = next(gains) if x[0] > 0 else 1.0
    return scale * next(gains)


def with_modes(x):
    mode, terms = "stick", [x[0]]
    if abs(x[1]) > 1:
        mode = "slip"
        terms.append(x[1])
    return {"stick": 2, "slip": 3}[mode] * sum(terms)


def needing_constants(x):
    order = 2 if x[0] > 0 else 3
    return sum(x[1] ** k for k in range(order)) * scipy.special.j0(order)


def with_identity(x):
    is_high = False
    if x[0] > 1:
        is_high = True
    return x[1] if is_high is True else 2.0


def root(value):
    if value < 0:
        raise ValueError(f"{value:.2f} is negative")
    return math.sqrt(value)


def catching(x):
    try:
        return root(x[0])
    except ValueError:
        return x[1]


def wrapped(x):
    angle = x[0]
    while angle > math.pi:
        angle -= 2 * math.pi
    while x[1] <= -1:
        x[1] = x[1] + 0.75
    return [angle, x[1]]


class Base:
    def force(self, x):
        return 2 * x[0]


class Tyre(Base):
    __grip = 1.2

    def force(self, x):
        self.load: float = 1.0
        if x[1] > 0:
            self.load = self.__grip
            factor: float = super().force(x)
        else:
            factor = 3
        return self.load * factor


STYLES = [
    *(chain, into_buffer, through_alias, with_iterator, with_modes, needing_constants),
    *(with_identity, catching, wrapped, Tyre().force),
    lambda x: sorted([x[0], x[1], 1.0])[1] + any(v > 2 for v in x),
]


@pytest.mark.parametrize("f", STYLES, ids=lambda f: f.__name__)
def test_graph_equals_function(f):
    assert assert_equal_everywhere(f) == 0


def without_source(*functions):
    names = dict(globals())
    exec("".join(map(inspect.getsource, functions)), names)
    return names[functions[0].__name__]


@pytest.mark.parametrize("f", [chain, into_buffer, through_alias, with_modes, with_identity])
def test_function_without_source(f):
    assert assert_equal_everywhere(without_source(f)) == 0


def test_source_that_has_changed_is_not_used(tmp_path):
    path, names = tmp_path / "model.py", {}
    source = "def f(x):\n    if x[0] > 1:\n        x[0] = 1\n    return x\n"
    exec(compile(source, str(path), "exec"), names)
    path.write_text(source.replace("= 1", "= 2"))
    assert value_of(graph_of(names["f"], 2, 2), [3, 4]).tolist() == [1, 4]


def limited(value, limit):
    if value > limit:
        return limit
    if value < -limit:
        return -limit
    return value


def by_helper(x):
    return [limited(x[k] + x[k - 1], 2) for k in range(len(x))]


def by_statements(x):
    rates = np.zeros(len(x))
    for k, speed in enumerate(x):
        if speed == 0:
            continue
        if speed > 1 and x[k - 1] < 2:
            excess = speed - 1
            rates[k] -= excess**2
        elif speed < -1:
            rates[k - 1] += 0.3
    return rates


def by_expressions(x):
    return [speed if abs(speed) < 1 else x[0] for speed in x]


@pytest.mark.parametrize(
    "f", [by_helper, by_statements, by_expressions, without_source(by_helper, limited)]
)
def test_tests_in_sequence_do_not_multiply(f):
    assert_equal_everywhere(f, 40)
    assert len(graph_of(f, 40, 40)) < 40 * 25


def test_saturation_is_one_selection():
    def branching(x):
        u = x[0]
        if u > 5:
            u = 5
        return [np.sin(u) * x[1], np.exp(u)]

    def selecting(x):
        u = np.where(x[0] > 5, 5, x[0])
        return [np.sin(u) * x[1], np.exp(u)]

    assert len(graph_of(branching, 2, 2)) == len(graph_of(selecting, 2, 2))


def unset(x):
    if x[0] > 0:
        force = x[1]
    return force


def asserting(x):
    assert x[0] < 2, "too high"
    return x[1] if root(x[0] + 2) > 1 else 0.5


# The `assert` is compiled anew, since pytest has replaced it.
@pytest.mark.parametrize("f", [unset, without_source(asserting), lambda x: float(root(x[0]) > 1)])
def test_error_marks_the_edge_of_the_domain(f):
    assert assert_equal_everywhere(f) > 0


def test_beyond_the_edge():
    with pytest.raises(ValueError, match=r"-1\.00 is negative"):
        sk.Controller(problem_of(lambda x: root(x[0] + 1) - 1))([-2, 0])
    with pytest.raises(ValueError, match="NaN"):
        sk.Controller(problem_of(lambda x: root(x[0] + 1) - 1, native=True))([-2, 0])


def test_time_and_parameters():
    def f(x, t, k):
        return [x[1], (2 if t > 1 else 3) * x[0] if k > 0 else -x[0]]

    for k, t, slope in ((1, 2, 2), (1, 0, 3), (-1, 0, -1)):
        problem = sk.Problem.from_dynamics(f, [0, 1], 1, 1, native=True, parameters={"k": k})
        assert problem.A([1, 0], t)[1, 0] == pytest.approx(slope)


def test_variable_of_a_branch_not_taken_is_watched():
    stop = types.SimpleNamespace(stiffness=5.0)
    problem = problem_of(lambda x: stop.stiffness * (x[0] - 1) if x[0] > 1 else 0.0)
    assert problem.A([2, 0])[1, 0] == pytest.approx(2.5)
    stop.stiffness = 8.0
    problem.A([0.5, 0])
    assert problem.A([2, 0])[1, 0] == pytest.approx(4)
    assert problem.paths["f"].startswith("recorded")


class Switch:
    def __init__(self):
        self.is_on, self.mode, self.log, self.count = False, "free", [], 0

    def relay(self, x):
        if x[0] > 1:
            self.is_on = True
        elif x[0] < -1:
            self.is_on = False
        return 1.0 if self.is_on else 0.0

    def latch(self, x):
        result = float(self.mode == "stuck")
        if x[0] > 1:
            self.mode = "stuck"
        return result

    def bookkeeping(self, x):
        if x[0] > 1:
            self.count += 1
            self.log.append(x[0])
            warnings.warn("it is saturated", stacklevel=1)
            return 1.0
        return x[0]


def test_branch_may_keep_books_and_changes_nothing():
    switch = Switch()
    assert value_of(graph_of(switch.bookkeeping, 2, 1), [3, 0]) == 1
    assert vars(switch) == vars(Switch())


def sequence(x):
    for k in range(12):
        if x[0] > k:
            x[1] = np.sin(x[1])
    return x[1]


REFUSED = {
    "hysteresis": (Switch().relay, "keeps a state of its own.*is_on"),
    "mode": (Switch().latch, "differ in more than numbers"),
    "no source": (without_source(sequence), "more than 256 paths"),
    "order": (lambda x: x[np.argmax(x)] + x.argmin(), "argmax has no graph"),
    "method": (lambda x: x.argmin(), "argmin has no graph"),
    "failure": (lambda x: scipy.special.j1(x[0]) if x[0] > 9 else 0.0, "j1 has no graph"),
    "exit": (lambda x: sys.exit() if x[0] > 1e9 else 0.0, "end the program"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(name):
    force, words = REFUSED[name]
    with pytest.raises(ValueError, match=f"cannot be recorded.*{words}"):
        problem_of(force, native=True)


def test_export(tmp_path):
    assert_exports(lambda x: limited(3 * x[0], 1.5), 1.5 / 2, [2, -0.3], tmp_path)


def test_export_of_a_loop(tmp_path):
    slope = (7 - 2 * math.pi) / 7
    assert_exports(lambda x: wrapped(x.copy())[0], slope, [7, 0.3], tmp_path)


def bent(x):
    """It cannot be recorded, and has a kink at each tenth."""
    return scipy.special.j1(x[0]) + abs((10 * x[0] + 0.25) % 1 - 0.5)


def test_many_calls_are_warned_of_once():
    controller = sk.Controller(problem_of(bent))
    with pytest.warns(RuntimeWarning, match=r'form="secant".*f\(x\) cannot.*j1') as caught:
        controller([0.7, 0.1])
    assert len(caught) == 1
    assert_close(
        controller([0.7, 0.1]), sk.Controller(problem_of(bent, form="secant"))([0.7, 0.1]), 1e-5
    )


@pytest.mark.parametrize("options", [{}, {"setpoint": [0.2, 0]}])
def test_calls_of_many_steps_are_not_warned_of(options):
    calls = []

    def f(x):
        calls.append(None)
        return [x[1], scipy.special.j1(x[0])]

    problem = sk.Problem.from_dynamics(f, lambda x: [0, 2 + np.cos(x[0])], 1, 1)
    sk.simulate(problem, [1, 0], 4, 0.01, **options)
    assert len(calls) > 20_000


def test_manipulator_takes_the_secant_form():
    def build(**options):
        return sk.Problem.from_manipulator(2.0, 0.1, lambda q: [bent(q)], 1, 1, n=2, **options)

    expected = [[0, 1], [(bent([0.0]) - bent([0.2])) / 0.2 / 2, -0.05]]
    assert_close(build(form="secant").A([0.2, 0.1]), expected, 1e-9)
    with pytest.raises(ValueError, match="form"):
        build(form="tangent")
