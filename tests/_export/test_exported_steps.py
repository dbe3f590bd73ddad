"""What an exported controller computes."""

import warnings

import numpy as np
import pytest

import sdrekit as sk
from exported import BAD_INPUT, CERTIFIED, HELD, NO_GAIN, OK, SANITIZERS, STRICT, Exported, run_tool
from support import (
    Units,
    any_equation,
    assert_close,
    assert_columns_close,
    pendulum,
    pendulum_a,
    pendulum_f,
    random_care,
    scipy_discrete_gain,
    scipy_gain,
)

ERRORS = {"double": 1e-6, "float": 2e-3}
Q, H = np.diag([10.0, 1.0]), 0.02
both_precisions = pytest.mark.parametrize("precision", ERRORS)

DRIVER = """
#include <stdio.h>
#include "plant.h"
int main(int count, char** words) {
  static plant_controller c;
  plant_real row[1 + PLANT_STATES], u[PLANT_INPUTS];
  FILE* states = fopen(words[count - 1], "rb");
  plant_init(&c);
  while (fread(row, sizeof row, 1, states) == 1) {
    printf("%d", plant_step(&c, row[0], row + 1, u));
    for (int j = 0; j < PLANT_INPUTS; ++j) printf(" %.17g", (double)u[j]);
    printf("\\n");
  }
  return fclose(states);
}
"""


def of_f(f, **options):
    return sk.Problem.from_dynamics(f, [0, 1], Q, 1, **options)


def scenario_of(name):
    if name == "pendulum":
        return sk.models.Scenario(of_f(pendulum_f), np.array([2.5, 0]), 5.0, 0.01)
    return getattr(sk.models, name)()


@both_precisions
@pytest.mark.parametrize("name", ["pendulum", "cart_pole", "quadrotor", "arm", "double_pendulum"])
def test_closed_loop_paths_under_the_sanitizers(name, precision, tmp_path):
    """Along the path, and then in jumps. Other tests hold these runs to SciPy's."""
    s = scenario_of(name)
    run = sk.simulate(
        s.problem, s.x0, 3, s.dt, "direct", tol=1e-11, cold_start="native", **s.options
    )
    order = np.r_[: len(run.t), np.random.default_rng(0).integers(len(run.t), size=30), 0]
    np.column_stack([run.t, run.x])[order].astype(precision[0]).tofile(tmp_path / "states")
    (tmp_path / "main.c").write_text(DRIVER)
    _, source = sk.Controller(s.problem, **s.options).export_c(tmp_path, "plant", precision)
    run_tool(
        "cc", *STRICT, *SANITIZERS, tmp_path / "main.c", source, "-lm", "-o", tmp_path / "main"
    )
    rows = np.loadtxt(run_tool(tmp_path / "main", tmp_path / "states").splitlines())
    assert not rows[:, 0].any()
    assert_columns_close(rows[:, 1:], run.u[order], ERRORS[precision])


def circle(t):
    return [np.sin(t), np.cos(t)]


def levitation():
    def f(x):
        return [x[1], 9.81 - 4.85e-4 * (x[2] / x[0]) ** 2, -26.8 * x[2]]

    return sk.Problem.from_dynamics(f, [0, 0, 2.44], np.diag([1e8, 1e2, 1]), 1e-2)


def euler_map():
    return sk.Problem.from_dynamics(lambda x: x + H * pendulum_f(x), [0, H], Q, 1, sample_time=H)


def rough(x):
    stop = 50 * np.maximum(x[0] - 0.5, 0) + np.where(x[0] > 1, 2.0, 0.0)
    return [x[1], np.sin(x[0]) - stop - x[1] * abs(x[1]) - 0.3 * np.tanh(300 * x[1])]


def windy(x, t, gravity):
    return [x[1], (gravity + np.sin(3 * t)) * np.sin(x[0]) + np.cos(t)]


UNITS = Units(2, 1, seed=1, decades=8)
OSCILLATOR = sk.models.van_der_pol(2).problem
INTEGRAL = {"output": [1, 0], "integral": 50, "limits": 9}
FEATURES = {
    "angles and limits": (lambda: of_f(pendulum_f), [25, 0], {"angles": [0], "limits": 15}),
    "A(x), set-point and integral": (pendulum, [-1, 0], {"setpoint": [0.7, 0], **INTEGRAL}),
    "trajectory, state with no weight": (
        lambda: sk.Problem(pendulum_a, [0, 1], np.diag([10, 0]), 1), [-1, 0], {"trajectory": circle}
    ),
    "sampled trajectory": (lambda: of_f(pendulum_f).sampled(0.1), [-1, 0], {"trajectory": circle}),
    "given feed-forward": (pendulum, [-1, 0], {"trajectory": circle, "feedforward": np.sin}),
    "map with integral": (euler_map, [-1, 0], {"reference": 0.4, **INTEGRAL}),
    "map on a trajectory": (
        euler_map, [1, 0], {"trajectory": lambda t: [np.sin(t), (np.sin(t + H) - np.sin(t)) / H]}
    ),
    "A(x) with no value at the origin": (
        lambda: sk.Problem(lambda x: [[0, 1], [np.sin(x[0]) / x[0], 0]], [0, 1], Q, 1, n=2),
        [2, 0], {"limits": 9},
    ),
    "kinks, a jump and a steep part": (lambda: of_f(rough), [2, 1], {}),
    "time and parameters": (lambda: of_f(windy, parameters={"gravity": 9}), [2, 1], {}),
    "one state, spare input": (
        lambda: sk.Problem.from_dynamics(lambda x: x**3 + 1, [[1, 2]], 1, np.diag([1, 3])),
        [1], {"setpoint": [0.5]},
    ),
    "mass and sum": (
        lambda: sk.Problem(OSCILLATOR.A, [0, 1], 1, 1, mass=[[2, 0.3], [0, 1]]),
        [1, 0], {},
    ),
    "levitation in SI": (
        lambda: levitation().sampled(2e-3), [0.01, 0, 1.4],
        {"reference": lambda t: 0.009 + 1e-3 * t, "output": [1, 0, 0], "integral": 1e10},
    ),
    "H∞": (pendulum, [1, 0], {"attenuation": ([0, 1], 1.3), **INTEGRAL}),
    "H∞, sampled, with H(x) and no weight on a state": (
        lambda: sk.Problem.from_dynamics(pendulum_f, [0, 1], np.diag([10, 0]), 1).sampled(0.05),
        [1, 0], {"attenuation": (lambda x: [[0.1, 0], [0, np.cos(x[0])]], 2)},
    ),
    "H∞ of a map": (euler_map, [1, 0], {"attenuation": ([0, H], 1.5)}),
    "awkward units": (
        lambda: UNITS.dynamics(pendulum_f, [0, 1], Q, np.eye(1)), UNITS.d * [2, 0],
        {"setpoint": UNITS.d * [0.5, 0]},
    ),
}  # fmt: skip


@both_precisions
@pytest.mark.parametrize("feature", FEATURES)
def test_it_gives_the_python_controllers_input(feature, precision, tmp_path):
    make, x0, options = FEATURES[feature]
    problem = make()
    dt = problem.sample_time or H / 2
    run = sk.simulate(problem, x0, 200 * dt, dt, **options)
    statuses, inputs = Exported(sk.Controller(problem, **options), tmp_path, precision).follow(run)
    assert not statuses.any()
    assert_columns_close(inputs, run.u, ERRORS[precision])


@both_precisions
@pytest.mark.parametrize("sample_time", [None, 1])
def test_any_equation_after_any_other(sample_time, precision, tmp_path):
    """The matrices are parameters, so each step is a jump to another plant in other units."""
    problem = any_equation(sample_time)
    exported, accurate = Exported(sk.Controller(problem), tmp_path, precision), 0
    for seed in range(200):
        (a, b, q, r), units = random_care(5, 2, seed), Units(5, 2, seed, decades=4)
        q = q * np.outer(*2 * [np.arange(5) <= seed % 6])
        exported.set_parameters(np.concatenate([m.ravel() for m in units.matrices(a, b, q, r)]))
        if exported(units.d)[0] == OK:
            gain = (scipy_discrete_gain if sample_time else scipy_gain)(a, b, q, r)[1]
            assert_close(units.gain(exported.gain), gain, ERRORS[precision])
            accurate += 1
    assert accurate >= (200 if precision == "double" else 195)


@both_precisions
def test_bad_input_leaves_no_trace(precision, tmp_path):
    exported = Exported(sk.Controller(pendulum(), **INTEGRAL), tmp_path, precision)
    run = sk.simulate(pendulum(), [1, 0], 0.5, 0.01, **INTEGRAL)
    clean = exported.follow(run)[1]
    exported.reset()
    assert exported([np.nan, 0]) == (BAD_INPUT, 0)
    for x, t, u in zip(run.x, run.t, clean, strict=True):
        assert exported(x, t) == (OK, u)
        for bad in (([np.nan, 0], t), ([0, -np.inf], t), (None, t), (x, np.nan)):
            assert exported(*bad) == (BAD_INPUT, u)
        assert exported.set_target([np.inf, 0]) == exported.set_target(None, [1]) == BAD_INPUT
    assert [exported([0, 0], t)[0] for t in (0.0, 0.01)] == [BAD_INPUT, OK]  # a timer's overflow
    assert abs(exported([3e38, -3e38], 1)[1]) <= 9


@both_precisions
def test_a_state_with_no_solution_holds_the_last_gain(precision, tmp_path):
    problem = sk.Problem(lambda x: [[np.sqrt(2 + x[0])]], lambda x: x - 1, 1, 1, n=1)
    exported = Exported(sk.Controller(problem), tmp_path, precision)
    assert exported([1]) == (NO_GAIN, 0)
    assert exported([2])[0] == OK
    gain = exported.gain.item()
    assert gain == pytest.approx(2 + np.sqrt(5), rel=ERRORS[precision])
    for x in (1, -3):  # out of the input's reach, and out of the model's domain
        status, u = exported([x])
        assert (status, u.item()) == (HELD, pytest.approx(-gain * x))
    assert exported([7])[0] == OK


def test_a_budget_gives_certified_gains(tmp_path):
    exported = Exported(sk.Controller(pendulum(), max_iterations=1), tmp_path)
    assert [exported([angle, 0])[0] for angle in (0, 1.2)] == [OK, CERTIFIED]
    assert np.linalg.eigvals(pendulum_a([1.2, 0]) - [[0], [1]] @ exported.gain).real.max() < 0
    assert [exported([1.2, 0])[0] for _ in range(6)][-1] == OK


def test_the_firmware_sets_parameters_and_targets(tmp_path):
    def f(x, gravity, drag):
        return [x[1], gravity * np.sin(x[0]) - drag @ [x[1], x[1] ** 3]]

    problem, x = of_f(f, parameters={"gravity": 9.0, "drag": [0.1, 0.2]}), [1, -0.5]

    def python(**target):
        controller = sk.Controller(problem, **target)
        controller.set_parameters(gravity=4, drag=[0.5, 0])
        with warnings.catch_warnings(action="ignore"):
            return pytest.approx(controller(x, 0), rel=1e-6)

    original = sk.Controller(problem, trajectory=circle)
    original.set_parameters(gravity=4, drag=[0.5, 0])
    exported = Exported(original, tmp_path)
    assert exported(x)[1] == python(trajectory=circle)
    exported.set_parameters([1, 1, 1])
    assert exported(x)[1] != python(trajectory=circle)
    assert [exported.set_parameters(v) for v in ([4, 0.5, 0], [np.nan, 0, 0])] == [OK, BAD_INPUT]
    exported.set_target([0.6, 0])
    assert exported(x)[1] == python(trajectory=lambda t: [0.6, 0])
    exported.set_target([0.6, 0.2], [3])
    assert exported(x)[1] == python(trajectory=lambda t: [0.6, 0.2], feedforward=[3])
    exported.set_target(None)
    assert exported(x)[1] == python(trajectory=circle)
