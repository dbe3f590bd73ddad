"""What a simulation does when things go wrong."""

import pickle

import numpy as np
import pytest
from scipy.linalg import LinAlgWarning

import sdrekit as sk
from support import pendulum, random_plant, spring, spring_a

INTEGRATORS = ["rk4", "semi-implicit", "adaptive"]


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("power", [0, 2])
def test_blow_up_keeps_the_trajectory_so_far(integrator, power):
    problem = sk.Problem(lambda x: 3 * x**power, 1, 1, 1, stiff=0)
    with pytest.warns(RuntimeWarning, match="diverged at t = ") as caught:
        run = sk.simulate(problem, 2, 20, 0.01, integrator=integrator, limits=0.1)
    assert caught[0].filename == __file__
    assert (run.status, run.cost) == ("diverged", np.inf)
    assert 1 < len(run.t) == len(run.x) == len(run.u) == len(run.running_cost) < 2001
    assert np.isfinite(run.x).all()
    assert np.all(np.diff(run.x[:, 0]) > 0)


@pytest.mark.parametrize("method", ["newton-kleinman", "direct"])
@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
def test_lost_stabilisability_tells_time_state_and_cause(method, integrator):
    # x[1] = exp(−t) is out of the input's reach, and turns the mode of x[2] unstable at t = ln 2.
    problem = sk.Problem(lambda x: np.diag([1, -1, 1.0 if x[1] < 0.5 else -1.0]), [1, 0, 0], 1, 1)
    with pytest.raises(sk.SolverError, match=r"at t = .*, x = \[.*not stabilisable") as caught:
        sk.simulate(problem, [1, 1, 0], 2, 0.1, method, integrator)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert np.log(2) <= error.t < 0.8
        assert error.x[1] < 0.5
        assert error.eigenvalue == pytest.approx(1)
        assert error.run.x[:, 1] == pytest.approx(np.exp(-0.1 * np.arange(7)), rel=1e-5)


def test_weight_that_stops_being_definite():
    problem = sk.Problem(-1, 1, 1, lambda x: 1.0 if x[0] > 0.5 else -1.0)
    with pytest.raises(sk.SolverError, match="R is indefinite"):
        sk.simulate(problem, 1, 2, 0.1)


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("error", [KeyError("mine"), ValueError("mine"), np.linalg.LinAlgError()])
def test_exception_of_a_function_arrives_unchanged(integrator, error):
    def failing(x):
        if x[0] < 0.9:
            raise error
        return spring_a(x)

    problem = sk.Problem(failing, [0, 1], 1, 1, stiff=np.zeros((2, 2)))
    with pytest.raises(type(error)) as caught:
        sk.simulate(problem, [1, 0], 5, 0.1, integrator=integrator)
    assert caught.value is error


@pytest.mark.parametrize("name", "ABQR")
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: np.ones((4, 5)), r"shape \(4, 5\)"),
        (lambda m: m * np.nan, "NaN"),
        (lambda m: m * 1j, "complex"),
        (lambda m: None, "NoneType"),
    ],
)
def test_bad_result_names_the_function(name, spoil, words):
    functions = dict(zip("ABQR", random_plant(3, 2), strict=True))
    good = functions[name]
    functions[name] = lambda x: good(x) if x[0] == 1 else spoil(good(x))
    with pytest.raises((ValueError, TypeError), match=rf"{name}\(x\) .*{words}"):
        sk.simulate(sk.Problem(**functions), np.ones(3), 1, 0.1)


def test_asymmetric_weight_from_a_function():
    problem = sk.Problem(spring_a, [0, 1], lambda x: np.array([[1.0, 0.5], [0.0, 1.0]]), 1)
    with pytest.raises(ValueError, match=r"Q\(x\) must be symmetric"):
        sk.simulate(problem, [1, 0], 1, 0.1)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("dt", 0, "positive"),
        ("dt", np.nan, "finite"),
        ("dt", "0.1", "real numbers"),
        ("t_final", -1, "positive"),
        ("t_final", np.inf, "finite"),
        ("t_final", [1, 2], "one number"),
        ("x0", [1, 2, 3], "length 2"),
        ("x0", [1, np.nan], "finite"),
        ("x0", np.eye(2), "vector"),
        ("tol", 0, "positive"),
        ("tol", 2, "below 1"),
        ("method", "nk", "one of"),
        ("integrator", "euler", "one of"),
        ("integrator", "semi-implicit", "stiff="),
        ("feedback", None, "one of"),
        ("cold_start", "lapack", "one of"),
        ("limits", (1, -1), "lower <= upper"),
        ("limits", np.nan, "lower <= upper"),
        ("limits", ([0, 0], [1, 1]), "length 1"),
        ("max_iterations", 0, "whole number"),
        ("setpoint", [1], "length 2"),
        ("disturbance", [1, 2, 3], "length 2"),
        ("plant", 3, "Problem or"),
        ("problem", sk.models.lorenz(), "its .problem"),
    ],
)
def test_bad_argument_is_named(name, value, words):
    arguments = {"problem": spring(), "x0": [1, 0], "t_final": 1, "dt": 0.1, name: value}
    with pytest.raises((ValueError, TypeError), match=f"{name}.*{words}"):
        sk.simulate(**arguments)


def test_misspelt_keyword():
    with pytest.raises(TypeError, match="'limit'"):
        sk.simulate(spring(), [1, 0], 1, 0.1, limit=1)


def test_offline_online_says_what_it_needs():
    with pytest.raises(ValueError, match="needs constant B, Q and R"):
        sk.simulate(sk.models.f8().problem, [0.1, 0, 0], 1, 0.1, "offline-online")
    with pytest.raises(ValueError, match="needs the exact P"):
        sk.simulate(spring(), [1, 0], 1, 0.1, "offline-online", feedback="corrected")


def test_singular_implicit_step():
    with pytest.raises(ValueError, match="singular; change dt"):
        sk.simulate(sk.Problem(2, 1, 1, 1, stiff=2), 1, 1, 0.5)


def test_unreachable_tolerance_warns():
    with pytest.warns(LinAlgWarning, match="above tol"):
        assert sk.simulate(pendulum(), [1, 0], 1, 0.1, tol=1e-30).status == "ok"


@pytest.mark.parametrize("start", [0.0, 1e-12])
def test_a_start_on_the_target_is_no_blow_up(start):
    """Round-off alone moves the state at first, and a reference or the forcing then does."""

    def loaded(x, u):
        return [x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1] + 0.7 + 0.3 * u[0]]

    def shaken(x, u, t):
        return [x[1], np.cos(t) - x[0] - x[1] + u[0]]

    step = {"reference": lambda t: 0.5 * (t > 0.4), "output": [1, 0]}
    for f, options in ((loaded, step), (shaken, {})):
        problem = sk.Problem.from_function(f, np.eye(2), 1)
        run, near = (sk.simulate(problem, [a, 0], 2, 0.05, **options) for a in (start, 1e-6))
        assert run.status == "ok"
        np.testing.assert_allclose(run.x, near.x, atol=1e-5)
