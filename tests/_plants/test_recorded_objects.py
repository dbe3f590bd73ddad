"""A recording sees objects as Python does. Each fault here would hide between the target and x."""

import collections
import dataclasses
import enum
import functools
import numbers

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close, scipy_gain

pytestmark = pytest.mark.filterwarnings("ignore:a step takes over")
X = np.array([1.0, 0.8])


def controller_for(depth):
    """A detent, which is zero at the origin and at X."""

    def f(x):
        return [x[1], x[0] + depth(x) * max(0, 0.2 - abs(x[0] - 0.4)) * x[1]]

    return sk.Controller(sk.Problem.from_dynamics(f, [0, 1], np.eye(2), 1))


def assert_control_is_for(depth, controller):
    a = np.array([[0, 1], [1 - 0.032 * depth, 0.04 * depth]])
    assert_close(controller(X), -scipy_gain(a, np.eye(2, 1, -1), np.eye(2), np.eye(1))[1] @ X, 1e-6)


@dataclasses.dataclass
class Settings:
    depth: float | None = 30.0


class Doubling(dict):
    def __setitem__(self, key, value):
        super().__setitem__(key, 2 * value)

    def update(self, other):
        for key, value in other.items():
            self[key] = value


class Backwards(list):
    def __iter__(self):
        return reversed(self)


def by_class(value):
    match value:
        case str() | int():
            return 1.0
        case float():
            return 30.0
    return 0.0


def by_abstract_class(value):
    match value:
        case numbers.Real():
            return 30.0
    return 0.0


@functools.singledispatch
def by_dispatch(value):
    return 0.0


by_dispatch.register(float, lambda value: 30.0)
SETTINGS, COUNTS, DOUBLED = Settings(), collections.Counter(depth=30), Doubling(depth=30)
ORDERED, BACKWARDS = collections.OrderedDict(a=0, b=30), Backwards([30, 0])
ORDERED.move_to_end("a")


def counts_on_a_branch(x):
    own = COUNTS.copy()
    if x[1] > 5:
        own["depth"] += 1
    return own["depth"]


DEPTHS = {
    "a constant's class": lambda x: by_class(SETTINGS.depth),
    "a state's class": lambda x: by_class(x[0]),
    "an abstract class": lambda x: by_abstract_class(x[0]),
    "singledispatch": lambda x: by_dispatch(x[0]),
    "an array with a number": lambda x: 30.0 + 0 * (x * x[0])[0],
    "callable": lambda x: 0.0 if callable(SETTINGS) else 30.0,
    "is_dataclass": lambda x: 30.0 * dataclasses.is_dataclass(SETTINGS),
    "Counter": lambda x: COUNTS["depth"],
    "Counter on a branch": counts_on_a_branch,
    "a dict that converts": lambda x: DOUBLED["depth"],
    "OrderedDict": lambda x: next(iter(ORDERED.values())),
    "a list with its own order": lambda x: BACKWARDS[0],
}


@pytest.mark.parametrize("name", DEPTHS)
def test_types_and_containers(name):
    controller = controller_for(DEPTHS[name])
    assert_control_is_for(30, controller)
    assert controller.paths["f"].startswith("Python" if name == "singledispatch" else "recorded")


def by_tuple_pattern(place):
    match place > 0.2, place < 0.6:
        case True, True:
            return 5.0
    return 0.0


def by_is_true(place):
    return 5.0 if (abs(place - 0.4) < 0.2) is True else 0.0


def by_text(place):
    zone = 1 if 0.2 < place < 0.6 else 0
    return {"zone1": 5.0}.get(f"zone{zone}", 0.0)


def by_str(place):
    return 5.0 * (str(1 if 0.2 < place < 0.6 else 0) == "1")


def by_identity(place):
    rough = {"friction": 1.0}
    ground = rough if 0.2 < place < 0.6 else {"friction": 2.0}
    return 5.0 if ground is rough else 0.0


@pytest.mark.parametrize("native", [None, True])
@pytest.mark.parametrize("drag", [by_tuple_pattern, by_is_true, by_text, by_str, by_identity])
def test_the_identity_and_the_text_of_what_a_test_chose(drag, native):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], x[0] - drag(float(x[0])) * x[1]], [0, 1], np.eye(2), 1, native=native
    )
    assert_control_is_for(-50, sk.Controller(problem))  # which has the same mean Jacobian
    assert not problem.paths["f"].startswith("Python")


@pytest.mark.parametrize("name", ["frompyfunc", "Enum", "__call__", "shape"])
def test_hidden_changes_are_followed(name):
    class Gear(enum.Enum):
        LOW = [10.0]  # noqa: RUF012

    class Law:
        def __call__(self):
            return 10.0

    depth, law, table = Gear.LOW.value, Law(), np.zeros(2)
    ufunc = np.frompyfunc(lambda _: depth[0], 1, 1)
    readings = {
        "frompyfunc": lambda x: ufunc(0),
        "Enum": lambda x: Gear.LOW.value[0],
        "__call__": lambda x: law(),
        "shape": lambda x: 50 - 20 * len(table),
    }
    controller = controller_for(readings[name])
    assert_control_is_for(10, controller)
    depth[0], Law.__call__ = 30.0, lambda self: 30.0
    table.resize((1, 2), refcheck=False)
    assert_control_is_for(30, controller)


@pytest.mark.parametrize("native", [False, None, True])
def test_a_power_that_is_complex_outside_the_domain(native):
    problem = sk.Problem.from_dynamics(
        lambda x: [-((float(x[0]) - 2) ** 0.5)], [1], 1, 1, native=native
    )
    slope = (3**0.5 - 3.5**0.5) / 0.5
    expected = 3**0.5 - 0.5 * (slope + np.hypot(slope, 1))
    assert_close(sk.Controller(problem, setpoint=[5])([5.5]), [expected], 1e-6)
