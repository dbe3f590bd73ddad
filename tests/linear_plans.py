"""Seeded linear plants with limits and constraints, and their plans by a dense solver."""

import numpy as np
import scipy.linalg
import scipy.optimize

import sdrekit as sk


def solve_dense(hessian, gradient, rows, bounds):
    """min vᵀHv + 2gᵀv with rows·v ≥ bounds, by Lawson and Hanson's least distances; or None."""
    root = scipy.linalg.cholesky(hessian)
    free = -np.linalg.solve(hessian, gradient)
    table = np.vstack([np.linalg.solve(root.T, rows.T), bounds - rows @ free])
    table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)
    last = np.eye(len(table))[-1]
    residual = table @ scipy.optimize.lsq_linear(table, last, (0, np.inf), "bvls", 1e-14).x - last
    if np.linalg.norm(residual) < 1e-5:
        return None
    return free - np.linalg.solve(root, residual[:-1] / residual[-1])


class Case:
    """A map with limits, and with constraints on x and on x and u together."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n, self.m, self.stages = rng.integers(1, 6), rng.integers(1, 4), rng.integers(2, 16)
        n, m = self.n, self.m
        self.a = np.eye(n) + 0.3 * rng.normal(size=(n, n)) / np.sqrt(n)
        self.b = 0.3 * rng.normal(size=(n, m))
        factor = rng.normal(size=(n, n))
        self.q = factor @ factor.T + 0.1 * np.eye(n)
        self.r = np.diag(10 ** rng.uniform(-2, 1, m))
        self.x0 = rng.normal(size=n)
        self.lower, self.upper = -rng.uniform(0.3, 3, m), rng.uniform(0.3, 3, m)
        self.of_x = rng.normal(size=(3, n))
        self.of_u = np.vstack([np.zeros((2, m)), rng.normal(size=m)])
        self.offsets = np.maximum(-self.of_x @ self.x0, 0) + rng.uniform(0.02, 0.5, 3)
        # The units of the states, the inputs, the constraints and the cost.
        self.d, self.e, self.s, (self.c,) = (10 ** rng.uniform(-4, 4, k) for k in (n, m, 3, 1))

    def controller(self, **options):
        d, e = self.d, self.e
        problem = sk.Problem(
            d[:, None] * self.a / d,
            d[:, None] * self.b / e,
            self.c * self.q / np.outer(d, d),
            self.c * self.r / np.outer(e, e),
            sample_time=1.0,
        )

        def constraints(x, u):
            return self.s * (self.offsets + self.of_x @ (x / d) + self.of_u @ (u / e))

        limits = e * self.lower, e * self.upper
        return sk.PredictiveController(
            problem, self.stages, limits=limits, constraints=constraints, **options
        )

    def solve(self, x0):
        """The inputs, and their cost."""
        m, count = self.m, self.stages * self.m
        p = scipy.linalg.solve_discrete_are(self.a, self.b, self.q, self.r)
        # Each state and input is a matrix that multiplies (v, 1).
        x = np.column_stack([np.zeros((self.n, count)), x0])
        one = np.eye(count + 1)[-1]
        cost, rows = 0.0, []
        for k in range(self.stages):
            u = np.eye(m, count + 1, k * m)
            cost += x.T @ self.q @ x + u.T @ self.r @ u
            rows += [u - np.outer(self.lower, one), np.outer(self.upper, one) - u]
            rows += [self.offsets[2] * one + self.of_x[2] @ x + self.of_u[2] @ u]
            x = self.a @ x + self.b @ u
            rows += [np.outer(self.offsets[:2], one) + self.of_x[:2] @ x]
        cost, rows = cost + x.T @ p @ x, np.vstack(rows)
        v = solve_dense(cost[:-1, :-1], cost[:-1, -1], rows[:, :-1], -rows[:, -1])
        if v is None:
            return None, np.inf
        return v.reshape(-1, m), np.append(v, 1) @ cost @ np.append(v, 1)
