"""Models whose meaning to sdrekit could change with the version of Python."""

import math
import sys

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._cli import main
from sdrekit._plants.callback import is_arithmetic_error
from support import assert_close, scipy_gain

ANNOTATED = """
import dataclasses, functools, typing
import numpy as np
import sdrekit as sk

if typing.TYPE_CHECKING:
    from numpy.typing import NDArray

def drift(x: NDArray) -> NDArray:
    return [x[1], np.sin(x[0])]

@dataclasses.dataclass
class Plant:
    gain: NDArray

    def __call__(self, x: NDArray, u: NDArray[np.nothing]) -> NDArray:
        def pushed(force: NDArray) -> NDArray:
            return force if x[0] < 9 else 2 * force
        return drift(x) + pushed(self.gain * u[0])

@functools.wraps(drift)
def wrapped(*arguments):
    return drift(*arguments)

def constraints(x: NDArray, u: NDArray) -> NDArray:
    return [9 - x[0]]

def problem(scale: NDArray = 1) -> sk.Problem:
    return sk.Problem.from_dynamics(drift, [0, 1], 1, 1)
"""
NEEDS_3_14 = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are eager")
PENDULUM_GAIN = scipy_gain(
    np.array([[0, 1], [np.sin(0.5) / 0.5, 0]]), np.eye(2, 1, -1), np.eye(2), np.eye(1)
)[1]


def run_file(folder, source):
    path, names = folder / "model.py", {"__name__": __name__}
    path.write_text(source, "utf-8")
    exec(compile(source, path, "exec"), names)
    return names


@NEEDS_3_14
@pytest.mark.parametrize("native", [None, True])
def test_annotations_may_name_what_is_not_imported(tmp_path, native):
    names = run_file(tmp_path, ANNOTATED)
    for problem in (
        sk.Problem.from_dynamics(names["drift"], [0, 1], 1, 1, native=native),
        sk.Problem.from_dynamics(names["wrapped"], [0, 1], 1, 1, native=native),
        sk.Problem.from_function(names["Plant"](np.eye(2)[1]), np.eye(2), 1, native=native),
    ):
        assert_close(sk.Controller(problem)([0.5, 0]), -0.5 * PENDULUM_GAIN[:, 0], 1e-6)
        ahead = sk.PredictiveController(problem, step=0.1, constraints=names["constraints"])
        assert ahead([0.5, 0])[0] < 0
    command = ["export", f"{tmp_path / 'model.py'}:problem", "--folder", str(tmp_path)]
    assert main(command) == 0


@pytest.mark.skipif(sys.version_info < (3, 15), reason="there are no lazy imports")
@pytest.mark.parametrize("native", [None, True])
def test_a_lazy_import_is_recorded(tmp_path, native):
    source = "lazy import numpy as np\nlazy from math import sin, cos\n"
    source += "def drift(x): return np.array([x[1], sin(x[0]) if x[0] < 1e9 else cos(x[0])])"
    problem = sk.Problem.from_dynamics(
        run_file(tmp_path, source)["drift"], [0, 1], 1, 1, native=native
    )
    assert_close(sk.Controller(problem)([0.5, 0]), -0.5 * PENDULUM_GAIN[:, 0], 1e-6)
    assert problem.paths["f"].startswith(("native", "recorded"))


OUTSIDE = """
acos(7.5) asin(-3) acosh(0.5) atanh(1) log(0.0) log(0) log(8,-2) log1p(-1) log2(-0.5) log10(-7)
sqrt(-1e-9) pow(-8,0.5) pow(0,-1) sin(inf) tan(-inf) gamma(0) lgamma(-3) fmod(1,0) remainder(1,0)
exp(1e4) floor(nan)
"""


@pytest.mark.parametrize("formula", OUTSIDE.split())
def test_every_domain_error_of_math_is_recognised(formula):
    with pytest.raises((ValueError, OverflowError)) as raised:
        eval(formula, dict(vars(math)))
    assert is_arithmetic_error(raised.value)


def test_other_value_errors_are_the_users_own():
    with pytest.raises(ValueError, match="unpack") as raised:
        _, _ = [1]
    assert not is_arithmetic_error(raised.value)


@pytest.mark.parametrize("native", [False, None, True])
def test_a_set_point_far_from_an_origin_that_acos_does_not_reach(native):
    """The level in a round tank whose axis lies at 10."""

    def rate(x, u):
        return [u[0] - math.acos(10 - x[0])]

    problem = sk.Problem.from_function(rate, 1, 1, n=1, m=1, native=native)
    slope = (math.acos(-0.2) - math.acos(-0.5)) / 0.3
    expected = math.acos(-0.2) - 0.3 * (slope + math.hypot(slope, 1))
    assert_close(sk.Controller(problem, setpoint=[10.2])([10.5]), [expected], 1e-6)
