"""Whether a run ended at its target."""

import pickle

import numpy as np
import pytest

import sdrekit as sk
from support import ROOT, Units, pendulum_f

MOTOR = sk.Problem([[-1, 1], [-1, -5]], [0, 1], 1, 1)
PENDULUM = sk.Problem.from_dynamics(pendulum_f, [0, 1], 1, 1)
UNSTABLE = sk.Problem(0.2, 1, 1, 1)
SLIDER = sk.Problem([[0, 1], [0, 0]], [0, 1], 1, 1)
LOAD = {"output": [1, 0], "reference": 1, "disturbance": [-0.5, 0]}
CIRCLE = {"trajectory": lambda t: [np.sin(t), np.cos(t)]}
CASES = {
    "decay": (True, PENDULUM, [1, 0], 10, {}),
    "cut short": (False, PENDULUM, [1, 0], 0.5, {}),
    "at rest": (True, PENDULUM, [0, 0], 1, {}),
    "at its set-point": (True, PENDULUM, [0.7, 0], 1, {"setpoint": [0.7, 0]}),
    "a turn away": (True, PENDULUM, [6.5, 0], 10, {"angles": [0]}),
    "runaway": (False, UNSTABLE, [1], 20, {"limits": 0.1}),
    "offset": (False, MOTOR, [1, 0], 30, {"disturbance": [0.01, 0]}),
    "load": (False, MOTOR, [0, 0], 30, LOAD),
    "load and integral": (True, MOTOR, [0, 0], 30, LOAD | {"integral": 50}),
    "load beyond the limits": (False, MOTOR, [0, 0], 30, LOAD | {"integral": 50, "limits": 7}),
    "on a trajectory": (True, PENDULUM, [0, 1], 10, CIRCLE),
    "behind a trajectory": (False, SLIDER, [0, 1], 10, CIRCLE | {"limits": 0.5}),
    "noise": (True, PENDULUM, [1, 0], 30, {"diffusion": [0, 1]}),
    "noise and integral": (True, MOTOR, [0, 0], 60, LOAD | {"integral": 50, "diffusion": 0.1}),
    "noise and offset": (False, MOTOR, [0, 0], 30, {"diffusion": 0.1, "disturbance": [1, 0]}),
    "noise and runaway": (False, UNSTABLE, [1], 20, {"limits": 0.1, "diffusion": 0.1}),
    "noise and swinging": (False, PENDULUM, [2, 0], 10, {"limits": 0.1, "diffusion": 1e-3}),
}


@pytest.mark.parametrize("name", CASES)
def test_verdict_is_shown_and_kept(name, tmp_path):
    expected, problem, x0, t_final, options = CASES[name]
    run = sk.simulate(problem, x0, t_final, 0.01, **options)
    assert run.status == "ok"
    assert pickle.loads(pickle.dumps(run)).settled is expected
    assert f"settled={expected}" in repr(run)
    run.save(tmp_path / "run.npz")
    assert sk.load(tmp_path / "run.npz").settled is expected
    assert sk.simulate(problem, x0, t_final, 0.01, keep_every=7, **options).settled is expected


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("push", [0, 0.01])
def test_units_do_not_matter(push, seed):
    units = Units(2, 1, seed, decades=9)
    problem = units.problem([[[-1, 1], [-1, -5]], [0, 1], np.eye(2), np.eye(1)])
    run = sk.simulate(problem, units.d * [1, 0], 20, 0.01, disturbance=units.d * [push, 0])
    assert run.settled is (push == 0)


def test_noisy_readings():
    rng, observer = np.random.default_rng(0), sk.Observer(PENDULUM, [1, 0], 1, 1e-4, [0, 0])
    options = {"observer": observer, "noise": lambda t: 0.1 * rng.normal()}
    assert sk.simulate(PENDULUM, [0, 0], 20, 0.01, **options).settled


def test_members_of_an_ensemble():
    with pytest.warns(RuntimeWarning, match="1 diverged"):
        runs = sk.simulate_many(sk.Problem(1, 1, 1, 1), [[0.5], [1], [2]], 30, 0.01, limits=1)
    assert [(run.status, run.settled) for run in runs] == [
        ("ok", True),
        ("ok", False),
        ("diverged", False),
    ]


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_file_is_judged_by_its_series(version):
    assert sk.load(ROOT / "tests" / "saved" / f"run_v{version}.npz").settled is False


@pytest.mark.parametrize("t_final", range(20, 27))
def test_a_small_oscillation_that_lasts_has_not_settled(t_final):
    run = sk.simulate(
        sk.Problem(-1, 1, 1, 1), 100, t_final, 0.01, disturbance=lambda t: 2 * np.sin(t)
    )
    assert not run.settled
