"""One plant and one target give one control, however they were reached."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy

import sdrekit as sk
from exported import Exported
from support import assert_close, scipy_gain

E = np.array([[2.0, 0.3], [-0.4, 1e-3]]) @ np.diag([1, 500])
GOAL, OTHER, X = np.array([0.7, 0.0]), np.array([-0.4, 0.0]), np.array([1.3, -0.5])


def f(x):
    return [x[1], -9.81 * np.cos(x[0]) - x[1] ** 3]


def jacobian(x):
    return [[0, 1], [9.81 * np.sin(x[0]), -3 * x[1] ** 2]]


def B(x):
    return [0, 2 + np.sin(x[0])]


def A(x):
    return [[0, 1], [1 - x[0] ** 2, -(x[1] ** 2)]]


def Q(x):
    return np.diag([10 + x[0] ** 2, 1])


def next_state(x):
    return x + 0.05 * np.array(f(x))


def next_matrix(x):
    return np.eye(2) + 0.05 * np.array(A(x))


def symbolic():
    a, w = sympy.symbols("a w")
    rates = [w, -9.81 * sympy.cos(a) - w**3]
    return sk.Problem.from_symbolic(rates, [0, 2 + sympy.sin(a)], np.diag([10, 1]), 1, [a, w])


PLANTS = {
    "recorded": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2),
    "native": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2, native=True),
    "called": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2, native=False),
    "jacobian": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2, jacobian=jacobian),
    "secant": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2, form="secant"),
    "symbolic": symbolic,
    "sampled": lambda: sk.Problem.from_dynamics(f, B, Q, 1, n=2).sampled(0.1),
    "map": lambda: sk.Problem.from_dynamics(next_state, [0, 0.1], Q, 1, sample_time=0.05),
    "mass": lambda: sk.Problem.from_dynamics(lambda x: E @ f(x), lambda x: E @ B(x), Q, 1, mass=E),
    "A(x)": lambda: sk.Problem(A, B, Q, 1, n=2),
    "A(x) of a map": lambda: sk.Problem(next_matrix, [0, 0.1], Q, 1, sample_time=0.05),
    "A(x) and mass": lambda: sk.Problem(lambda x: E @ A(x), lambda x: E @ B(x), Q, 1, mass=E),
    "linear": lambda: sk.Problem([[0, 1], [2, 0]], [0, 1], 1, 1),
}


@pytest.fixture(params=PLANTS)
def problem(request):
    return PLANTS[request.param]()


def test_every_way_to_a_target_gives_one_control(problem):
    fresh = sk.Controller(problem, setpoint=GOAL)
    expected, held = fresh(X), fresh(GOAL)
    for options in ({}, {"setpoint": OTHER}, {"reference": 0.2, "output": [1, 0]}):
        controller = sk.Controller(problem, **options)
        before = controller(X)
        for given in (None, held):
            controller.set_target(GOAL, given)
            assert_close(controller(X) - held, expected - held, 1e-6)
        controller.set_target(None)
        assert_close(controller(X), before, 1e-6)
    assert_close(sk.Controller(problem.about(GOAL))(X - GOAL), expected - held, 1e-6)


def test_the_problem_about_a_point_runs_as_the_plant_does(problem):
    step = problem.sample_time or 0.01
    true = sk.simulate(problem, X, 1, step, setpoint=GOAL)
    shifted = sk.simulate(problem.about(GOAL), X - GOAL, 1, step)
    assert_close(shifted.x + GOAL, true.x, 1e-6)
    assert shifted.cost == pytest.approx(true.cost, rel=1e-6)


@pytest.mark.parametrize("name", ["recorded", "native", "called", "jacobian", "secant", "mass"])
def test_the_linearisation_is_the_jacobian_with_the_held_input(name):
    about = PLANTS[name]().about(GOAL)
    held = 9.81 * np.cos(0.7) / (2 + np.sin(0.7))
    linear = about.linearised()
    assert_close(linear.A, [[0, 1], [9.81 * np.sin(0.7) + np.cos(0.7) * held, 0]], 1e-7)
    assert_close(np.ravel(linear.B), B(GOAL), 1e-12)
    assert_close(linear.Q, Q(GOAL), 1e-12)
    assert about.check([[0, 0], [0.3, 1]]).ok


@pytest.mark.parametrize("name", ["recorded", "called", "A(x)", "A(x) and mass"])
def test_the_analysis_works_about_a_point(name):
    problem = PLANTS[name]()
    about, controller = problem.about(GOAL), sk.Controller(problem, "direct", 1e-12, setpoint=GOAL)

    def value(e):
        controller(GOAL + e)
        return e @ controller.P @ e

    e = np.array([0.3, -0.2])
    slopes = [(value(e + step) - value(e - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    assert_close(sk.hjb_residual(about, e).gradient, slopes, 1e-6)
    assert sk.stability_criterion(about, 0.01 * e).hurwitz


def test_a_plant_given_by_f_has_no_memory_of_its_origin():
    problem = PLANTS["recorded"]()
    twice = sk.Controller(problem.about(OTHER).about(GOAL - OTHER))
    moved = sk.Controller(problem.about(OTHER), setpoint=GOAL - OTHER)
    direct = sk.Controller(problem, setpoint=GOAL)
    expected = direct(X) - direct(GOAL)
    assert_close(twice(X - GOAL), expected, 1e-6)
    assert_close(moved(X - OTHER) - moved(GOAL - OTHER), expected, 1e-6)


@pytest.mark.parametrize("given_as", ["f", "A"])
def test_the_problem_about_a_point_follows_parameters_and_variables(given_as):
    load = [1.0]

    def matrix(x, spring):
        return np.array([[0, 1], [-spring * load[0] * (1 + x[0] ** 2), -1]])

    def rates(x, spring):
        return matrix(x, spring) @ x

    make, function = (sk.Problem, matrix) if given_as == "A" else (sk.Problem.from_dynamics, rates)
    problem = make(function, [0, 1], 1, 1, parameters={"spring": 2})
    shifted, true = sk.Controller(problem.about(GOAL)), sk.Controller(problem, setpoint=GOAL)
    for spring, load[0] in ((2, 1), (3, 1), (3, 2)):
        for controller in (shifted, true):
            controller.set_parameters(spring=spring)
        assert_close(shifted(X - GOAL) - shifted([0, 0]), true(X) - true(GOAL), 1e-6)


@pytest.mark.parametrize("method", ["matrix-free", "low-rank"])
def test_a_sparse_plant_takes_a_target_in_each_way(method):
    s = sk.models.zeldovich(n=30).problem
    problem = sk.Problem(s.A, scipy.sparse.eye(30), 1, 0.1)
    goal, x = 0.5 + 0.2 * np.cos(np.arange(30) / 9), np.sin(np.arange(30) / 5)
    fresh, moved = sk.Controller(problem, method, setpoint=goal), sk.Controller(problem, method)
    moved(x)
    moved.set_target(goal)
    assert_close(moved(x), fresh(x), 1e-6)
    assert_close(sk.Controller(problem.about(goal), method)(x - goal) + fresh(goal), fresh(x), 1e-6)


def test_offline_online_expands_about_the_new_target():
    problem = sk.Problem.from_dynamics(f, [0, 1], 1, 1)
    controller = sk.Controller(problem, "offline-online")
    controller(X)
    controller.set_target(GOAL)
    assert_close(controller(X), sk.Controller(problem, "offline-online", setpoint=GOAL)(X), 1e-9)


def test_a_target_that_is_refused_changes_nothing(problem):
    controller = sk.Controller(problem, setpoint=GOAL)
    before = controller(X)
    for arguments, words in [
        (([0, 1],), "not an equilibrium"),
        (([0, np.nan],), "state"),
        (([0, 0, 0],), "state must have length 2"),
        ((OTHER, [1, 2]), "input must have length 1"),
        ((None, 1), "give the state too"),
    ]:
        with pytest.raises(ValueError, match=words):
            controller.set_target(*arguments)
        assert_close(controller(X), before, 1e-7)
    with pytest.raises(ValueError, match=r"setpoint .* is not an equilibrium"):
        problem.about([0, 1])


def test_a_target_is_copied_and_outlasts_a_reset_and_a_pickle():
    problem = PLANTS["native"]()
    controller = sk.Controller(problem, trajectory=lambda t: [np.sin(t), np.cos(t)])
    goal = GOAL.copy()
    controller.set_target(goal)
    goal[0] = 5.0
    controller.reset()
    expected = sk.Controller(problem, setpoint=GOAL)(X)
    assert_close(controller(X), expected, 1e-7)
    controller = sk.Controller(problem, setpoint=OTHER)
    before = controller(X)
    controller.set_target(GOAL)
    copy = pickle.loads(pickle.dumps(controller))
    assert_close(copy(X), expected, 1e-7)
    copy.set_target(None)
    assert_close(copy(X), before, 1e-7)
    about = pickle.loads(pickle.dumps(problem.about(GOAL)))
    assert_close(sk.Controller(about)(X - GOAL), expected - controller(GOAL), 1e-7)


def test_a_new_target_keeps_the_warm_start_and_the_integrators():
    controller = sk.Controller(PLANTS["linear"](), integral=4, output=[1, 0])
    for t in (0, 1):
        controller(X, t)
    controller.set_target(GOAL)
    gain = scipy_gain(
        np.array([[0, 1, 0], [2, 0, 0], [1, 0, 0]]), np.eye(3, 1, -1), np.diag([1, 1, 4]), np.eye(1)
    )[1]
    assert_close(controller(X, 1), -1.4 - gain @ np.r_[X - GOAL, X[0]], 1e-7)
    assert controller.stats.cold_solves == 1


def test_a_mass_matrix_is_the_same_as_dividing_f_and_b_by_it():
    plain, massive = PLANTS["recorded"](), PLANTS["mass"]()
    for design in (lambda p: p, lambda p: p.sampled(0.05), sk.Problem.linearised):
        runs = [
            sk.simulate(design(p), X, 1, 0.05, observer=sk.Observer(p, [1, 0], 1, 0.1, GOAL))
            for p in (plain, massive)
        ]
        assert_close(runs[1].u, runs[0].u, 1e-6)
    gains = [
        sk.Controller(p, attenuation=(h, 5))(X) for p, h in ((plain, [0, 1]), (massive, E[:, 1]))
    ]
    assert_close(gains[1], gains[0], 1e-7)
    terms = [(0, 1, {1: 1}), (1, -2, {}), (1, 1, {0: 3})]
    scaled = [(row, 4 * value, powers) for row, value, powers in terms]
    controls = [
        sk.Controller(sk.Problem.from_polynomial(terms, [0, 1], 1, 1))(X),
        sk.Controller(sk.Problem.from_polynomial(scaled, [0, 4], 1, 1, mass=4 * np.eye(2)))(X),
    ]
    assert_close(*controls, 1e-7)


@pytest.mark.parametrize("form", ["mean-jacobian", "secant"])
def test_an_error_within_the_round_off_of_the_operating_point(form):
    calls = []

    def f(x):
        calls.append(None)
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return np.array([1 - x[0] - rate, 350 - 3.09 * x[1] + 209 * rate])

    goal = [1 / (1 + 7.2e10 * np.exp(-25)), 350]
    problem = sk.Problem.from_dynamics(f, [0, 2.09], np.diag([100, 1]), 1, form=form, native=False)
    shifted, plain = sk.Controller(problem.about(goal)), sk.Controller(problem, setpoint=goal)
    for error in ([0.1, 1e-14], [0.1, 1e-13], [1e-17, 3], [1e-11, 2e-11], [1e-15, 1e-15]):
        plain(np.add(goal, error))
        calls.clear()
        shifted(error)
        assert_close(shifted.K, plain.K, 1e-5)
        assert len(calls) < 5000


@pytest.mark.parametrize("is_moving", [False, True])
def test_spare_inputs_hold_a_reference_at_the_least_cost(is_moving, tmp_path):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], 9.81 * np.sin(x[0])],
        lambda x, b: [[0, 0], [1, b * np.cos(x[0])]],
        np.eye(2),
        np.diag([1, 9]),
        parameters={"b": 1},
    )
    reference = (lambda t: 1.2 * t) if is_moving else 1.2
    controller = sk.Controller(problem, reference=reference, output=[1, 0])
    exported = Exported(controller, tmp_path)
    for b in (1, 3):
        controller.set_parameters(b=b)
        exported.set_parameters([b])
        row = np.array([1, b * np.cos(1.2)])
        least = -9.81 * np.sin(1.2) * (row / [1, 9]) / (row**2 / [1, 9]).sum()
        assert_close(controller([1.2, 0], 1.0), least, 1e-8)
        assert_close(exported([1.2, 0], 1.0)[1], least, 1e-8)


def test_exported_c_finds_a_reference_beyond_a_fold(tmp_path):
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1] ** 3 - 3 * x[1] - x[0], -x[1]], [0, 1], np.eye(2), 1
    )
    exported = Exported(sk.Controller(problem, reference=lambda t: t, output=[1, 0]), tmp_path)
    root = np.roots([1, 0, -3, -4]).real.max()
    assert_close(exported([4, root], 4.0)[1], [root], 1e-6)
