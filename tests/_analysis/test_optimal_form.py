import pickle

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._analysis.root_search import search_line
from support import assert_close, random_plant, spring

SECOND_FORM = sk.models.van_der_pol(form=2).problem
X = np.array([-0.5, 0.5])


def test_root_keeps_the_plant_and_gives_a_ready_problem():
    best = sk.optimal_form(SECOND_FORM, X, (0, 0, 1))
    assert best.is_root
    assert abs(sk.hjb_residual(best.problem, X).residual) < 1e-9
    for x in np.random.default_rng(0).normal(size=(5, 2)):
        assert_close(best.problem.A(x) @ x, SECOND_FORM.A(x) @ x, 1e-13)
    problem = pickle.loads(pickle.dumps(best.problem))
    assert sk.simulate(problem, X, 1, 0.01).status == "ok"


def test_users_function_equals_the_indexed_direction():
    best = sk.optimal_form(SECOND_FORM, X, lambda x: [[x[1], -x[0]], [0, 0]])
    assert best.alpha == pytest.approx(sk.optimal_form(SECOND_FORM, X, (0, 0, 1)).alpha, rel=1e-6)


def test_several_states_recover_the_optimal_van_der_pol_form():
    states = np.random.default_rng(0).uniform(-0.6, 0.6, size=(8, 2))
    best = sk.optimal_form(SECOND_FORM, states, [(0, 0, 1), (1, 0, 1)])
    assert best.alpha == pytest.approx([1, 0], abs=1e-5)
    assert np.abs(best.residual).max() < 1e-6


def test_several_states_with_seeded_directions_lower_the_summed_square():
    problem = sk.Problem(*random_plant(3, 2))
    states = np.random.default_rng(1).normal(size=(12, 3))
    best = sk.optimal_form(problem, states, probes=4)
    after = sk.sample_values(best.problem, states).residual
    assert_close(best.residual, after, 1e-8)
    assert np.sum(after**2) < 0.9 * np.sum(sk.sample_values(problem, states).residual ** 2)
    assert not best.is_root


def test_seeded_directions_find_a_root_at_a_hundred_states():
    s = sk.models.allen_cahn()
    best = sk.optimal_form(s.problem, s.x0)
    assert abs(sk.hjb_residual(best.problem, s.x0).residual) < 1e-7


def test_no_sign_change_is_said():
    with pytest.warns(RuntimeWarning, match="no sign change"):
        best = sk.optimal_form(spring(), [1, 1], lambda x: np.zeros((2, 2)))
    assert not best.is_root
    assert best.residual == pytest.approx(sk.hjb_residual(spring(), [1, 1]).residual)


def test_line_search_minimises_where_there_is_no_root():
    point, value = search_line(lambda alpha: (alpha - 3) ** 2 + 1, 10, 1, 1e-9)
    assert (point, value) == pytest.approx((3, 1), abs=1e-5)


def test_line_search_steps_over_gaps_and_poles():
    def function(alpha):
        return np.nan if 1.9 < alpha < 4.1 else (alpha - 7) / (alpha - 0.3)

    assert search_line(function, 7 / 0.3, 1, 1e-9)[0] == pytest.approx(7)


def test_steps_around_a_form_that_is_not_stabilisable():
    # The (0, 1) entry, 1 − α·x[0], is the input's only way to x[0].
    problem = sk.Problem(lambda x: [[1, 1], [x[0] ** 2, 0]], [0, 1], 1, 1)
    best = sk.optimal_form(problem, [1.0, 0.0], (0, 0, 1))
    assert abs(sk.hjb_residual(best.problem, [1, 0]).residual) < 1e-6


@pytest.mark.parametrize(
    "direction", [(0, 0, 0), (0, 0, 2), (0, -1, 1), (0, 1), (0, 0.5, 1), "x", lambda x: np.eye(2)]
)
def test_bad_direction(direction):
    with pytest.raises(ValueError, match=r"^direction"):
        sk.optimal_form(SECOND_FORM, X, direction)
