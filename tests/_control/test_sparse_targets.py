"""References, trajectories and integral action with the sparse methods."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import sdrekit as sk
from meshes import Rod, laplacian, patches
from support import assert_close, scipy_gain

both = pytest.mark.parametrize("method", ["matrix-free", "low-rank"])
in_any_units = pytest.mark.parametrize("seed", [None, 0])


def linear(rod):
    """The two kinds of method have the same form about a target only if A is constant."""
    a = rod.A(0.3 * rod.start)
    rod.A = lambda y: a
    return rod


@both
@in_any_units
@pytest.mark.parametrize(
    "options",
    [
        {"reference": lambda t: [0.5 * np.sin(t), 0.2]},
        {"integral": [[2, 0.5], [0.5, 1]]},
        {"reference": [0.4, 0], "integral": 3, "limits": 2.5},
    ],
    ids=lambda options: "+".join(options),
)
def test_linear_loop_is_the_dense_one(method, seed, options):
    sparse, dense = (
        sk.simulate(
            rod.problem(method),
            rod.d * rod.start,
            1,
            0.05,
            own,
            output=rod.C / rod.d,
            disturbance=0.1 * rod.d,
            **options,
        )
        for rod, own in ((linear(Rod(seed=seed, flow=1)), method), (linear(Rod(flow=1)), "direct"))
    )
    assert_close(sparse.u, dense.u, 1e-6)
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-6)
    assert "limits" not in options or np.abs(sparse.u).max() == 2.5


def test_an_output_of_zero_is_met_where_the_field_is_round_off():
    for seed in range(30):
        rod = linear(Rod(seed=seed, flow=1))
        options = {"reference": [0.4, 0], "output": rod.C / rod.d}
        run = sk.simulate(rod.problem(), 0 * rod.d, 0.01, 0.01, "low-rank", **options)
        assert_close(rod.C @ (run.target[0] / rod.d), [0.4, 0], 1e-10)


@both
@in_any_units
def test_reference_of_a_nonlinear_plant(method, seed):
    """The target rests and has the outputs, and near it the gain is SciPy's for the Jacobian."""
    rod, wanted = Rod(seed=seed, flow=0.5), [0.4, 0.6]
    problem, options = rod.problem(method), {"reference": wanted, "output": rod.C / rod.d}
    rest = sk.simulate(problem, rod.d, 0.01, 0.01, method, **options).target[0] / rod.d
    controller = sk.Controller(problem, method, **options)
    held = controller(rod.d * rest)
    assert_close(rod.C @ rest, wanted, 1e-12)
    assert_close(rod.B @ held, -rod.A(rest) @ rest, 1e-10)
    jacobian = rod.A(rest) - np.diag(2 * rest**2 + rod.flow * rod.slope @ rest)
    weight = rod.C.T @ rod.C if method == "low-rank" else np.eye(rod.n) / rod.n
    gain, nudge = scipy_gain(jacobian, rod.B, weight, 0.1 * np.eye(2))[1], 1e-6 * rod.start
    assert_close(controller(rod.d * (rest + nudge)) - held, -gain @ nudge, 1e-5)


@both
def test_integral_action_removes_an_offset_despite_limits(method):
    rod = Rod()
    options = {"reference": 0.5, "output": rod.C[0], "integral": 5, "limits": 1.5}
    run = sk.simulate(
        rod.problem(method), rod.start, 20, 0.1, method, disturbance=np.full(24, 0.1), **options
    )
    assert np.abs(run.u).max() == 1.5
    assert rod.C[0] @ run.x[-1] == pytest.approx(0.5, abs=1e-4)


@both
@in_any_units
def test_trajectory(method, seed):
    rod = Rod(12, seed, flow=0.5)
    problem = rod.problem(method, B=np.eye(12))

    def path(t):
        return np.sin(np.linspace(0, 3, 12) + t)

    sparse, dense = (
        sk.Controller(problem, own, trajectory=lambda t: rod.d * path(t))
        for own in (method, "direct")
    )
    for t in (0.0, 0.4, np.pi - 3):  # at the first and the last, a node is zero
        held, nudge = sparse(rod.d * path(t), t), rod.d * (path(t) + 1e-6 * rod.start)
        assert_close(held, path(t + np.pi / 2) - rod.A(path(t)) @ path(t), 1e-8)
        assert_close(sparse(nudge, t) - held, dense(nudge, t) - dense(rod.d * path(t), t), 1e-4)


@both
def test_a_run_as_the_trajectory(method):
    rod = Rod()
    problem = rod.problem(method)
    first = sk.simulate(problem, rod.start, 4, 0.05, method, reference=0.5, output=rod.C[0])
    second = sk.simulate(problem, -rod.start, 4, 0.05, method, trajectory=first)
    assert_close(second.x[-1], first.x[-1], 0.1)
    with pytest.warns(RuntimeWarning, match="no input makes the plant follow"):
        sk.simulate(problem, rod.start, 0.2, 0.05, method, trajectory=lambda t: t * rod.start)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        (lambda x, t: laplacian(8).toarray() + (1 + t) * np.diag(x), np.eye(8)),
        (lambda x: laplacian(8).toarray() + np.diag(np.roll(x, 3)), np.eye(8)),
        (lambda x: laplacian(8).toarray() + x.mean() * np.eye(8), np.eye(8)),
        (lambda x: -np.diag(np.roll(x, 1)), lambda x: np.diag(2 + np.sin(x))),
    ],
    ids=["time", "far neighbour", "mean", "B(x)"],
)
def test_gain_at_a_target_is_the_jacobians(A, B):
    problem, goal = sk.Problem(A, B, 1, 1, n=8, m=8), 1 + 0.1 * np.arange(8.0)
    sparse, dense = (sk.Controller(problem, own, setpoint=goal) for own in ("low-rank", "direct"))
    nudge = 1e-6 * np.cos(np.arange(8))
    for t in (0, 1):
        held = dense(goal, t)
        assert_close(sparse(goal, t), held, 1e-10)
        assert_close(sparse(goal + nudge, t) - held, dense(goal + nudge, t) - held, 1e-4)


@both
@pytest.mark.parametrize("spring", [0, 1])
def test_reference_of_a_chain_whose_velocities_rest(method, spring):
    """With no spring to the ground, A is singular."""
    unit, links = np.eye(6), laplacian(6).toarray()
    a = np.block([[0 * unit, unit], [links - spring * np.diag(unit[0]), 0.1 * links]])
    problem, options = sk.Problem(a, np.eye(12)[8], 1, 1), {"reference": 2, "output": np.eye(12)[5]}
    sparse, dense = (sk.Controller(problem, own, **options) for own in (method, "direct"))
    assert_close(sparse(np.ones(12)), dense(np.ones(12)), 1e-6)


@both
def test_integrators_outlast_a_pickle_and_a_new_target(method):
    rod = Rod()
    options = {"reference": [0.2, 0.3], "output": rod.C, "integral": 1}
    controller, dense = (
        sk.Controller(rod.problem(method), m, **options) for m in (method, "direct")
    )
    first = controller(rod.start, 0)
    for own, t in ((dense, 0), (dense, 0.1), (controller, 0.1)):
        own(rod.start, t)
    controller = pickle.loads(pickle.dumps(controller))
    for own in (controller, dense):
        own.set_target(np.zeros(24))
    assert_close(controller(rod.start, 0.2), dense(rod.start, 0.2), 1e-6)
    controller.set_target(None)
    controller.reset()
    assert_close(controller(rod.start, 0), first, 1e-6)


def test_spare_inputs_share_the_load_at_least_cost():
    rod, weights = linear(Rod()), np.array([1.0, 4.0])
    problem = sk.Problem(rod.A(0), rod.B, 1, np.diag(weights))
    options = {"reference": 1, "output": rod.C[0]}
    rest = sk.simulate(problem, rod.start, 0.01, 0.01, "low-rank", **options).target[0]
    response = -rod.C[0] @ np.linalg.solve(rod.A(0), rod.B)
    expected = response / weights / (response**2 / weights).sum()
    assert_close(sk.Controller(problem, "low-rank", **options)(rest), expected, 1e-9)


@both
def test_reference_that_no_input_holds(method):
    rod = Rod()
    with pytest.raises(ValueError, match=r"reference .* is not an equilibrium for any input"):
        sk.Controller(rod.problem(B=rod.B[:, :1]), method, reference=[1, -1], output=rod.C)


def test_auto_counts_the_row_of_an_integrator():
    problem = sk.models.allen_cahn(n=300).problem

    def chosen(output):
        controller = sk.Controller(problem, "auto", integral=1, output=output)
        controller.set_target(np.zeros(300))
        return repr(controller)

    assert "matrix-free" in chosen(np.eye(300)[100])
    assert "newton-kleinman" in chosen(np.ones(300))


def test_jacobian_that_is_not_sparse_is_reported():
    unit = scipy.sparse.eye_array(2001)
    problem = sk.Problem(lambda x: -x.mean() * unit, unit, 1, 1)
    with pytest.warns(RuntimeWarning, match="Jacobian at the target was not found"):
        sk.Controller(problem, "matrix-free", setpoint=np.linspace(1, 2, 2001))


def test_large_mesh_with_a_smooth_sensor():
    n = 3200
    sensor = np.exp(-(np.linspace(-4, 6, n) ** 2))
    sensor /= sensor.sum()
    stiff, inputs = 0.1 * laplacian(n), scipy.sparse.csc_array(patches(n, 0.2).T)
    problem = sk.Problem.from_reaction_diffusion(stiff, [0, 0, -1], inputs, sk.LowRank(sensor), 1)
    options = {"reference": 0.5, "output": sensor, "integral": 1, "tol": 1e-6}
    run = sk.simulate(problem, np.zeros(n), 0.1, 0.1, "auto", **options)
    rest = run.target[0]
    assert (run.method, sensor @ rest) == ("low-rank", pytest.approx(0.5))
    assert np.abs(stiff @ rest - rest**3)[n // 3 :].max() < 1e-6


def held_rod(n):
    """Its input lies far from its output. The state is the one that u = 1 holds."""
    a, place = n**2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1)), np.linspace(0, 1, n)
    b, c = 1.0 * (abs(place - 0.9) < 0.05), (abs(place - 0.1) < 0.05) * 10 / n
    return sk.Problem(a, b, sk.LowRank(c), 1), c, -np.linalg.solve(a, b)


def test_dense_method_holds_a_rod_whose_input_is_far_from_its_output():
    problem, c, rest = held_rod(130)
    for target in ({"setpoint": rest}, {"reference": c @ rest, "output": c}):
        assert sk.Controller(problem, **target)(rest) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("method", ["low-rank", "matrix-free"])
def test_rounded_set_point(method):
    problem, _, rest = held_rod(70)

    def control(digits):
        rounded = np.array([float(f"{value:.{digits - 1}e}") for value in rest])
        return sk.Controller(problem, method, setpoint=rounded)(rest)

    assert control(9) == pytest.approx(1, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="digits"):
        assert control(5) == pytest.approx(1, rel=1e-4)
    with pytest.raises(ValueError, match="not an equilibrium"):
        control(2)
