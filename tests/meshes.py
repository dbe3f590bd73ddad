"""A small unstable reacting rod, in any units and with a mass matrix if asked."""

import numpy as np
import scipy.sparse

import sdrekit as sk


def laplacian(n):
    """Of the unit interval, between insulated ends."""
    middle = np.r_[-1, np.full(n - 2, -2.0), -1]
    bands = [np.ones(n - 1), middle, np.ones(n - 1)]
    return n**2 * scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")


def patches(n, *centres):
    """A row for each, with ones within 0.1 of it."""
    return 1.0 * (np.abs((np.arange(n) + 0.5) / n - np.c_[list(centres)]) < 0.1)


class Rod:
    """y_t = 0.1y_xx + y − y³ − flow·yy_x + Bu, in the state d∘y.

    With a seed, each state and equation has a unit of its own, and the equations are mixed.
    """

    def __init__(self, n=24, seed=None, flow=0.0):
        self.n, self.flow, self.stiff = n, flow, 0.1 * laplacian(n).toarray()
        self.slope = n / 2 * (np.eye(n, k=1) - np.eye(n, k=-1))
        self.B, self.C = patches(n, 0.15, 0.7).T, patches(n, 0.35, 0.9) * 5 / n
        self.start = np.cos(np.linspace(0, 2, n))
        self.d, self.rows, self.mass = np.ones(n), np.eye(n), None
        if seed is not None:
            self.d, units = 10 ** np.random.default_rng(seed).uniform(-4, 4, (2, n))
            self.rows = units[:, None] * (np.eye(n) + 0.3 * np.eye(n, k=1) + 0.1 * np.eye(n, k=-1))
            self.mass = self.rows / self.d

    def A(self, y):
        return self.stiff + np.diag(1 - y**2) - self.flow * y[:, None] * self.slope

    def in_units(self, x):
        return self.rows @ self.A(x / self.d) / self.d

    def problem(self, method="low-rank", B=None):
        """Its Q weighs the outputs C, or for the matrix-free method every node."""
        weight = np.diag(1 / self.d**2) / self.n
        return sk.Problem(
            self.in_units,
            self.rows @ (self.B if B is None else B),
            sk.LowRank(self.C / self.d) if method == "low-rank" else weight,
            0.1,
            self.rows @ self.stiff / self.d,
            mass=self.mass,
        )
