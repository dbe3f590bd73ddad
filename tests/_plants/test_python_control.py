import control
import numpy as np
import pytest

import sdrekit as sk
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


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (system(lambda t, x, u: swing(t, x, u**3)), "affine in u"),
        (system(lambda t, x, u: swing(t, x, np.abs(u))), "affine in u"),
        (system(lambda t, x, u: swing(t, x, np.clip(u, -50, 50))), "affine in u"),
        (system(lambda t, x, u: swing(t, x, u + x[0] * u**2)), "affine in u"),
        (system(lambda t, x, u: swing(t, x, u + np.sin(t))), "depend on time"),
        (control.tf(1, [1, 1]), "StateSpace or an nlsys"),
    ],
)
def test_other_systems_are_refused(plant, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sk.Problem.from_control(plant, 1, 1)
