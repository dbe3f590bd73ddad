"""The sparse methods, against SciPy on small plants and known costs on large ones."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from support import Units, assert_close, run_scenario, scipy_gain

both = pytest.mark.parametrize("method", ["matrix-free", "low-rank"])
N = 60
NODES = np.linspace(0, 1, N)


def diffusion(n=N):
    return (n + 1) ** 2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))


def upwind():
    return (N + 1) * (np.eye(N, k=-1) - np.eye(N))


def patch(low, high):
    return np.eye(N)[:, (low <= NODES) & (high >= NODES)]


def weight(low, high):
    return patch(low, high) @ patch(low, high).T


def square():
    line, unit = diffusion(8), np.eye(8)
    a = 0.1 * (np.kron(line, unit) + np.kron(unit, line)) + 4 * np.eye(64)
    return a, np.eye(64)[:, 9:20], np.diag(1.0 * (np.arange(64) > 40)), np.eye(11)


def two_species():
    a = np.kron(np.diag([0.1, 0.02]), diffusion(30)) + np.kron([[3, 4], [-5, -1]], np.eye(30))
    return a, np.eye(60)[:, :30], np.diag(np.repeat([0.0, 1.0], 30)), np.eye(30)


def string():
    unit, zero = np.eye(30), np.zeros((30, 30))
    a = np.block([[zero, unit], [diffusion(30), 0.05 * diffusion(30)]])
    return a, np.eye(60)[:, 35:45], np.block([[-diffusion(30), zero], [zero, unit]]), np.eye(10)


def ring():
    a = 0.02 * diffusion() + upwind() + 0.5 * np.eye(N)
    a[0, -1], a[-1, 0] = a[1, 0], a[0, 1]
    return a, patch(0, 0.3), weight(0.5, 0.8), 0.1 * np.eye(18)


def field(a, b, q, r=0.01):
    return a, b, q, r * np.eye(b.shape[1])


PLANTS = {
    "unstable": field(0.1 * diffusion() + 5 * np.eye(N), patch(0.1, 0.3), weight(0.5, 0.7)),
    "everywhere": field(0.01 * diffusion() + np.eye(N), np.eye(N), np.eye(N)),
    "one node": field(0.1 * diffusion() + 2 * np.eye(N), np.eye(N, 1, -20), weight(0.6, 0.62)),
    "one patch": field(diffusion(), patch(0.2, 0.4).sum(axis=1, keepdims=True), np.eye(N)),
    "convection": field(0.005 * diffusion() + upwind(), patch(0.1, 0.3), weight(0.5, 0.7)),
    "central": field(
        0.004 * diffusion() + (upwind() - upwind().T) / 2 + np.eye(N), patch(0, 0.2), weight(0.7, 1)
    ),
    "transport": field(upwind() + np.eye(N), patch(0.1, 0.3), weight(0.5, 0.7)),
    "downstream": field(upwind() + np.eye(N), patch(0.6, 0.7), weight(0.1, 0.3) + weight(0.9, 1)),
    "gap": field(
        np.kron(np.eye(2), upwind()[:30, :30]),
        np.eye(N)[:, [20, 35]],
        weight(0.1, 0.2) + weight(0.7, 0.8),
    ),
    "far mode": field(
        np.diag(4.0 * (NODES == 0)) + 2e-4 * diffusion() - np.eye(N),
        np.eye(N)[:, [1, 25]],
        weight(0.4, 0.5),
    ),
    "unseen": field(0.1 * diffusion() + 5 * np.eye(N), patch(0.1, 0.3), np.zeros((N, N))),
    "barely seen": field(0.1 * diffusion() + 5 * np.eye(N), patch(0.1, 0.3), 1e-14 * np.eye(N)),
    "cheap": field(0.1 * diffusion(), patch(0.1, 0.6), weight(0.5, 0.9), 1e-8),
    "dear": field(0.1 * diffusion(), patch(0.1, 0.6), weight(0.5, 0.9), 1e6),
    "coupled R": (diffusion(), patch(0.5, 0.56), np.eye(N), 1e-3 * (np.eye(4) + 0.5)),
    "square": square(),
    "two species": two_species(),
    "string": string(),
    "ring": ring(),
}


def weighed(q):
    values, vectors = np.linalg.eigh(q)
    return (vectors * np.sqrt(values.clip(0)))[:, values >= 1e-12 * values.max()].T


@both
@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("name", PLANTS)
def test_control_is_scipys_in_any_units_and_order(name, seed, method):
    """With a seed, there is a mass matrix too, and each equation has a unit of its own."""
    a, b, q, r = PLANTS[name]
    n, rng, gain = len(a), np.random.default_rng(seed or 0), scipy_gain(a, b, q, r)[1]
    units = Units(*b.shape, seed or 0, decades=0 if seed is None else 6)
    order = np.arange(n) if seed is None else rng.permutation(n)
    outputs = (weighed(q) / units.d)[:, order]
    a, b, q, r = units.matrices(a, b, q, r)
    mass = np.eye(n) + (0.3 * np.eye(n, k=1) + 0.1 * np.eye(n, k=-1) if seed == 1 else 0)
    mass = mass / units.d * 10 ** rng.uniform(-3, 3, (n, 1)) if seed is not None else np.eye(n)
    problem = sk.Problem(
        (mass @ a)[order][:, order],
        (mass @ b)[order],
        sk.LowRank(outputs) if method == "low-rank" else q[order][:, order],
        r,
        mass=None if seed is None else mass[order][:, order],
    )
    controller = sk.Controller(problem, method)
    for x in (np.sin(np.linspace(0, 2, n)), *rng.normal(size=(3, n))):
        assert_close(controller((units.d * x)[order]) / units.e, -gain @ x, 1e-6)
        assert controller.status == "checked"


@both
@pytest.mark.parametrize("case", [1, 2])
def test_closed_loop_with_limits_is_the_dense_one(case, method):
    s = sk.models.zeldovich(case, mu=10, n=30)
    options = {"limits": 1.5, "disturbance": 0.1 * s.x0}
    dense, sparse = (run_scenario(s, method=m, **options) for m in ("direct", method))
    assert_close(sparse.u, dense.u, 1e-6)
    assert (sparse.method, sparse.stats.cold_solves) == (method, 1)
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-7)


@pytest.mark.parametrize("method", ["newton-kleinman", "matrix-free", "low-rank"])
@pytest.mark.parametrize("integrator", ["semi-implicit", "rk4"])
def test_mass_is_a_division_by_it(method, integrator):
    mass, d, b = np.eye(12) + 0.2 * np.eye(12, k=1), 0.02 * diffusion(12), np.eye(12)[:, 2:5]
    weights = sk.LowRank(np.eye(12)[6:]), 0.1
    plain = sk.Problem(
        lambda x: np.linalg.solve(mass, d + np.diag(1 - x**2)),
        np.linalg.solve(mass, b),
        *weights,
        stiff=np.linalg.solve(mass, d),
    )
    problem = sk.Problem.from_reaction_diffusion(d, [1, 0, -1], b, *weights, mass=mass)
    x0 = np.linspace(0, 1, 12)
    expected = sk.simulate(plain, x0, 1, 0.02, integrator=integrator)
    for world in (None, problem):
        run = sk.simulate(problem, x0, 1, 0.02, method, integrator, plant=world)
        assert_close(run.x, expected.x, 1e-7)
    assert_close(sk.hjb_residual(problem, x0).phi, sk.hjb_residual(plain, x0).phi, 1e-6)


@both
@pytest.mark.parametrize("model", [sk.models.allen_cahn(n=30), sk.models.burgers(n=30)])
def test_set_point(method, model):
    """At the target the gain is the LQR's, and the loop goes there."""
    problem = sk.Problem(model.problem.A, np.eye(30), 1, 0.1, model.problem.stiff)
    goal = 0.5 + 0.3 * model.x0
    sparse, dense = (sk.Controller(problem, m, setpoint=goal) for m in (method, "direct"))
    held, nudge = sparse(goal), 1e-5 * np.cos(np.arange(30))
    assert_close(held, -problem.A(goal) @ goal, 1e-12)
    assert_close(sparse(goal + nudge) - held, dense(goal + nudge) - held, 1e-4)
    run = sk.simulate(problem, -goal, 6, 0.05, method, setpoint=goal, limits=1e3)
    assert_close(run.x[-1], run.target[-1], 1e-5)
    with pytest.raises(ValueError, match=r"setpoint .* is not an equilibrium"):
        sk.Controller(sk.models.zeldovich(n=30).problem, method, setpoint=goal)


@both
def test_form_about_a_set_point_is_the_secant(method):
    problem, goal = sk.Problem.from_reaction_diffusion(0, [1, 0, -1], 1, 1, 1), 2.0
    slope = ((0.5 - 0.5**3) - (goal - goal**3)) / (0.5 - goal)
    expected = 6 - (slope + np.hypot(slope, 1)) * (0.5 - goal)
    assert sk.Controller(problem, method, setpoint=goal)(0.5) == pytest.approx(expected)


def test_fine_mesh_does_not_excuse_a_set_point_that_drifts():
    """The unactuated nodes would drift at a rate of 0.5, beside terms of 1.6e10."""
    n = 100_000
    ends = np.r_[-1, np.full(n - 2, -2.0), -1]
    d = n**2 * scipy.sparse.diags([np.ones(n - 1), ends, np.ones(n - 1)], [-1, 0, 1])
    problem = sk.Problem(0.4 * d + 0.5 * scipy.sparse.eye(n), scipy.sparse.eye(n, 1), 1, 1)
    with pytest.raises(ValueError, match=r"setpoint .* is not an equilibrium"):
        sk.Controller(problem, "matrix-free", setpoint=np.ones(n))


def test_set_point_of_a_plant_that_changes():
    growth = [1.0]
    problem = sk.Problem(lambda x: growth[0], 1, 1, 1)
    controller = sk.Controller(problem, "matrix-free", setpoint=2)
    assert controller(2) == pytest.approx(-2)
    growth[0] = 3.0
    assert controller(2) == pytest.approx(-6)


def test_square_with_few_outputs():
    s = sk.models.zeldovich_2d(side=21)
    low, dense = (sk.simulate(s.problem, s.x0, 0.1, s.dt, m) for m in ("auto", "newton-kleinman"))
    assert low.method == "low-rank"
    assert_close(low.u, dense.u, 1e-6)
    s = sk.models.zeldovich_2d()
    first = sk.Controller(s.problem, "low-rank", 1e-6)(s.x0)
    assert first == pytest.approx(-9.0177908, rel=1e-5)


def test_auto_goes_by_the_structure():
    def chosen(problem, **options):
        return sk.simulate(problem, np.ones(problem.n), 1e-9, 1e-9, "auto", **options).method

    band, small = (sk.models.allen_cahn(n=n).problem for n in (300, 30))
    assert chosen(band) == "matrix-free"
    assert chosen(small) == chosen(band, store_P=True) == "newton-kleinman"
    unit, d = np.eye(150), 1e-4 * diffusion(150)
    wave = np.block([[0 * unit, unit], [d, -1e-4 * unit]])
    assert chosen(sk.Problem(wave, np.eye(300)[:, 150:], 1e-12, 1)) == "newton-kleinman"


@pytest.mark.parametrize("name", ["unstable", "convection", "square", "unseen", "coupled R"])
def test_cold_low_rank_care(name):
    a, b, q, r = PLANTS[name]
    mass = np.eye(len(a)) + 0.2 * np.eye(len(a), k=1)
    found = sk.care(scipy.sparse.csr_array(a), b, sk.LowRank(weighed(q)), r, E=mass)
    expected = sk.care(a, b, q, r, E=mass)
    assert_close(found.K, expected.K, 1e-8)
    assert_close(found.Z @ found.Z.T, expected.P, 1e-8)
    assert (found.status, found.residual < 1e-10) == ("checked", True)
    found.Z *= 1.01
    del found.residual
    assert 1e-4 < found.residual < 0.1


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
@pytest.mark.parametrize(("every", "kept"), [(4, [0, 4, 8, 10]), (5, [0, 5, 10]), (99, [0, 10])])
def test_only_some_times_are_kept(integrator, every, kept):
    arguments = sk.Problem(1, 1, 1, 1), 1, 1, 0.1
    whole, thin = (
        sk.simulate(*arguments, integrator=integrator, setpoint=2, keep_every=k) for k in (1, every)
    )
    assert thin.cost == whole.cost
    for name in ("t", "x", "u", "running_cost", "target"):
        np.testing.assert_array_equal(getattr(thin, name), getattr(whole, name)[kept])


@pytest.mark.parametrize(("case", "cost"), [(1, 0.0048384884), (2, 0.15811121)])
def test_known_cost_at_a_thousand_states(case, cost):
    run = run_scenario(sk.models.zeldovich(case, n=1000), method="matrix-free", tol=1e-6)
    assert run.cost == pytest.approx(cost, rel=1e-6)


def test_no_dense_matrix_is_formed():
    """One of this order would take 80 GB. A uniform state sees only the scalar equation."""
    n = 100_000
    ends = np.r_[-1, np.full(n - 2, -2.0), -1]
    d = scipy.sparse.diags([np.ones(n - 1), ends, np.ones(n - 1)], [-1, 0, 1])
    problem = sk.Problem(lambda x: d + scipy.sparse.diags(x), scipy.sparse.eye(n), 1, 1, stiff=d)
    run = sk.simulate(problem, np.full(n, 0.75), 0.1, 0.1, "matrix-free", plant=problem)
    assert np.abs(run.u[0] + 0.75 * 2).max() < 1e-6
    assert np.abs(run.x[1] - 0.75 * (1 + 0.1 * (0.75 - 2))).max() < 1e-6
    assert scipy.sparse.issparse(problem.Q)
    with pytest.raises(MemoryError, match=r"GB.*method='auto'"):
        sk.Controller(problem)
    with pytest.raises(MemoryError, match="100,001 inputs and outputs"):
        sk.Controller(sk.Problem(d, scipy.sparse.eye(n), sk.LowRank(np.ones(n)), 1), "low-rank")
    inputs = scipy.sparse.hstack([np.ones((n, 1)), scipy.sparse.eye(n)])
    with pytest.raises(MemoryError, match=r"100001 inputs.*GB"):
        sk.Controller(sk.Problem(d, inputs, 1, 1), "matrix-free")(np.ones(n))


@pytest.mark.parametrize("width", [1, 2, 3])
def test_long_band_against_a_fourier_mode(width):
    """Far from the ends, a wave is an eigenvector, and P acts on it as a scalar."""
    n, pace = 17_000, 0.7
    a = scipy.sparse.diags([1.0, -1.5, 1.0], [-width, 0, width], (n, n))
    a += scipy.sparse.diags([0.1, 0.1], [-1, 1], (n, n))
    x, pole = np.sin(pace * np.arange(n)), 2 * np.cos(width * pace) - 1.5 + 0.2 * np.cos(pace)
    u = sk.Controller(sk.Problem(a, scipy.sparse.eye(n), 1, 1), "matrix-free")(x)
    assert np.abs(u + (pole + np.hypot(pole, 1)) * x)[200:-200].max() < 1e-7


def two_rods(reached):
    """The second rod is unseen, at rest, and unstable once t passes about 1."""
    rod = 0.1 * diffusion(30)

    def a(x, t):
        return scipy.sparse.block_diag([rod, rod + t * np.eye(30)])

    b = np.eye(60)[:, [5, 40] if reached else [5]]
    return sk.Problem(a, b, np.diag(np.repeat([1.0, 0.0], 30)), 1), np.repeat([1.0, 0.0], 30)


@both
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_unseen_unstable_mode(start, method):
    problem, x = two_rods(reached=True)
    controller = sk.Controller(problem, method)
    controller(x, start)
    for state in (x, np.ones(60)):
        assert_close(controller(state, 2.0), sk.Controller(problem)(state, 2.0), 1e-6)

    problem, x = two_rods(reached=False)
    controller = sk.Controller(problem, method)
    if start == 0:
        controller(x, start)
    with pytest.raises(sk.SolverError, match="out of the input's reach") as caught:
        controller(x, 2.0)
    assert caught.value.reason == "out-of-reach"


@both
def test_unstable_mode_that_a_symmetric_input_misses(method):
    a = 0.1 * diffusion(61) + 5 * np.eye(61)
    controller = sk.Controller(sk.Problem(a, np.eye(61)[30], sk.LowRank(np.ones(61)), 1), method)
    with pytest.raises(sk.SolverError, match="out of the input's reach"):
        controller(np.ones(61))


@pytest.mark.parametrize("block", [[[0, 0], [0, 0]], [[0, 1], [-1, 0]]])
def test_mode_on_the_axis_ends_at_a_cap(block):
    a = scipy.sparse.block_diag([diffusion(10), block]).toarray()
    problem = sk.Problem(a, np.eye(12), np.diag(1.0 * (np.arange(12) < 10)), 1)
    with pytest.raises(sk.SolverError, match="imaginary axis") as caught:
        sk.Controller(problem, "matrix-free")(np.ones(12))
    assert caught.value.reason == "near-axis"
    reports = sk.SolverError, scipy.linalg.LinAlgWarning  # warnings are errors here
    with pytest.raises(reports, match=r"imaginary axis"):
        sk.simulate(problem, np.ones(12), 1e-4, 1e-4, "low-rank")


def test_pattern_and_every_matrix_may_change():
    n = 250
    d, unit = scipy.sparse.csr_array(diffusion(n) * 1e-3), scipy.sparse.eye(n, format="csr")
    functions = (
        lambda x: d + x[0] * scipy.sparse.eye(n, k=7) + scipy.sparse.diags(np.sin(x)),
        lambda x: unit[:, ::3] * (2 + x[1]),
        lambda x: scipy.sparse.diags(1 + x**2),
        lambda x: 1 + x[2] ** 2,
    )
    free, dense = (sk.Controller(sk.Problem(*functions), m) for m in ("matrix-free", "direct"))
    for x in (np.arange(n) / n, np.cos(np.arange(n)), np.zeros(n), 1e-200 * np.ones(n)):
        np.testing.assert_allclose(free(x), dense(x), rtol=0, atol=1e-6 * np.abs(dense(x)).max())


def test_ensembles_and_pickles():
    s = sk.models.allen_cahn(n=300)
    starts = np.outer([1, -0.5, 2], s.x0)
    runs = sk.simulate_many(s.problem, starts, 0.1, 0.02, method="matrix-free")
    for start, run in zip(starts, runs, strict=True):
        np.testing.assert_array_equal(
            run.u, sk.simulate(s.problem, start, 0.1, 0.02, "matrix-free").u
        )
    controller = sk.Controller(s.problem, "matrix-free")
    u = controller(s.x0)
    assert_close(pickle.loads(pickle.dumps(controller))(s.x0), u, 1e-12)
    assert_close(u, sk.Controller(s.problem)(s.x0), 1e-6)
    assert isinstance(s.problem.B, np.ndarray)


@pytest.mark.parametrize(
    "options",
    [
        {"store_P": True},
        {"feedback": "corrected"},
        {"integrator": "adaptive"},
        {"angles": [0]},
        {"on_failure": "hold"},
    ],
    ids=str,
)
def test_what_needs_p_is_refused_by_name(options):
    with pytest.raises(ValueError, match=rf"{next(iter(options))}.* not available .*never forms P"):
        sk.simulate(sk.Problem(1, 1, 1, 1), 1, 1, 0.1, "matrix-free", **options)


def spoilt(value, place=(3, 4)):
    matrix = scipy.sparse.eye(300, format="lil", dtype=type(value))
    matrix[place] = value
    return matrix


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("A", spoilt(np.nan), r"A must be finite, got NaN at \(3, 4\)"),
        ("A", lambda x: spoilt(np.inf), r"A\(x\) returned NaN or infinity"),
        ("A", lambda x: scipy.sparse.eye(301), r"A\(x\) must have shape \(300, 300\)"),
        ("B", spoilt(1j), "B must be real"),
        ("Q", spoilt(0.5), r"Q must be symmetric, got Q\[3, 4\] = 0.5"),
        ("Q", lambda x: spoilt(0.5), r"Q\(x\) must be symmetric"),
        ("R", spoilt(0.0, (3, 3)), "R is singular"),
        ("R", spoilt(-1.0, (3, 3)), "R is indefinite"),
    ],
)
def test_bad_sparse_input(name, value, words):
    given = {**dict.fromkeys("ABQR", spoilt(0.0)), name: value}
    with pytest.raises((ValueError, sk.SolverError), match=words):
        sk.Controller(sk.Problem(**given), "matrix-free")(np.ones(300))
