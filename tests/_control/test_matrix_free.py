"""The matrix-free method, against SciPy on small plants and known costs on large ones."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import sdrekit as sk
from support import Units, assert_close, run_scenario, scipy_gain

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


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("name", PLANTS)
def test_control_is_scipys_in_any_units_and_order(name, seed):
    a, b, q, r = PLANTS[name]
    rng, gain = np.random.default_rng(seed or 0), scipy_gain(a, b, q, r)[1]
    units = Units(*b.shape, seed or 0, decades=0 if seed is None else 6)
    order = np.arange(len(a)) if seed is None else rng.permutation(len(a))
    a, b, q, r = units.matrices(a, b, q, r)
    problem = sk.Problem(a[order][:, order], b[order], q[order][:, order], r)
    controller = sk.Controller(problem, "matrix-free")
    for x in (np.sin(np.linspace(0, 2, len(a))), *rng.normal(size=(3, len(a)))):
        assert_close(controller((units.d * x)[order]) / units.e, -gain @ x, 1e-6)
        assert controller.status == "checked"


@pytest.mark.parametrize("case", [1, 2])
def test_closed_loop_with_limits_is_the_dense_one(case):
    s = sk.models.zeldovich(case, mu=10, n=40)
    options = {"limits": 1.5, "disturbance": 0.1 * s.x0}
    dense, free = (run_scenario(s, method=m, **options) for m in ("direct", "matrix-free"))
    assert_close(free.u, dense.u, 1e-6)
    assert (free.method, free.stats.cold_solves) == ("matrix-free", 1)
    assert free.cost == pytest.approx(dense.cost, rel=1e-7)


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
    with pytest.raises(MemoryError, match="GB.*method='matrix-free'"):
        sk.Controller(problem)
    with pytest.raises(MemoryError, match="band of width 99999.*GB"):
        sk.Controller(sk.Problem(d, np.ones(n), 1, 1), "matrix-free")(np.ones(n))


def two_rods(growth, reached):
    """The second rod is unseen, at rest, and unstable once its growth passes about 1."""
    rod = 0.1 * diffusion(30)
    a = lambda x, t: scipy.sparse.block_diag([rod, rod + growth(t) * np.eye(30)])
    b = np.eye(60)[:, [5, 40] if reached else [5]]
    return sk.Problem(a, b, np.diag(np.repeat([1.0, 0.0], 30)), 1), np.repeat([1.0, 0.0], 30)


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_unseen_unstable_mode(start):
    problem, x = two_rods(lambda t: t, reached=True)
    controller = sk.Controller(problem, "matrix-free")
    controller(x, start)
    for state in (x, np.ones(60)):
        assert_close(controller(state, 2.0), sk.Controller(problem)(state, 2.0), 1e-6)

    problem, x = two_rods(lambda t: t, reached=False)
    controller = sk.Controller(problem, "matrix-free")
    if start == 0:
        controller(x, start)
    with pytest.raises(sk.SolverError, match="out of the input's reach") as caught:
        controller(x, 2.0)
    assert caught.value.reason == "out-of-reach"


def test_unstable_mode_that_a_symmetric_input_misses():
    a = 0.1 * diffusion(61) + 5 * np.eye(61)
    controller = sk.Controller(sk.Problem(a, np.eye(61)[30], 1, 1), "matrix-free")
    with pytest.raises(sk.SolverError, match="out of the input's reach"):
        controller(np.ones(61))


@pytest.mark.parametrize("block", [[[0, 0], [0, 0]], [[0, 1], [-1, 0]]])
def test_mode_on_the_axis_ends_at_a_cap(block):
    a = scipy.sparse.block_diag([diffusion(10), block]).toarray()
    problem = sk.Problem(a, np.eye(12), np.diag(1.0 * (np.arange(12) < 10)), 1)
    with pytest.raises(sk.SolverError, match="imaginary axis") as caught:
        sk.Controller(problem, "matrix-free")(np.ones(12))
    assert caught.value.reason == "near-axis"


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
        {"setpoint": 0},
        {"integral": 1},
        {"on_failure": "hold"},
    ],
    ids=str,
)
def test_what_needs_p_is_refused_by_name(options):
    with pytest.raises(ValueError, match=rf"{next(iter(options))}.* not available .*never P or K"):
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
