"""Seeded dense plants with no structure to exploit."""

import numba
import numpy as np

import sdrekit as sk


def random_pair(n, m):
    """About half of the eigenvalues of A are unstable."""
    rng = np.random.default_rng(n)
    return rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))


def dense_plant(n=60, m=20):
    """A(x) and B(x), in which every entry varies, and x0."""
    a, b = random_pair(n, m)
    rng = np.random.default_rng(1)
    da, db = 0.5 * rng.normal(size=(n, n)) / np.sqrt(n), 0.2 * rng.normal(size=(n, m))
    return lambda x: a + da * np.tanh(x), lambda x: b + db * np.sin(x)[:, None], rng.normal(size=n)


def cubic_plant(n, kind):
    """A(x) = A₀ + A₁·diag(x²) with n/2 inputs: as a `python` function, `native` or `compiled`."""
    a, b = random_pair(n, n // 2)
    da = 0.5 * np.random.default_rng(1).normal(size=(n, n)) / np.sqrt(n)

    def write(x, out):
        for i in range(n):
            for j in range(n):
                out[i * n + j] = a[i, j] + da[i, j] * x[j] * x[j]

    if kind == "compiled":
        return sk.Problem(numba.cfunc("void(CPointer(float64), CPointer(float64))")(write), b, 1, 1)
    if kind == "native":
        return sk.Problem(sk.MatrixSum(a, [({j: 2}, da * np.eye(n)[j]) for j in range(n)]), b, 1, 1)
    return sk.Problem(lambda x: a + da * (x * x), b, 1, 1)


def cubic_map(n, h):
    """Euler's step of the native cubic plant."""
    plant = cubic_plant(n, "python")
    a = plant.A(np.zeros(n))
    terms = [({j: 2}, h * (plant.A(np.eye(n)[j]) - a)) for j in range(n)]
    return sk.Problem(sk.MatrixSum(np.eye(n) + h * a, terms), h * plant.B, 1, 1, sample_time=h)


def trajectory(n):
    """301 closed-loop states of the cubic plant, at 100 Hz, while it is still moving."""
    return list(sk.simulate(cubic_plant(n, "python"), np.cos(np.arange(n)), 3, 0.01).x)
