"""A controller in the problem's place."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close


def f(x, mass):
    return [x[1], -9.81 * np.cos(x[0]) / mass]


def link():
    return sk.Problem.from_dynamics(f, [0, 1], 10, 1, parameters={"mass": 1})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "direct", "tol": 1e-5, "limits": 11},
        {"method": "auto", "attenuation": (lambda x: [0, 1], 3)},
        {"reference": lambda t: 0.3 * t, "output": [1, 0], "integral": 5},
    ],
)
def test_a_copy_runs_from_its_reset_state(options):
    controller = sk.Controller(link(), **options)
    for t in (0, 1):
        controller([2, 0], t)
    stats, gain = controller.stats, controller.K
    run, expected = (
        sk.simulate(controller, [1, 0], 1, 0.02, disturbance=[0, 1]),
        sk.simulate(link(), [1, 0], 1, 0.02, disturbance=[0, 1], **options),
    )
    assert np.array_equal(run.u, expected.u)
    assert (run.cost, run.method) == (expected.cost, expected.method)
    assert controller.stats == stats
    assert np.array_equal(controller.K, gain)


def test_its_target_and_parameters_carry_over_to_any_executor():
    controller = sk.Controller(link(), limits=20)
    controller.set_parameters(mass=2)
    controller.set_target([0.5, 0])
    starts, same = (
        [[1, 0], [-1, 1]],
        {"limits": 20, "setpoint": [0.5, 0], "parameters": {"mass": 2}},
    )
    with ProcessPoolExecutor(1) as executor:
        runs = sk.simulate_many(controller, starts, 1, 0.02, executor)
    for start, run in zip(starts, runs, strict=True):
        assert_close(run.x, sk.simulate(link(), start, 1, 0.02, **same).x, 1e-7)
        assert_close(run.target[-1], [0.5, 0], 0)
    heavier = sk.simulate(controller, [0.5, 0], 0.1, 0.02, parameters={"mass": 3})
    assert heavier.u[0] == pytest.approx(9.81 * np.cos(0.5) / 3)


def test_an_input_that_was_given_carries_over():
    controller = sk.Controller(link())
    controller.set_target([0.5, 0], 3)
    assert sk.simulate(controller, [0.5, 0], 0.1, 0.02).u[0] == 3


@pytest.mark.parametrize("option", [{"limits": 1}, {"method": "direct"}, {"setpoint": np.zeros(2)}])
def test_its_options_cannot_be_given_twice(option):
    for simulate, start in ((sk.simulate, [1, 0]), (sk.simulate_many, [[1, 0]])):
        with pytest.raises(TypeError, match=f"{next(iter(option))} cannot be given beside"):
            simulate(sk.Controller(link()), start, 1, 0.1, **option)
