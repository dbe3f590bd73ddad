"""A recording equals its function, also far from the origin, or it is not used."""

import collections
import itertools
import math
import types

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import sdrekit as sk
from sdrekit._plants.forms import expression_of, fit_column
from sdrekit._plants.parameters import Context, Parameters
from sdrekit._plants.user_function import UserFunction
from sdrekit._support import _core
from support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LEVELS = (-700.0, -4.0, -0.3, 0.0, 0.5, 1.5, 5.0, 900.0)
BYTES = np.array([0, 100, 400, 300], np.uint16)
MASSES = np.array([2.0, 0.0, 4.0])


def problem_of(f, **options):
    return sk.Problem.from_dynamics(f, [0, 1], 1, 1, **options)


def assert_recorded_exactly(force):
    """`force(x, k)` is one number. Its graph is the default's, which no probe has sifted."""
    context = Context(Parameters({"k": 2.0}))
    function = UserFunction("f", lambda x, k: [force(x, k)], context, fit_column)
    graph = expression_of(function, 2, (1, 1), [])
    assert graph is not None, function._against
    compared = 0
    for x in map(np.array, itertools.product(LEVELS, repeat=2)):
        if np.isfinite(expected := float(force(x.copy(), 2.0))):
            found = _core.evaluate(graph, x, 0.0, np.array([2.0])).item()
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-9), x
            compared += 1
    assert compared >= len(LEVELS)
    problem_of(lambda x, k: [x[1], force(x, k)], native=True, parameters={"k": 2.0})


def skew(x):
    return np.array([[3 + x[0] ** 2, 1.0], [x[1], 2.0]])


def of_rank_one(x, order):
    return np.eye(order) * x[0] + np.ones((order, order)) * np.cos(x[1])


VALUES = {
    "NumPy's True + True": lambda x, k: (x[0] > 1) * (x[1] >= 0) + (x[0] > 2) * (x[1] >= 0),
    "Python's True + True": lambda x, k: (float(x[0]) > 1) + (k > 1),
    "Python's -True": lambda x, k: x[0] * -(k > 1),
    "count": lambda x, k: (x > 1).sum() + np.sum(x > 0, dtype=float) + sum(x < 0),
    "product of masks": lambda x, k: (x > 1) @ (x > 0) + 0.5 * (x > 1).dot(x > 0),
    "mask of constants": lambda x, k: x[0] * ((np.ones(2)[0] > 0) + (np.ones(2)[1] > 0)),
    "unsigned table": lambda x, k: np.interp(x[0], [0, 2, 4, 6], BYTES),
    "unsigned places": lambda x, k: np.interp(x[0], BYTES[:3], [1, -1, 3]),
    "switched bytes": lambda x, k: (BYTES[:2] * (x > 0)) @ x,
    "integer division": lambda x, k: np.int64(7) // (x > 0).sum() + math.floor(x[0]) % 3,
    "fmax": lambda x, k: np.fmax(np.sqrt(x[0] + 2), 0) + np.fmin(1, np.log(x[1])),
    "nan_to_num": lambda x, k: np.nan_to_num(x[0] / x[1], nan=3, posinf=5, neginf=-5),
    "isnan": lambda x, k: np.where(np.isnan(np.sqrt(x[0])), x[1], 1),
    "isfinite": lambda x, k: np.isfinite(np.log(x)).sum() + math.isinf(1 / x[0]),
    "unequal to itself": lambda x, k: np.where(np.sqrt(x) != np.sqrt(x), 2, x).sum(),
    "NaN times zero": lambda x, k: np.isnan(0 * np.sqrt(x[0])) + np.fmax(0 * np.log(x[1]), -1),
    "NaN less itself": lambda x, k: np.where(np.sqrt(x[0]) - np.sqrt(x[0]) == 0, 1, x[1]),
    "Python's max": lambda x, k: max(0.5, np.sqrt(x[0])) + min(1, np.log(x[1] + 5)),
    "max of a where": lambda x, k: (
        2 * max(np.where(x[0] > 1, 2, x[1]), 0) - min(np.array(x[0]), k) ** 2
    ),
    "interp of NaN": lambda x, k: np.isnan(np.interp(np.sqrt(x[0]), [0, 1], [2, 3])),
    "floor division": lambda x, k: x[0] // 0.1 + x[1] // -0.1,
    "remainder": lambda x, k: x[0] % 0.1 + x[1] % -0.1 + np.fmod(x[0], 0.1),
    "nearest remainder": lambda x, k: math.remainder(x[0], 0.2) + math.remainder(x[1], 1),
    "copysign": lambda x, k: math.copysign(1, -x[0]) + np.copysign(2, 0 - x[1]),
    "copysign of a constant": lambda x, k: np.copysign(x[0], -0.0) + np.copysign(1, 0 * x[1]),
    "division by −0": lambda x, k: np.arctan(x[0] / -0.0) + np.tanh(1 / (0 * x[1])),
    "arctan2": lambda x, k: np.arctan2(0 - x[0], -1) + np.arctan2(0 * x[1], -1),
    "upper triangle": lambda x, k: scipy.linalg.solve(skew(x), x, assume_a="pos")[0],
    "lower triangle": lambda x, k: scipy.linalg.solve(skew(x).T, x, lower=True, assume_a="sym")[0],
    "singular": lambda x, k: np.linalg.det(of_rank_one(np.tanh(x), 4)),
    "large and singular": lambda x, k: np.linalg.det(of_rank_one(np.tanh(x), 7)),
    "isinstance": lambda x, k: x[0] * (isinstance(k, float) + 2 * isinstance(k, np.floating)),
    "union": lambda x, k: x[0] * (isinstance(k, int | float) + 2 * isinstance(x[0] > 0, bool)),
    "type": lambda x, k: x[0] * ((type(k) is float) + 2 * (type(x[0]) is np.float64)),
    "dtype": lambda x, k: x[0] * (x.dtype == float) + np.finfo(x.dtype).bits,
    "order of constants": lambda x, k: x[(-MASSES[:2]).argsort()[::-1]][0],
    "NaN in a large product": lambda x, k: np.isnan(np.eye(50, 2) @ np.sqrt(x)).sum(),
    "isscalar": lambda x, k: x[0] * (np.isscalar(k) + 2 * hasattr(k, "shape")),
    "out and where": lambda x, k: np.divide(1, MASSES, out=np.ones(3), where=MASSES != 0)[1:] @ x,
    "where of the state": lambda x, k: np.divide(1, x, out=np.full(2, 7.0), where=x != 0).sum(),
    "initial": lambda x, k: x.max(initial=1) + np.sum(x, initial=2, keepdims=True)[0],
    "decimals": lambda x, k: np.round(x, 1).sum() + x.round(-2)[0],
}


@pytest.mark.parametrize("name", VALUES)
def test_value(name):
    assert_recorded_exactly(VALUES[name])


@pytest.mark.parametrize(
    "view",
    [
        lambda a: np.array_split(a, 2)[1],
        lambda a: np.flip(a)[:2],
        lambda a: np.moveaxis(a.reshape(2, 2), 0, 1)[1],
        lambda a: np.einsum("ii->i", a.reshape(2, 2)),
        lambda a: np.asarray(a, dtype=float)[2:],
        lambda a: a.astype(float, copy=False)[2:],
        lambda a: np.ascontiguousarray(a[1::2]),  # which is a copy
    ],
)
def test_write_through_a_view(view):
    def force(x, k):
        whole = np.zeros(4)
        view(whole)[:] = np.maximum(x - 1, 0)
        return whole @ [1, 2, 3, 4]

    assert_recorded_exactly(force)


@pytest.mark.parametrize(
    "make", [lambda: 0.5 * BYTES, lambda: 1.0 * (BYTES > 0), lambda: np.fft.fft(BYTES).real + 0]
)
def test_view_of_an_array_that_came_from_another_type(make):
    def force(x, k):
        whole = make()
        np.asarray(whole)[:2] = 7
        return whole[1:3] @ x

    assert_recorded_exactly(force)


def test_assignment_that_overlaps():
    def force(x, k):
        matrix = np.outer([1, 2, 3], [*x, 1])
        matrix[1] = matrix[:, 2]
        np.copyto(matrix[:, 1], matrix[0])
        return matrix.ravel() @ np.arange(9)

    assert_recorded_exactly(force)


class Doubled:
    def __get__(self, instance, owner):
        return instance.__dict__["value"]

    def __set__(self, instance, value):
        instance.__dict__["value"] = 2 * value


class Base:
    shared = sine = 0.0
    doubled = Doubled()

    def __init__(self):
        self.pose = np.eye(3)
        self.rotation, self.column = self.pose[:2, :2], self.pose.T[0]
        self.calls, self.log, self.cache = 0, [], None

    def _turn(self, angle):
        self.sine = np.sin(angle)

    angle = property(None, _turn)

    @property
    def lift(self):
        return 2 * self.sine


class Writer(Base):
    def setter(self, x, k):
        self.angle = x[0]
        return self.sine + super().lift

    def view(self, x, k):
        self.rotation[:] = [[np.cos(x[0]), -np.sin(x[0])], [np.sin(x[0]), np.cos(x[0])]]
        return self.pose[1, 0] + self.column[0]

    def class_attribute(self, x, k):
        Base.shared = x[0]
        return np.sin(self.shared)

    def own_class(self, x, k):
        self.__class__.first, type(self).second = x
        return Writer.first * self.second

    def descriptor(self, x, k):
        self.doubled = x[0]
        return self.doubled + self.value

    def dictionary(self, x, k):
        vars(self).update(sine=x[0])
        self.other = x[1]
        return self.sine + self.__dict__["other"]

    def bookkeeping(self, x, k):
        self.calls += 1
        self.log.append(x)
        self.peak = max(getattr(self, "peak", 0.0), x[0])
        if self.cache is None:
            self.cache = np.linalg.inv(self.pose)
        return self.cache[0, :2] @ x


class Hooked:
    def __init__(self):
        super().__setattr__("values", {})

    def __setattr__(self, name, value):
        super().__setattr__(name + "_squared", value**2)
        self.values[name] = value

    def __getattr__(self, name):
        return self.values[name]

    def force(self, x, k):
        self.q = x[0]
        return self.q + self.q_squared


@pytest.mark.parametrize("name", [name for name in vars(Writer) if name[0] != "_"])
def test_write_and_then_read(name):
    assert_recorded_exactly(getattr(Writer(), name))
    assert all(isinstance(v, float) for v in (Base.shared, getattr(Writer, "first", 0.0)))


def test_attribute_hooks():
    assert_recorded_exactly(Hooked().force)


def test_module_attribute_is_its_global():
    module = types.ModuleType("settings")
    exec("q = 0.0\ndef square(): return q * q", vars(module))

    def force(x, k):
        module.q = x[0]
        return module.square()

    assert_recorded_exactly(force)


def test_default_simulates_the_plant_that_writes_through_a_view():
    def cost(native):
        writer = Writer()
        problem = problem_of(lambda x: [x[1], 9.81 * writer.view(x, 0) - 9.81], native=native)
        return sk.simulate(problem, [0.5, 0], 3, 0.01).cost

    assert cost(None) == pytest.approx(cost(False), rel=1e-6)


def remembering():
    """Each gives what an earlier call left, some of them only after many calls."""
    last, count, line, log = 0.0, np.zeros(1, int), np.zeros(500), []
    space, queue = types.SimpleNamespace(peak=0.0), collections.deque([0.0] * 5, 5)

    def previous(x):
        nonlocal last
        result, last = last, x[0]
        return result

    def counted(x):
        count[0] += 1
        return x[0] * (count[0] > 10_000)

    def delayed(x):
        line[1:], line[0] = line[:-1], x[0]
        return line[-1]

    def logged(x):
        log.append(x[0])
        return log[-5000] if len(log) > 5000 else 0.0

    def queued(x):
        queue.append(x[0])
        return queue[0]

    def yielded(x):
        space.peak = max(space.peak, x[0])
        return np.maximum(space.peak - 1e9, 0)

    def marked(x):
        marked.calls = getattr(marked, "calls", 0) + 1
        return x[0] if marked.calls > 10_000 else 0.0

    return {f.__name__: f for f in (previous, counted, delayed, logged, queued, yielded, marked)}


@pytest.mark.parametrize("name", remembering())
def test_kept_state_is_refused(name):
    def f(x, force=remembering()[name]):  # noqa: B008
        return [x[1], force(x)]

    with pytest.raises(ValueError, match=r"at line \d+ of .*keeps a state of its own"):
        problem_of(f, native=True)
    assert "keeps a state" in problem_of(f, n=2).paths["f"]


def caught(x):
    try:
        return np.interp(x[0], [0, 2, 1], [0, 1, 2])
    except Exception:
        return 0.0


REFUSED = {
    "bytes that wrap": (lambda x: (BYTES[1] * (x[0] > 9) - BYTES[2]) / 2, "no graph for uint16"),
    "float32": (lambda x: x.astype(np.float32)[0], "converts to float32"),
    "into integers": (lambda x: np.insert(np.arange(2), 0, x[0])[0], "becomes an integer"),
    "unlisted": (lambda x: np.nansum(np.sqrt(x + 9)), "nansum has no graph"),
    "keyword": (lambda x: np.sum(x, where=[True, False]), "where="),
    "type of a sum": (lambda x: np.sum(x, dtype=int), "dtype="),
    "axis": (lambda x: np.cross(np.eye(3) * x[0], np.eye(3), axis=0)[0, 0], "arguments"),
    "period": (lambda x: np.interp(x[0], [0, 1], [0, 1], period=2), "arguments"),
    "either type": (lambda x: x[0] * isinstance(max(x[0], 0), float), "depends on its value"),
    "array or number": (
        lambda x: x[0] * isinstance(min(np.where(x[0] > 1, 2.0, x[1]), 0.5), float),
        "depends on its value",
    ),
    "masked": (lambda x: (x * np.ma.array([1.0, 2.0], mask=[0, 1])).sum(), "line"),
    "caught": (caught, "does not decrease"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_modelled_is_refused(name):
    force, words = REFUSED[name]
    with pytest.raises(ValueError, match=f"cannot be recorded.*{words}"):
        problem_of(lambda x: [x[1], force(x)], native=True)
    assert problem_of(lambda x: [x[1], force(x)], n=2).paths["f"].startswith("Python: ")


def only_when_called(x):
    """1 for the function and 0 for its recording, so that only a probe can tell them apart."""
    return float(type(x) is np.ndarray)


def guarded_root(x):
    try:
        return math.sqrt(x[0] + 3e7)
    except ValueError:
        return 0.0


HIDDEN = {
    "negative": lambda x, t, k: only_when_called(x) * np.minimum(x[0] + 2, 0),
    "far": lambda x, t, k: only_when_called(x) * np.maximum(x[0] - 5e3, 0),
    "window": lambda x, t, k: ((x[0] > 71) & (x[0] < 71.5)) * (1 + only_when_called(x)),
    "corner": lambda x, t, k: ((x[0] > 3e6) & (x[1] < -4e8)) * (1 + only_when_called(x)),
    "late": lambda x, t, k: (t > 3e7) * (1 + only_when_called(x)) * x[0],
    "parameter": lambda x, t, k: (k - 2) * only_when_called(x) * x[0],
    "kelvin": lambda x, t, k: (
        math.log(x[0] - 273) * math.log(274 - x[0]) * (1 + only_when_called(x))
    ),
    "caught": lambda x, t, k: guarded_root(x),
    "sign of NaN": lambda x, t, k: np.copysign(x[1], np.sqrt(x[0] + 9)),
    "random": lambda x, t, k, rng=np.random.default_rng(0): (x[0] < -50) * rng.normal(),  # noqa: B008
}


@pytest.mark.parametrize("name", HIDDEN)
def test_probes_find_a_difference_wherever_it_is(name):
    def f(x, t, k):
        return [x[1], HIDDEN[name](x, t, k)]

    with pytest.raises(ValueError, match="another value"):
        problem_of(f, native=True, parameters={"k": 2.0}, n=2)


def test_export_is_probed(tmp_path):
    problem = problem_of(lambda x: [x[1], x[0] + HIDDEN["window"](x, 0, 0)], native=False)
    with pytest.raises(ValueError, match=r"cannot be exported.*another value"):
        sk.Controller(problem).export_c(tmp_path)


def test_probes_skip_the_functions_own_errors():
    def f(x):
        if type(x) is np.ndarray and np.abs(x).max() > 2:
            raise RuntimeError("outside the wind tunnel's data")
        return [x[1], np.sin(x[0])]

    assert problem_of(f, native=True).paths["f"] == "native: recorded once"


def test_guard_against_nan_gives_the_right_form():
    problem = problem_of(lambda x: [x[1], np.fmax(np.sqrt(x[0] + 2), 0) * x[0]], native=True)
    assert problem.A([-4, 1]) @ [-4, 1] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("order", [4, 7])
def test_determinant_has_its_slope_where_the_matrix_is_singular(order):
    def f(x):
        matrix = np.eye(order)
        matrix[:2, :2] = [[x[0], 3], [x[1], 2]]
        return [x[1], np.linalg.det(matrix)]

    assert_close(problem_of(f, native=True).A([0, 0]), [[0, 1], [2, -3]], 1e-8)


def test_remainder_has_its_slopes_and_jumps():
    native, called = (
        problem_of(lambda x: [x[1], (x[0] + 0.3) % (1 + x[1] ** 2)], native=v)
        for v in (True, False)
    )
    assert_close(native.A([0.2, 0.4]), called.A([0.2, 0.4]), 1e-7)
    for x in ([2.5, 0.5], [-3.1, 0.2]):
        assert native.A(x)[1] @ x == pytest.approx((x[0] + 0.3) % (1 + x[1] ** 2) - 0.3)


def changes_of_slope():
    """Each leaves f as it was at x₀ = 0."""
    plant, hidden = types.SimpleNamespace(), type("Plant", (), {"k": property(lambda _: 1.0)})

    def f(x):
        return [x[1], np.sin(x[0])]

    def steeper(x):
        return [x[1], 5 * np.sin(x[0])]

    instance = hidden()
    return {
        "code": (f, lambda: setattr(f, "__code__", steeper.__code__)),
        "new attribute": (
            lambda x: [x[1], getattr(plant, "k", 1.0) * np.sin(x[0])],
            lambda: setattr(plant, "k", 5.0),
        ),
        "unwatched": (
            lambda x: [x[1], instance.k * np.sin(x[0])],
            lambda: setattr(hidden, "k", property(lambda _: 5.0)),
        ),
    }


@pytest.mark.parametrize("name", changes_of_slope())
def test_default_sees_a_changed_slope(name):
    f, change = changes_of_slope()[name]
    controller = sk.Controller(problem_of(f))
    controller([0, 0.3])
    change()
    assert_close(controller([0, 0.3]), sk.Controller(problem_of(f))([0, 0.3]), 1e-9)
    assert controller.paths["f"].startswith("recorded")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("root", [math.sqrt, np.sqrt])
def test_default_is_checked_at_the_edge_of_the_domain(root):
    controller = sk.Controller(problem_of(lambda x: [x[1], root(1 - x[0]) ** 5 - 1]))
    assert np.isfinite(controller([1, 0])).all()
    assert controller.paths["f"].startswith("recorded")


class _Cached:
    inertia = 2.0

    def f(self, x):
        self.inertia = 2 + np.cos(x[0])
        return [x[1], np.sin(x[0]) / self.inertia]

    def a(self, x):
        self.inertia = 2 + np.cos(x[0])
        return [[0, 1], [1 / self.inertia, 0]]

    def b(self, x):
        return [0, 1 / self.inertia]


def test_a_function_may_not_read_what_another_has_stored(tmp_path):
    plant, words = _Cached(), "B depends on what another function"
    with pytest.raises(ValueError, match=words):
        sk.Problem.from_dynamics(plant.f, plant.b, 1, 1, n=2, m=1, native=True)
    with pytest.warns(RuntimeWarning, match=words):
        sk.Problem.from_dynamics(plant.f, plant.b, 1, 1, n=2, m=1)
    # A given A(x) is called just before B(x), so there it works until it is recorded.
    controller = sk.Controller(sk.Problem(plant.a, plant.b, 1, 1, n=2, m=1))
    controller([1, 0])
    assert controller.K[0, 0] == pytest.approx(1 + np.sqrt(2))
    with pytest.raises(ValueError, match=words):
        controller.export_c(tmp_path)


@pytest.mark.parametrize("rule", [scipy.integrate.trapezoid, scipy.integrate.simpson])
def test_quadrature_of_samples_is_recorded(rule):
    span = np.linspace(0, 1, 5)

    def f(x):
        return [x[1], rule(np.sin(x[0] * span), x=span)]

    problem = sk.Problem.from_dynamics(f, [0, 1], 1, 1, native=True)
    assert problem.A([2, 1]) @ [2, 1] == pytest.approx(f([2, 1]))


def test_row_of_a_structured_array_is_a_view():
    table = np.array([(2.0, 0.0)], dtype=[("gain", float), ("last", float)])
    row = table[0]
    controller = sk.Controller(problem_of(lambda x: [x[1], row["gain"] * x[0]]))
    controller([1, 0])
    table["gain"] = 5
    assert controller([1, 0]) == pytest.approx(-5 - np.sqrt(26))
