import math

import control
import numpy as np
import pytest

import sdrekit as sk
from exported import OK, Exported
from support import assert_close, pendulum, pendulum_f, random_care


def system(rate, **options):
    return control.nlsys(
        lambda t, x, u, params: rate(t, x, u), None,
        states=2, inputs=["u[0]"], outputs=["x[0]", "x[1]"], name="plant", **options,
    )  # fmt: skip


def swing(t, x, u):
    return pendulum_f(x) + np.array([0, u[0]])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"feedback": "corrected", "limits": 12},
        {"reference": np.sin, "output": [1, 0], "integral": 20, "limits": 12},
    ],
)
def test_interconnected_loop_agrees_with_adaptive(options):
    block = sk.Controller(pendulum(), tol=1e-10, **options).to_control()
    loop = control.interconnect([system(swing), block], inputs=[], outputs=["x[0]", "x[1]", "u[0]"])
    run = sk.simulate(pendulum(), [1, 0], 2, 0.1, integrator="adaptive", **options)
    response = control.input_output_response(
        loop, run.t, 0, [1, 0] + [0] * block.nstates, solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-11}
    )
    assert_close(response.outputs.T, np.hstack([run.x, run.u]), 1e-5)


def test_state_space_gives_the_lqr():
    a, b, q, r = random_care(4, 2)
    plant = control.ss(a, b, np.eye(4), 0)
    controller = sk.Controller(sk.Problem.from_control(plant, q, r))
    controller(np.ones(4))
    assert_close(controller.K, control.lqr(plant, q, r)[0], 1e-7)


def test_affine_nonlinear_system_converts():
    problem = sk.Problem.from_control(system(swing), np.diag([10, 1]), 1)
    assert_close(*(sk.simulate(p, [2, 0], 1, 0.05).x for p in (problem, pendulum())), 1e-7)


@pytest.mark.parametrize("native", [None, False])
@pytest.mark.parametrize(
    "effect",
    [
        lambda t, x, u: u + u**3,
        lambda t, x, u: np.clip(u, -5, 5),
        lambda t, x, u: u + 0.01 * x[0] * u**2,
        lambda t, x, u: u + np.sin(t),
    ],
)
def test_any_other_system_goes_as_its_function_does(effect, native):
    plant = system(lambda t, x, u: swing(t, x, effect(t, x, u)))
    direct = sk.Problem.from_function(lambda x, u, t: swing(t, x, effect(t, x, u)), np.eye(2), 1)
    expected = sk.Controller(direct)([0.4, 0.1], 1.0)
    problem = sk.Problem.from_control(plant, 1, 1, native=native)
    assert_close(sk.Controller(problem)([0.4, 0.1], 1.0), expected, 1e-5)


def test_a_transfer_function_is_refused():
    with pytest.raises(TypeError, match="StateSpace or an nlsys"):
        sk.Problem.from_control(control.tf(1, [1, 1]), 1, 1)


def scalar_system(rate):
    return control.nlsys(lambda t, x, u, params: rate(x[0], u[0]), None, states=1, inputs=1)


@pytest.mark.parametrize("native", [None, True, False])
@pytest.mark.parametrize("mass", [1e-9, 1, 1e7, 1e15, 1e20])
def test_input_matrix_keeps_its_digits_in_any_units(mass, native):
    plant = system(lambda t, x, u: swing(t, x, u / mass))
    problem = sk.Problem.from_control(plant, np.diag([10, 1]), mass**-2, native=native)
    assert_close(sk.Controller(problem)([2, 1]) / mass, sk.Controller(pendulum())([2, 1]), 1e-7)


def test_heavy_plant_in_float(tmp_path):
    plant = system(lambda t, x, u: swing(t, x, u / 1e7))
    controller = sk.Controller(sk.Problem.from_control(plant, np.diag([10, 1]), 1e-14))
    status, u = Exported(controller, tmp_path, "float")([2, 1])
    assert status == OK
    assert_close(u / 1e7, sk.Controller(pendulum())([2, 1]), 1e-4)


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])
@pytest.mark.parametrize("least", [0, 2, 273, 1e5])
def test_affinity_is_tested_where_the_plant_has_a_value(root, least):
    for power in (1, 3):
        plant = scalar_system(lambda x, u, power=power: [u**power - root(x - least)])
        controller = sk.Controller(
            sk.Problem.from_control(plant, 1, 1, native=False), setpoint=least + 4
        )
        assert controller(least + 4) == pytest.approx(2 ** (1 / power))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (lambda x, u: [u + math.sqrt(1e-6 - abs(x - 300))], "taken to be affine"),
        (lambda x, u: [np.clip(u, -1e7, 1e7) / 1e7 + x], "affine in its input 0 only up to"),
    ],
)
def test_affinity_that_is_not_shown_is_reported(rate, words):
    with pytest.warns(RuntimeWarning, match=words):
        problem = sk.Problem.from_control(scalar_system(rate), 1, 1, native=False)
    assert problem.B([300]).item() == pytest.approx(rate(300, 1)[0] - rate(300, 0)[0], rel=1e-5)


def test_names_carry_over():
    names = {"states": ["tilt", "rate"], "inputs": ["torque"]}
    linear = control.ss([[0, 1], [1, 0]], [[0], [1]], np.eye(2), 0, **names)
    for plant in (linear, control.nlsys(lambda t, x, u, params: swing(t, x, u), None, **names)):
        problem = sk.Problem.from_control(plant, 1, 1)
        assert (problem.state_names, problem.input_names) == (("tilt", "rate"), ("torque",))
        assert sk.Problem.from_control(plant, 1, 1, state_names=["a", "b"]).state_names == (
            "a",
            "b",
        )
    assert sk.Problem.from_control(system(swing), 1, 1).state_names is None
