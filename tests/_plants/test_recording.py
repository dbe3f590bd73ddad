"""NumPy code as users write it: recorded, or refused with its line, and never wrong."""

import dataclasses
import functools
import math
import pickle
import types
from math import sin as bare_sine

import numpy as np
import pytest
import scipy.linalg
import scipy.special

import sdrekit as sk
from support import assert_close

TEMPLATE = np.diag([1.0, 2.0, 3.0])
BUFFER = np.zeros(3)
SETTINGS = {"gain": 2.0, "weights": [1.0, 0.5, 0.25]}


def filled(x):
    out = np.zeros(3)
    out[0] = x[1]
    out[1:] += np.sin(x[:2])
    out[2] *= 2
    return out


def from_template(x):
    matrix = TEMPLATE.copy()
    matrix[0, 1] = float(x[2]) ** 2
    np.fill_diagonal(matrix[1:, 1:], np.cos(x[0]))
    return matrix.dot(x)


def from_integers(x):
    matrix = np.eye(3, dtype=int).astype(float)
    matrix[0, 1] = np.float64(2) * x[2]
    rate = np.array([0, 0, 1]) * 9.81
    rate += matrix @ x[np.arange(3)[::-1]]
    return rate


def into_buffer(x):
    np.multiply(x, np.cos(x), out=BUFFER)
    BUFFER[0] += x[1]
    return BUFFER.copy()


def with_math(x):
    a, b, c = x
    return [
        math.atan2(a, 2 + b),
        math.hypot(b, c, 1) * bare_sine(c),
        math.log(2 + a, 3) * math.pow(b, 2),
    ]


def with_default(x, lib=np):
    import math as inner

    return lib.array([lib.sin(x[0]), inner.tanh(x[1]), x[2]], dtype=float)


def joined(x):
    top = np.hstack([x[0], np.zeros(1), [x[1] * x[2]]])
    matrix = np.block([[np.eye(2) * x[0], x[1:, None]], [top]])
    stacked = np.vstack([matrix[:2], np.concatenate(([1.0], x[:2]))])
    return stacked @ np.r_[x[2], x[:2]] + np.column_stack([x, x**2]).sum(axis=1)


def masked(x):
    y = 2 * x
    y[y > 0.5] = 0.5
    return (
        y + np.where((x > -0.3) & ~(x > 0.6), x, 0.2 * x) + np.clip(x, -0.1, None) + x.clip(-1, 0.3)
    )


def decorated(function):
    @functools.wraps(function)
    def wrapper(*args, **options):
        return 2 * np.asarray(function(*args, **options), dtype=np.float64)

    return wrapper


@dataclasses.dataclass(frozen=True)
class Vector:
    values: np.ndarray

    def __mul__(self, other):
        return Vector(np.array([math.sin(v) for v in self.values]) * other.values)


class Body:
    stiffness = 3.0

    def __init__(self):
        self.mass, self.matrix = 2.0, np.eye(3)

    @property
    def weight(self):
        return 9.81 * self.mass

    def rate(self, x):
        self.last = matrix = self.matrix.copy()
        matrix[0, 0] = math.cos(x[0])
        return self.weight * matrix @ x - self.stiffness * self.helper(x)

    @staticmethod
    def helper(x):
        return np.array([math.sin(v) for v in x])


class Robot(Body):
    def rate(self, x):
        return super().rate(x) + (Vector(x) * Vector(x)).values

    __call__ = rate


STYLES = {
    "zeros": filled,
    "template": from_template,
    "integers": from_integers,
    "buffer": into_buffer,
    "math": with_math,
    "default": with_default,
    "joined": joined,
    "masks": masked,
    "decorated": decorated(with_math),
    "method": Body().rate,
    "callable": Robot(),
    "partial": functools.partial(lambda m, x, *, k: k * m @ np.tanh(x), TEMPLATE, k=0.5),
    "dictionary": lambda x: SETTINGS["gain"] * np.array(SETTINGS["weights"]) * np.sin(x),
    "cross": lambda x: np.cross(x, TEMPLATE @ x) + np.cross([0, 0, 1], x),
    "drag": lambda x: -np.linalg.norm(x) * x - x * abs(x) + np.linalg.norm(x + 1, 1) * x,
    "builtins": lambda x: [
        max(x[0], -0.1),
        min(x[1], 0.2, x[2] + 1),
        sum(x) + np.max([x[0], 1.0]) * x[1],
    ],
    "saturation": lambda x: np.sign(x) * np.minimum(np.abs(x), 0.3),
    "algebra": lambda x: [
        *np.linalg.solve([[2, x[0]], [x[1], 3]], x[1:]).tolist(),
        np.trace(np.outer(x, x)),
    ],
    "SciPy": lambda x: scipy.linalg.solve(TEMPLATE + np.diag(x**2), scipy.special.expit(x) - 0.5),
    "constants": lambda x: scipy.linalg.expm(0.1 * TEMPLATE) @ np.linalg.inv(TEMPLATE) @ x,
    "tables": lambda x: (
        np.interp(x, [-1, -0.2, 0.5, 2], [-3, -0.2, 0.5, 1]) + np.polyval([1, 2, 0], x)
    ),
    "einsum": lambda x: np.einsum("ij,j->i", TEMPLATE, x) * np.sinc(x) + np.cumsum(x) * x.mean(),
    "wrapping": lambda x: (
        (x + np.pi) % (2 * np.pi) - np.pi + np.deg2rad(x).reshape(3, 1).T.flatten()
    ),
    "guarded": lambda x: np.where(x == 0, 0.0, (1 - np.cos(x)) / np.where(x == 0, 1, x)),
}


def problem_of(f, **options):
    return sk.Problem.from_dynamics(f, np.eye(3), 1, 1, **options)


@pytest.mark.parametrize("name", STYLES)
def test_recording_gives_what_python_does(name):
    native, default, python = (
        problem_of(STYLES[name], native=choice) for choice in (True, None, False)
    )
    for x in ([0.7, -0.4, 0.9], [0.6, 0, 0], [0, 0, 0]):
        expected = python.A(x)
        assert native.A(x) == pytest.approx(expected, rel=1e-6, abs=1e-7)
        np.testing.assert_array_equal(default.A(x), native.A(x))
    assert native.paths["f"] == "native: recorded once"
    assert default.paths["f"].startswith("recorded")
    assert python.paths["f"] == "Python: native=False"


def test_recording_changes_nothing_of_the_users():
    body, zeros = Body(), np.zeros
    for f in (into_buffer, body.rate):
        problem_of(f, native=True)
    assert (BUFFER.dtype, body.last.dtype, np.zeros) == (float, float, zeros)


def iterating(x):
    root = 1 + x[0] ** 2
    while abs(root * root - 1 - x[0] ** 2) > 1e-14 * root * root:
        root = (root + (1 + x[0] ** 2) / root) / 2
    return -root * x


def catching(x):
    try:
        scale = scipy.special.j0(x[0])
    except Exception:
        scale = 3.0
    return scale * x


UNRECORDABLE = {
    "loop": (iterating, r"line \d+ of .*test_recording.py, `while abs.*more than 256 paths"),
    "caught": (catching, r"`scale = scipy.*j0 has no graph"),
    "count": (lambda x: x * len(range(1 + int(x[0] > 5))), "depends on the state is a count"),
    "no graph": (lambda x: scipy.special.j1(x), "j1 has no graph"),
    "compiled": (lambda x: scipy.linalg.expm(np.diag(x)) @ x, r"line \d+ of .*test_recording"),
    "mask": (lambda x: x * x[x > -5].size, "picks entries"),
    "types": (lambda x: x if type(x) is np.ndarray else 2 * x, "another value"),
}


@pytest.mark.parametrize("name", UNRECORDABLE)
def test_what_cannot_be_recorded_is_named_or_called(name):
    f, words = UNRECORDABLE[name]
    with pytest.raises(ValueError, match=rf"native=True, but f\(x\) cannot be recorded.*{words}"):
        problem_of(f, native=True)
    default, x = problem_of(f), [0.8, 0.3, -0.2]
    np.testing.assert_array_equal(
        *(sk.Controller(p)(x) for p in (default, problem_of(f, native=False)))
    )
    assert default.paths["f"].startswith("Python: ")


def test_graph_that_is_too_large():
    def endless(x):
        for _ in range(10**9):
            x = np.sin(x)

    def long(x):
        y = x[0]
        for _ in range(126_000):
            y = 0.5 * y + x[0]
        return [y]

    with pytest.raises(ValueError, match="too large: the limit is 250,000 operations"):
        problem_of(endless, native=True)
    assert "too large" in sk.Problem.from_dynamics(long, 1, 1, 1, n=1).paths["f"]


def test_jacobian_that_is_too_large():
    def f(x):
        y = np.sin(x).sum()
        for _ in range(6000):
            y = np.sin(y)
        return x + y

    with pytest.raises(ValueError, match=r"too large.*with the derivatives"):
        sk.Problem.from_dynamics(f, np.eye(200), 1, 1, native=True)


DAMPING = 0.2


def changing_variables():
    """A damping that each owner keeps in another place, and how that owner changes it."""
    cell, array, items, table = 0.2, np.array([0.2]), [[0.2]], {"c": 0.2}
    space, body = types.SimpleNamespace(inner=types.SimpleNamespace(c=0.2)), Body()
    body.mass, generator = 0.2, np.random.default_rng(0)

    def set_cell(value):
        nonlocal cell
        cell = value

    def set_generator(value):
        generator.bit_generator.advance(1)
        generator.bit_generator.state = np.random.default_rng(int(value)).bit_generator.state

    return {
        "global": (lambda: DAMPING, lambda v: globals().update(DAMPING=v)),
        "closure": (lambda: cell, set_cell),
        "array": (lambda: array[0], array.fill),
        "list": (lambda: items[0][0], lambda v: items[0].__setitem__(0, v)),
        "dictionary": (lambda: table["c"], lambda v: table.update(c=v)),
        "attribute": (lambda: space.inner.c, lambda v: setattr(space.inner, "c", v)),
        "property": (lambda: body.weight, lambda v: setattr(body, "mass", v)),
        "hidden": (lambda: generator.bit_generator.state["state"]["inc"] % 7, set_generator),
    }


@pytest.mark.parametrize("place", changing_variables())
@pytest.mark.parametrize("options", [{}, {"setpoint": [0.3, 0]}])
def test_variable_that_its_owner_changes(place, options):
    """The rate is zero, so the change does not show in f(x), though it does in u."""
    read, write = changing_variables()[place]

    def build(native):
        problem = sk.Problem.from_dynamics(
            lambda x: [x[1], np.sin(x[0]) - read() * x[1] * (1 + x[0] ** 2)],
            [0, 1],
            1,
            1,
            native=native,
        )
        return sk.Controller(problem, **options)

    controller = build(None)
    for value in (0.2, 3.0, 5.0):
        write(value)
        controller([1, 0])
        (fresh := build(False))([1, 0])
        assert_close(controller.K, fresh.K, 1e-6)


@pytest.mark.parametrize("native", [None, False])
def test_load_that_appears_later_is_held(native):
    load = [0.0]
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], np.sin(x[0]) - load[0]], [0, 1], 1, 1, native=native
    )
    controller = sk.Controller(problem)
    before = controller([0.5, 0])
    load[0] = 2.0
    assert controller([0.5, 0]) == pytest.approx(before + 2)


def test_variable_that_changes_within_a_step():
    def run(native):
        now = [0.0]

        def disturbance(t):
            now[0] = t
            return [0, 0]

        problem = sk.Problem.from_dynamics(
            lambda x: [x[1], now[0] * x[0]], [0, 1], 1, 1, native=native
        )
        return sk.simulate(problem, [1, 0], 1, 0.1, disturbance=disturbance).x

    assert_close(run(None), run(False), 1e-9)


@pytest.mark.parametrize(("native", "calls"), [(True, 0), (None, 20)])
def test_calls_per_step(native, calls):
    log = []

    def f(x):
        log.append(x)
        return np.sin(x)

    controller = sk.Controller(problem_of(f, native=native))
    controller([1, 1, 1])
    log.clear()
    for k in range(20):
        controller([1, 1, 0.01 * k])
    assert len(log) == calls


def test_native_problem_keeps_what_it_recorded_and_pickles_without_its_functions():
    scale = [1.0]
    a = sk.MatrixSum([[0, 1], [0, 0]], [(lambda x: scale[0] * np.sinc(x[0]), [[0, 0], [1, 0]])])
    arguments = (
        a,
        lambda x: [0, 2 + np.cos(x[0])],
        lambda x: np.diag([1 + x[1] ** 2, 1]),
        lambda x: np.exp(x[0]),
    )
    problem, expected = (
        sk.Problem(*arguments, native=True),
        sk.hjb_residual(sk.Problem(*arguments), [0.4, 0.9]),
    )
    scale[0] = 5.0
    twin = pickle.loads(pickle.dumps(problem))
    assert "native" in repr(twin)
    assert_close(sk.hjb_residual(twin, [0.4, 0.9]).phi, expected.phi, 1e-8)
    assert twin.B([0, 0]).tolist() == [[0], [3]]


def test_shape_and_length_errors_are_the_usual_ones():
    with pytest.raises(ValueError, match=r"f\(x\) must have length 3"):
        problem_of(lambda x: x[:2], native=True)
    with pytest.raises(ValueError, match="reads at least 4 states"):
        problem_of(lambda x: [x[3], 0, 0], native=True)
    with pytest.raises(TypeError, match="native must be"):
        problem_of(np.sin, native="yes")


def test_error_outside_the_domain_is_the_users_own():
    controller = sk.Controller(problem_of(lambda x: [math.sqrt(1 + v) - 1 for v in x]))
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        controller([-2, 0, 0])
