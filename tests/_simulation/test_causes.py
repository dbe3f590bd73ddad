"""An error gives the true cause, and a remedy that its reader has."""

import numpy as np
import pytest
import scipy.sparse

import sdrekit as sk
from support import Units

HANGING = np.array([0, np.pi, 0, 0])


def cart_f(x):
    sin, cos = np.sin(x[1]), np.cos(x[1])
    push = 0.2 * sin * (0.7 * x[3] ** 2 - 9.81 * cos) / (2 + 0.2 * sin**2)
    return np.array([x[2], x[3], push, (9.81 * sin - push * cos) / 0.7])


def cart_b(x):
    return np.array([0, 0, 1, -np.cos(x[1]) / 0.7]) / (2 + 0.2 * np.sin(x[1]) ** 2)


@pytest.mark.parametrize("sample_time", [None, 0.01])
@pytest.mark.parametrize("source", ["model", "recorded", "called", 1, 2, 3])
def test_a_hanging_cart_pole_is_not_stabilisable(source, sample_time):
    problem, x = sk.models.cart_pole().problem, HANGING
    if isinstance(source, int):
        units = Units(4, 1, source)
        problem, x = units.problem([problem.A, problem.B, np.eye(4), np.eye(1)]), units.d * x
    elif source != "model":
        problem = sk.Problem.from_dynamics(cart_f, cart_b, 1, 1, n=4, native=source == "recorded")
    with pytest.raises(sk.SolverError, match="not stabilisable") as caught:
        sk.Controller(problem.sampled(sample_time) if sample_time else problem)(x)
    assert caught.value.eigenvalue == pytest.approx(1 if sample_time else 0, abs=1e-6)


SPRING = sk.Problem([[0, 1], [-2, -3]], [0, 1], 1, 1)


@pytest.mark.parametrize(
    "problem",
    [
        SPRING,
        SPRING.sampled(0.1),
        sk.Problem([[1, 0.1], [-0.2, 0.7]], [0, 0.1], 1, 1, sample_time=0.1),
        sk.Problem([[0, 1], [0, 0]], [0, 1], 1, 1),
        sk.Problem([[-1, 0], [0, -2]], [1, 0], 1, 1),
    ],
)
def test_outputs_that_cannot_be_held_are_blamed(problem):
    with pytest.raises(sk.SolverError, match="integral action is not possible on these outputs"):
        sk.Controller(problem, output=[0, 1], integral=1)([1, 1], 0)


def test_a_mode_of_the_plant_is_not_blamed_on_the_outputs():
    problem = sk.Problem([[0, 0], [0, -1]], [0, 1], 1, 1)
    with pytest.raises(sk.SolverError, match="eigenvalue 0 of A"):
        sk.Controller(problem, output=[0, 1], integral=1)([1, 1], 0)


def test_low_rank_remedies_fit_the_caller():
    a = scipy.sparse.diags_array(np.r_[-np.arange(1.0, 30), 1])
    b = np.r_[np.ones(29), 0]
    with pytest.raises(sk.SolverError, match=r"C\.T @ C") as caught:
        sk.care(a, b, sk.LowRank(np.ones(30)), 1)
    assert "method" not in str(caught.value)
    with pytest.raises(sk.SolverError, match="method 'newton-kleinman'"):
        sk.Controller(sk.Problem(a, b, sk.LowRank(np.ones(30)), 1), "low-rank")(np.ones(30))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_sticking_on_a_jump_is_named():
    problem = sk.Problem.from_dynamics(lambda x: [x[1], -5 * np.sign(x[1])], [0, 1], 1, 100)
    with pytest.raises(sk.SolverError, match=r"stick.*tanh"):
        sk.simulate(problem.sampled(0.1), [0.1, 0.2], 1, 0.1)
