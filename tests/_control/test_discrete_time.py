"""Maps and sampled plants, in a controller and in a run."""

import math
import pickle

import numpy as np
import pytest
import scipy.integrate

import sdrekit as sk
from support import (
    Units,
    assert_close,
    assert_columns_close,
    assert_same_run,
    held,
    pendulum,
    pendulum_a,
    pendulum_f,
    random_care,
    random_plant,
    scipy_discrete_gain,
    wandering_states,
)

H = 0.05
Q = np.diag([10.0, 1.0])


def euler_f(x):
    return x + H * pendulum_f(x)


def euler_a(x):
    return np.eye(2) + H * pendulum_a(x)


def euler_map(source="f"):
    if source == "A":
        return sk.Problem(euler_a, [0, H], Q, 1, sample_time=H)
    return sk.Problem.from_dynamics(euler_f, [0, H], Q, 1, sample_time=H)


BOTH = {
    "map of A": lambda: euler_map("A"),
    "map of f": euler_map,
    "sampled A": lambda: pendulum().sampled(H),
    "sampled f": lambda: sk.Problem.from_dynamics(pendulum_f, [0, 1], Q, 1).sampled(H),
}
every_kind = pytest.mark.parametrize("make", BOTH.values(), ids=BOTH)


@pytest.mark.parametrize("method", ["newton-kleinman", "direct"])
@pytest.mark.parametrize("h", [None, 1e-4, 0.7])
@pytest.mark.parametrize("n", [3, 12])
def test_gains_along_a_path_in_any_units(n, h, method):
    functions, units = random_plant(n, n // 3 + 1), Units(n, n // 3 + 1, seed=n)
    changed = units.problem(functions)
    parts = changed.A, changed.B, changed.Q, changed.R
    problem = sk.Problem(*parts, sample_time=1) if h is None else changed.sampled(h)
    controller = sk.Controller(problem, method)
    for x in wandering_states(n, 25):
        frozen = [f(x) for f in functions]
        p, k = scipy_discrete_gain(*(frozen if h is None else held(*frozen, h)))
        assert_close(controller(units.d * x) / units.e, -k @ x, 1e-6)
        assert_close(units.gain(controller.K), k, 1e-6)
        assert_close(controller.P * np.outer(units.d, units.d), p, 1e-6)
        assert controller.status == "ok"
    assert controller.stats.cold_solves == (25 if method == "direct" else 1)


def test_a_stiff_plant_is_sampled_exactly():
    """An actuator a billion times faster than the samples is as good as none."""
    a = np.array([[0, 1, 0], [3.0, 0, 1], [0, 0, -1e9]])
    controller = sk.Controller(sk.Problem(a, [0, 0, 1e9], np.diag([1.0, 1, 0]), 1).sampled(0.5))
    controller(np.ones(3))
    slow = held(a[:2, :2], np.array([[0], [1.0]]), np.eye(2), np.eye(1), 0.5)
    assert_close(controller.K[:, :2], scipy_discrete_gain(*slow)[1], 1e-7)


def test_every_source_gives_the_same_map():
    import control
    import sympy

    x, y = sympy.symbols("x y")
    b, x0 = [0, 0.1], np.array([0.4, -0.3])
    linear = np.array([[1, 0.1], [0, 1]])
    terms = [(0, 1, {0: 1}), (0, 0.1, {1: 1}), (1, 1, {1: 1}), (1, 0.2, {1: 3})]
    options = {"B": b, "Q": 1, "R": 1, "sample_time": 0.1}

    def f(x):
        return linear @ x + [0, 0.2 * x[1] ** 3]

    system = control.nlsys(lambda t, x, u, _: f(x) + b * u, states=2, inputs=1, dt=0.1)
    problems = [
        sk.Problem.from_dynamics(f, native=True, **options),
        sk.Problem.from_dynamics(f, form="secant", **options),
        sk.Problem.from_symbolic([x + y / 10, y + y**3 / 5], states=[x, y], **options),
        sk.Problem.from_polynomial(terms, **options),
        sk.Problem.from_reaction_diffusion(linear, [0, 0, [0, 0.2]], **options),
        sk.Problem.from_control(system, 1, 1),
        sk.Problem(
            lambda x: 2 * linear + np.diag([0, 0.4 * x[1] ** 2]),
            [0, 0.2],
            1,
            1,
            mass=2 * np.eye(2),
            sample_time=0.1,
        ),
    ]
    a = linear + np.diag([0, 0.2 * x0[1] ** 2])
    u = -scipy_discrete_gain(a, np.c_[b], np.eye(2), np.eye(1))[1] @ x0
    for problem in problems:
        run = sk.simulate(problem, x0, 0.2, 0.1, "auto")
        assert problem.sample_time == run.sample_time == 0.1
        assert_close(run.u[0], u, 1e-7)
        assert_close(run.x[1], f(x0) + b * u, 1e-7)
    assert sk.Problem.from_control(control.ss(0.5, 1, 1, 0, True), 1, 1).sample_time == 1
    arm = sk.Problem.from_manipulator([[2.0]], [[0.0]], [0.0], 1, 1, sample_time=0.1)
    assert "sampled with sample_time=0.1" in repr(arm)


def test_the_cost_of_a_linear_plant_is_its_value():
    a, b, q, r = random_care(4, 2)
    x0 = np.ones(4)
    run = sk.simulate(sk.Problem(a, b, q, r, sample_time=2), x0, 7, 2, store_P=True)
    assert run.t.tolist() == [0, 2, 4, 6]
    assert run.cost + run.x[-1] @ run.P[0] @ run.x[-1] == pytest.approx(
        x0 @ run.P[0] @ x0, rel=1e-9
    )

    problem, p = sk.Problem(a, b, q, r).sampled(0.8), scipy_discrete_gain(*held(a, b, q, r, 0.8))[0]
    for dt, integrator, error in ((0.8, None, 1e-7), (0.2, "adaptive", 1e-7), (0.002, "rk4", 1e-4)):
        run = sk.simulate(problem, x0, 4, dt, integrator=integrator)
        assert run.cost + run.x[-1] @ p @ run.x[-1] == pytest.approx(x0 @ p @ x0, rel=error)
        assert run.stats.solves == 6


def test_a_sampled_run_follows_the_continuous_plant():
    units, problem = Units(2, 1, seed=3), pendulum().sampled(0.4)
    run = sk.simulate(problem, [2.0, 0], 2.1, 0.4, disturbance=lambda t: [0, t > 0.5])
    for k, span in enumerate(zip(run.t, run.t[1:], strict=False)):
        exact = scipy.integrate.solve_ivp(
            lambda t, x, u=run.u[k, 0]: pendulum_f(x) + np.array([0, u + (t > 0.5)]),
            span, run.x[k], rtol=1e-11, atol=1e-13,
        )  # fmt: skip
        assert_close(
            run.x[k + 1], exact.y[:, -1], 1e-5 if k == 1 else 1e-8
        )  # the push starts in step 1
    assert run.u[-1] == run.u[-2]  # 2.1 is no sample
    changed = units.problem([pendulum_a, [0, 1], Q, np.eye(1)]).sampled(0.4)
    other = sk.simulate(
        changed, units.d * [2, 0], 2.1, 0.4, disturbance=lambda t: units.d * [0, t > 0.5]
    )
    assert_columns_close(other.x / units.d, run.x, 1e-5)


def test_sampled_holds_where_the_continuous_design_fails():
    problem = sk.Problem(pendulum_a, [0, 1], np.diag([100, 10]), 0.1)
    with pytest.warns(RuntimeWarning, match=r"problem.sampled\(0.3\)"):
        assert np.abs(sk.simulate(problem, [1, 0], 9, 0.3).x[-1]).max() > 1
    assert np.abs(sk.simulate(problem.sampled(0.3), [1, 0], 9, 0.3).x[-1]).max() < 1e-9


def test_a_map_may_control_a_continuous_plant():
    run = sk.simulate(euler_map(), [1, 0], 8, H / 5, plant=pendulum())
    assert np.abs(run.x[-1]).max() < 1e-6
    assert run.cost == pytest.approx(run.running_cost[:-1:5].sum())
    assert (run.u[:5] == run.u[0]).all()


@every_kind
def test_setpoint_reference_and_limits(make):
    for target in ({"setpoint": [0.5, 0]}, {"reference": 0.5, "output": [1, 0]}):
        run = sk.simulate(make(), [-0.6, 0], 10, H, limits=9, **target)
        np.testing.assert_allclose(run.x[-1], [0.5, 0], atol=1e-7)
        assert run.u[-1] == pytest.approx(-9.81 * np.sin(0.5))
        assert np.abs(run.u).max() == 9
    with pytest.raises(ValueError, match="not an equilibrium"):
        sk.simulate(make(), [0, 0], 1, H, setpoint=[0.5, 1])


@every_kind
def test_integral_action_removes_an_offset(make):
    options = {"reference": 0.3, "output": [1, 0], "integral": 500, "limits": 8}
    push = [0, H if "map" in repr(make()) else 1]
    run = sk.simulate(make(), [-0.5, 0], 15, H, disturbance=push, **options)
    assert run.x[-1, 0] == pytest.approx(0.3, abs=1e-7)
    controller = sk.Controller(make(), **options)
    assert_columns_close(np.array([controller(x) for x in run.x]), run.u, 1e-6)


def test_integrators_are_designed_as_they_are_summed():
    a, b, h = np.array([[0, 1], [4.0, 0]]), np.array([[0], [1.0]]), 0.5
    controller = sk.Controller(sk.Problem(a, b, 1, 1).sampled(h), output=[1, 0], integral=3)
    controller([1, 0], 0)
    ad, *rest = held(
        np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0))), np.diag([1, 1, 3]), np.eye(1), h
    )
    ad[2, 0] = h
    assert_close(controller.K, scipy_discrete_gain(ad, *rest)[1], 1e-7)


@pytest.mark.parametrize("source", ["A", "f"])
def test_a_map_follows_a_table_that_ends_with_the_run(source):
    angles = 3.5 * np.sin(H * np.arange(202))
    table = np.c_[angles[:-1], np.diff(angles) / H]
    run = sk.simulate(
        euler_map(source),
        table[0] + [2 * np.pi, 0],
        10,
        H,
        trajectory=lambda t: table[round(t / H)],
        angles=[0],
    )
    np.testing.assert_allclose(run.x, table + np.array([2 * np.pi, 0]), atol=1e-9)


def test_a_sampled_plant_tracks_to_second_order():
    def miss(h):
        problem = pendulum().sampled(h)
        run = sk.simulate(problem, [0, 1], 4, h, trajectory=lambda t: [np.sin(t), np.cos(t)])
        return np.abs(run.x - run.target).max()

    assert 3.5 < miss(0.1) / miss(0.05) < 4.5


def test_parameters_time_and_a_singular_r():
    problem = sk.Problem(lambda x, t, a: [[a + t]], 1, 1, 0, parameters={"a": 2}, sample_time=1)
    controller = sk.Controller(problem)
    assert controller([1], 1) == pytest.approx(-3)  # deadbeat
    controller.set_parameters(a=5)
    assert controller([1], 1) == pytest.approx(-6)
    with pytest.raises(sk.SolverError, match="no input minimises"):
        sk.Controller(sk.Problem(0.5, 1, 1, -100, sample_time=1))([1])


def test_failures_budgets_and_holding():
    problem = sk.Problem(2, lambda x: x, 1, 1, sample_time=1)
    with pytest.raises(sk.SolverError, match="cannot reach the eigenvalue 2"):
        sk.Controller(problem)([0])
    assert [finding.kind for finding in problem.check([[1], [0]]).findings] == ["stabilisability"]
    holding = sk.Controller(problem, on_failure="hold")
    holding([1])
    gain = holding.K
    holding([0])
    assert (holding.status, holding.K) == ("held", gain)

    functions = random_plant(4, 2)
    budgeted, seen = sk.Controller(sk.Problem(*functions, sample_time=1), max_iterations=1), set()
    for x in 3 * wandering_states(4):
        budgeted(x)
        seen.add(budgeted.status)
        radius = np.abs(np.linalg.eigvals(functions[0](x) - functions[1](x) @ budgeted.K)).max()
        assert radius < 1 or budgeted.status == "uncertified"
    assert "budget-certified" in seen


def test_a_sample_rate_that_hides_a_mode():
    problem = sk.Problem([[0.1, 1], [-1, 0.1]], [0, 1], 1, 1)
    assert problem.sampled(1).check([0, 0]).ok
    assert not problem.sampled(np.pi).check([0, 0]).ok
    with pytest.raises(sk.SolverError):
        sk.Controller(problem.sampled(np.pi))([1, 0])


def test_trial_steps_may_leave_the_domain():
    """A diode's current overflows at the stages of a step that is too long."""
    diode = sk.Problem.from_dynamics(lambda x: [-300 * math.sinh(x[0])], 1, 1, 1, native=False)
    run = sk.simulate(diode.sampled(0.1), [3], 0.1, 0.1, limits=1e-30)
    assert run.x[1, 0] == pytest.approx(2 * np.tanh(1.5) * np.exp(-30), abs=1e-10)


def test_a_blow_up_and_a_plant_that_cannot_be_followed():
    with pytest.warns(RuntimeWarning, match="diverged"):
        sk.simulate(sk.Problem(3, 1, 1, 1, sample_time=1), [1], 100, 1, limits=0.1)
    with pytest.warns(RuntimeWarning, match="diverged"):
        sk.simulate(
            sk.Problem(lambda x: x**2, 1, 1, 1, native=True).sampled(1), [3], 5, 1, limits=0.1
        )
    with pytest.raises(sk.SolverError, match="cannot be followed") as caught:
        sk.simulate(sk.Problem(-1e9, 1, 1, 1).sampled(1), [1], 1, 1)
    assert caught.value.reason == "integrator"


@every_kind
def test_ensembles_files_and_plots(make, tmp_path):
    runs = sk.simulate_many(make(), [[1, 0], [-2, 1]], 1, H, keep_every=3, workers=2)
    assert_same_run(runs[1], sk.simulate(make(), [-2, 1], 1, H, keep_every=3))
    runs[1].save(tmp_path / "run.npz")
    assert_same_run(sk.load(tmp_path / "run.npz"), runs[1])
    linear = pickle.loads(pickle.dumps(sk.Controller(make().linearised())))
    assert_close(linear([1e-6, 0]), sk.Controller(make())([1e-6, 0]), 1e-7)


def test_python_control_block_is_discrete():
    import control

    options = {"reference": 0.2, "output": [1, 0], "integral": 5}
    run = sk.simulate(euler_map(), [1, 0], 1, H, **options)
    block = sk.Controller(euler_map(), **options).to_control()
    assert block.dt == H
    assert_close(control.input_output_response(block, run.t, run.x.T).outputs.T, run.u, 1e-6)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("offline-online", lambda p: sk.Controller(p, "offline-online")),
        ("matrix-free", lambda p: sk.Controller(p, "matrix-free")),
        ("corrected", lambda p: sk.Controller(p, feedback="corrected")),
        ("Controller.continuous", lambda p: sk.Controller(p).continuous(0, [1, 0], [])),
        ("hjb_residual", lambda p: sk.hjb_residual(p, [1, 0])),
        ("error_bound", lambda p: sk.error_bound(p, [1, 0], 1)),
        ("residual_norm", lambda p: sk.residual_norm(p, -1, 1)),
        ("optimal_form", lambda p: sk.optimal_form(p, [1, 0])),
        ("sample_values", lambda p: sk.sample_values(p, [[1, 0]])),
        ("stability_criterion", lambda p: sk.stability_criterion(p, [1, 0])),
        ("dt must be", lambda p: sk.simulate(p, [1, 0], 1, 0.03)),
        ("dt must be", lambda p: sk.simulate(p, [1, 0], 1, 2 * H)),
        ("plant is a map", lambda p: sk.simulate(pendulum(), [1, 0], 1, H, plant=euler_map())),
        ("integrator", lambda p: sk.simulate(euler_map(), [1, 0], 1, H, integrator="rk4")),
        ("a map already", lambda p: euler_map().sampled(H)),
        ("h must be positive", lambda p: pendulum().sampled(0)),
        ("stiff is for", lambda p: sk.Problem(1, 1, 1, 1, stiff=1, sample_time=1)),
    ],
)
def test_what_does_not_carry_over_is_named(words, call):
    for problem in (euler_map(), pendulum().sampled(H)):
        with pytest.raises(ValueError, match=words):
            call(problem)
