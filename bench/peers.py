"""What users run today: a Riccati solver in a NumPy loop. Work that is constant is done once."""

import numpy as np
import scipy.linalg
import slycot

_MAX_NEWTON_STEPS = 50


def sb02md(a, g, q, time="C"):
    return slycot.sb02md(len(a), a, g, q.copy(), time, sort="S")[0]


def sb03md(a, q, time="C"):
    """X with AᵀX + XA + Q = 0, or AᵀXA − X + Q = 0."""
    _, _, x, scale, *_ = slycot.sb03md57(a, C=-q, dico=time)
    return x / scale


def van_loan(a, b, q, r, h):
    """The discrete A, B, Q, R and S for an input that is held for h."""
    n, order = len(a), len(a) + len(r)
    m = np.vstack([np.hstack([a, b]), np.zeros((len(r), order))])
    whole = scipy.linalg.expm(h * np.block([[-m.T, scipy.linalg.block_diag(q, r)], [0 * m, m]]))
    flow = whole[order:, order:]
    cost = flow.T @ whole[:order, order:]
    cost = (cost + cost.T) / 2
    return flow[:n, :n], flow[:n, n:], cost[:n, :n], cost[n:, n:], cost[:n, n:]


def scipy_solver(tol):
    return lambda a, b, q, r, g: scipy.linalg.solve_continuous_are(a, b, q, r)


def sb02md_solver(tol):
    return lambda a, b, q, r, g: sb02md(a, g, q)


class TextbookCascade:
    """Newton–Kleinman from the last P, a Lyapunov solve per iteration, to the normwise residual."""

    def __init__(self, tol, p=None):
        self.tol, self.p = tol, p

    def __call__(self, a, b, q, r, g):
        if self.p is None:
            self.p = sb02md(a, g, q)
        for _ in range(_MAX_NEWTON_STEPS):
            linear, gp = a.T @ self.p, g @ self.p
            quadratic = self.p @ gp
            size = 2 * np.linalg.norm(linear) + np.linalg.norm(quadratic) + np.linalg.norm(q)
            if np.linalg.norm(linear + linear.T - quadratic + q) <= self.tol * size:
                return self.p
            self.p = sb03md(a - gp, q + quadratic)
        raise np.linalg.LinAlgError("the textbook cascade did not converge")


SOLVERS = {"scipy": scipy_solver, "sb02md": sb02md_solver, "textbook": TextbookCascade}


def zeldovich_a(problem, mu):
    return lambda y: problem.stiff + np.diag(0.5 + mu * y * (1 - y))


def _trapezoid(running, dt):
    return dt * (sum(running) - 0.5 * (running[0] + running[-1]))


def semi_implicit_cost(solve, A, problem, x, steps, dt):
    b, q, r = (np.array(matrix) for matrix in (problem.B, problem.Q, problem.R))
    gain = np.linalg.solve(r, b.T)
    g, implicit = b @ gain, scipy.linalg.lu_factor(np.eye(len(x)) - dt * problem.stiff)
    running = []
    for _ in range(steps + 1):
        a = A(x)
        u = -gain @ (solve(a, b, q, r, g) @ x)
        running.append(x @ q @ x + u @ r @ u)
        x = x + dt * scipy.linalg.lu_solve(implicit, a @ x + b @ u, check_finite=False)
    return _trapezoid(running, dt)


def rk4_cost(solve, A, B, q, r, x, steps, dt):
    r_inverse, running = np.linalg.inv(r), []
    for _ in range(steps + 1):
        a, b = A(x), B(x)
        gain = r_inverse @ b.T
        u = -gain @ (solve(a, b, q, r, b @ gain) @ x)
        running.append(x @ q @ x + u @ r @ u)
        slopes = [a @ x + b @ u]
        for fraction in (0.5, 0.5, 1):
            stage = x + fraction * dt * slopes[-1]
            slopes.append(A(stage) @ stage + B(stage) @ u)
        x = x + dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return _trapezoid(running, dt)


def allen_cahn_residual(problem, x):
    """E as the paper finds it: one Riccati solve, and a Lyapunov solve for each ∂P/∂xᵢ."""
    a, g = problem.A(x), problem.B @ np.linalg.solve(problem.R, problem.B.T)
    p = scipy.linalg.solve_continuous_are(a, problem.B, problem.Q, problem.R)
    closed_loop, phi = a - g @ p, np.empty(len(x))
    for i in range(len(x)):
        change = np.zeros_like(p)
        change[:, i] = -2 * x[i] * p[:, i]
        phi[i] = x @ scipy.linalg.solve_continuous_lyapunov(closed_loop.T, -change - change.T) @ x
    return phi @ (closed_loop @ x - 0.25 * g @ phi)
