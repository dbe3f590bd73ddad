"""Independent truth, and plants that several test files share."""

import decimal
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def data_path(name):
    if not DATA.is_dir():
        skip_outside_ci(f"the public benchmark data is not in {DATA}")
    return DATA / name


def riccati_residual(a, b, q, r, p):
    """The relative residual, with PGP from the gain: forming G itself loses digits."""
    quadratic = (p @ b) @ np.linalg.solve(r, b.T @ p)
    size = 2 * np.linalg.norm(a.T @ p) + np.linalg.norm(quadratic) + np.linalg.norm(q)
    return np.linalg.norm(a.T @ p + p @ a - quadratic + q) / size if size else 0.0


def lyapunov_residual(a, q, x):
    """Of AX + XAᵀ + Q = 0."""
    size = 2 * np.linalg.norm(a @ x) + np.linalg.norm(q)
    return np.linalg.norm(a @ x + x @ a.T + q) / size if size else 0.0


def abscissa(a, b, r, p):
    return np.linalg.eigvals(a - b @ np.linalg.solve(r, b.T @ p)).real.max()


def assert_stabilising(a, b, q, r, p, tolerance=1e-12):
    assert riccati_residual(a, b, q, r, p) <= tolerance
    assert np.array_equal(p, p.T)
    assert abscissa(a, b, r, p) < 0


def assert_close(actual, expected, tolerance):
    """In norm, relative to the expected value."""
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape
    assert np.linalg.norm(actual - expected) <= tolerance * np.linalg.norm(expected)


def random_care(n, m, seed=0):
    rng = np.random.default_rng(seed)
    c, d = rng.normal(size=(n, n)), rng.normal(size=(m, m))
    a, b = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
    return a, b, c @ c.T / n + 0.1 * np.eye(n), d @ d.T / m + np.eye(m)


def random_plant(n, m, seed=0):
    """A, B, Q and R as dense functions of x."""
    a, b, q, r = random_care(n, m, seed)
    rng = np.random.default_rng(seed + 1)
    da, db, w = rng.normal(size=(n, n)) / n, rng.normal(size=(n, m)), rng.normal(size=n) / n
    return (
        lambda x: a + da * np.tanh(x) + 0.2 * np.diag(x),
        lambda x: b + 0.2 * db * np.sin(w @ x),
        lambda x: q + np.diag(x**2),
        lambda x: r * (1 + (w @ x) ** 2),
    )


def scipy_gain(a, b, q, r):
    p = scipy.linalg.solve_continuous_are(a, b, q, r)
    return p, np.linalg.solve(r, b.T @ p)


def scipy_discrete_gain(a, b, q, r, s=None):
    p = scipy.linalg.solve_discrete_are(a, b, q, r, s=s)
    return p, np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + (0 if s is None else s.T))


def discrete_residual(a, b, q, r, s, p):
    """With more digits than P has, and in a form that the gain's error enters squared."""
    exact = np.vectorize(lambda entry: decimal.Decimal(float(entry)), otypes=[object])
    a, b, q, r, s, p = map(exact, (a, b, q, r, s, p))
    coupling, curvature = a.T @ p @ b + s, r + b.T @ p @ b
    k = exact(np.linalg.solve(curvature.astype(float), coupling.T.astype(float)))
    terms = a.T @ p @ a, -p, k.T @ (curvature @ k - coupling.T) - coupling @ k, q
    defect, *sizes = (np.linalg.norm(term.astype(float)) for term in (sum(terms), *terms))
    return defect / sum(sizes)


def held(a, b, q, r, h):
    """A, B, Q, R and S over one sample, by quadrature."""
    n, m = b.shape
    rate, weight = np.block([[a, b], [np.zeros((m, n + m))]]), scipy.linalg.block_diag(q, r)
    points, shares = np.polynomial.legendre.leggauss(16)
    flows = scipy.linalg.expm(np.multiply.outer(h * np.append((points + 1) / 2, 1), rate))
    cost = h / 2 * np.einsum("k,kia,ij,kjb->ab", shares, flows[:-1], weight, flows[:-1])
    cost = (cost + cost.T) / 2
    return flows[-1, :n, :n], flows[-1, :n, n:], cost[:n, :n], cost[n:, n:], cost[:n, n:]


def wandering_states(n, count=40):
    """A smooth path with one jump."""
    t = np.linspace(0, 2, count)[:, None]
    return np.sin(t * np.linspace(1, 2, n) + np.arange(n)) + 0.8 * (t > 1.3)


def scipy_loop(functions, x0, steps, dt):
    """States, inputs and cost, by a SciPy solve and an RK4 step at a time."""
    A, B, Q, R = functions
    x, rows = np.array(x0, float), []
    for _ in range(steps + 1):
        u = -scipy_gain(A(x), B(x), Q(x), R(x))[1] @ x
        rows.append((x, u, x @ Q(x) @ x + u @ R(x) @ u))
        slopes = [np.zeros_like(x)]
        for fraction in (0, 0.5, 0.5, 1):
            stage = x + fraction * dt * slopes[-1]
            slopes.append(A(stage) @ stage + B(stage) @ u)
        x = x + dt / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    states, inputs, running = map(np.array, zip(*rows, strict=True))
    return states, inputs, dt * (running.sum() - 0.5 * (running[0] + running[-1]))


class Units:
    """The change x → Dx and u → Eu, by seeded factors from 10^−decades to 10^decades."""

    def __init__(self, n, m, seed, decades=6):
        rng = np.random.default_rng(seed)
        self.d, self.e = (10.0 ** rng.uniform(-decades, decades, size) for size in (n, m))

    def matrices(self, a, b, q, r):
        d, e = self.d, self.e
        return (
            np.asarray(a) * d[:, None] / d,
            np.reshape(b, (len(d), len(e))) * d[:, None] / e,
            q / np.outer(d, d),
            r / np.outer(e, e),
        )

    def problem(self, functions):
        """From A, B, Q and R, of which any may be a function of x."""

        def part(k):
            def changed(x):
                x = x / self.d
                return self.matrices(*(f(x) if callable(f) else f for f in functions))[k]

            return changed if callable(functions[k]) else changed(np.zeros(len(self.d)))

        return sk.Problem(*map(part, range(4)), n=len(self.d), m=len(self.e))

    def dynamics(self, f, b, q, r):
        _, b, q, r = self.matrices(q, b, q, r)
        return sk.Problem.from_dynamics(lambda x: self.d * f(x / self.d), b, q, r)

    def gain(self, k):
        """A gain, back in the first units."""
        return k * self.d / self.e[:, None]


def assert_columns_close(actual, expected, tolerance):
    """Each column of a time series, relative to its own largest value."""
    assert np.shape(actual) == np.shape(expected)
    assert np.all(np.abs(actual - expected).max(axis=0) <= tolerance * np.abs(expected).max(axis=0))


def spring_a(x):
    return np.array([[0, 1], [x[0] ** 2, 0]])


def spring():
    """A plant whose P(x) is `spring_solution`."""
    return sk.Problem(spring_a, [0, 1], 0.5, 0.5)


def spring_solution(x):
    s = np.sqrt(x[0] ** 4 + 1)
    r = np.sqrt(2 * s + 2 * x[0] ** 2 + 1)
    return 0.5 * np.array([[s * r, s + x[0] ** 2], [s + x[0] ** 2, r]])


def pendulum_f(x):
    return np.array([x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]])


def pendulum_a(x):
    return np.array([[0, 1], [9.81 * np.sinc(x[0] / np.pi), -0.2]])


def pendulum():
    return sk.Problem(pendulum_a, [0, 1], np.diag([10.0, 1.0]), 1)


def mean_jacobian(rate, base, x, nodes=40):
    """Of an analytic function from base to x, by complex steps and a Gauss rule."""
    base, x = np.asarray(base, float), np.asarray(x, float)
    points, weights = np.polynomial.legendre.leggauss(nodes)
    steps = 1e-30j * np.eye(len(x))
    return sum(
        weight / 2e-30 * np.imag([rate(base + (s + 1) / 2 * (x - base) + step) for step in steps]).T
        for s, weight in zip(points, weights, strict=True)
    )


def scipy_control(f, b, q, r, x, base, held):
    """The SDRE control about (base, held), for analytic f and B."""
    a = mean_jacobian(lambda z: f(z) + b(z) @ held, base, x)
    return held - scipy_gain(a, b(np.asarray(x, float)), q, r)[1] @ np.subtract(x, base)


def run_scenario(s, **options):
    return sk.simulate(s.problem, s.x0, s.t_final, s.dt, **s.options, **options)


def assert_same_run(first, second):
    for name in ("t", "x", "u", "running_cost", "P", "integral", "target", "feedforward", "limits"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), strict=True)
    np.testing.assert_array_equal(first.estimate, second.estimate, strict=True)
    for name in (
        "sample_time",
        "cost",
        "status",
        "stats",
        "method",
        "message",
        "state_names",
        "input_names",
        "angles",
        "settled",
    ):
        assert getattr(first, name) == getattr(second, name)


def any_equation(sample_time):
    """Five states and two inputs, with A, B, Q and R as parameters."""
    first = dict(zip("abqr", random_care(5, 2), strict=True))
    return sk.Problem(
        lambda x, a: a, lambda x, b: b, lambda x, q: q, lambda x, r: r,
        n=5, m=2, parameters=first, sample_time=sample_time,
    )  # fmt: skip
