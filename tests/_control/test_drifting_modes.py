"""A mode that the cost does not see turns unstable under a sparse method."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from support import Units

N = 60
ROD = 100 * (np.eye(N, k=1) - 2 * np.eye(N) + np.eye(N, k=-1))
MODES = {
    "real": lambda g: [[g, 0], [0, -3]],
    "slow": lambda g: [[g, 0.5], [-0.5, g]],
    "oscillating": lambda g: [[g, 50], [-50, g]],
    "faster than the mesh": lambda g: [[g, 2e4], [-2e4, g]],
    "spring": lambda g: [[0, 1], [-900, 2 * g]],
    "coupled": lambda g: [[-2, 1e3], [4e-3 * (1 + g), -2]],
}
B = np.zeros((N + 2, 1))
B[10:30] = B[N:] = 1
C = np.r_[np.ones(N) / N, 0, 0][None]
X = np.ones(N + 2)


def follow(mode, growths, method, seed):
    """The status and u at each growth rate, beside SciPy's u."""
    units = Units(N + 2, 1, seed, decades=3 * (seed > 0))

    def matrices(g):
        return scipy.linalg.block_diag(ROD, MODES[mode](float(g))), B, C.T @ C, np.eye(1)

    def a(x, g):
        return scipy.sparse.csr_array(units.matrices(*matrices(g))[0])

    _, b, _, r = units.matrices(*matrices(0))
    problem = sk.Problem(a, b, sk.LowRank(C / units.d), r, parameters={"g": -1})
    controller = sk.Controller(problem, method)
    for g in growths:
        controller.set_parameters(g=g)
        u = controller(units.d * X) / units.e
        yield controller.status, u, -B.T @ scipy.linalg.solve_continuous_are(*matrices(g)) @ X


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "growths", [[-1, 0.2, -1], np.linspace(-0.31, 0.29, 16), [-1e3, 5], [0.2]], ids=len
)
@pytest.mark.parametrize("mode", MODES)
def test_low_rank_stabilises_the_mode(mode, growths, seed):
    for status, u, expected in follow(mode, growths, "low-rank", seed):
        assert status == "checked"
        assert u == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("mode", ["real", "slow", "coupled"])
def test_matrix_free_stabilises_the_mode(mode):
    for status, u, expected in follow(mode, [-1, -0.2, 0.2, 1], "matrix-free", 0):
        assert status == "checked"
        assert u == pytest.approx(expected, rel=1e-4)


def test_one_mode_among_many_lightly_damped_ones():
    def a(x, t):
        turns = [
            [[-0.5 + t * (k == 7), 9.0 * k], [-9.0 * k, -0.5 + t * (k == 7)]] for k in range(1, 21)
        ]
        return scipy.linalg.block_diag(ROD, *turns)

    b, c, x = np.r_[B[:N], np.ones((40, 1))], np.c_[C[:, :N], np.zeros((1, 40))], np.ones(N + 40)
    controller = sk.Controller(sk.Problem(a, b, sk.LowRank(c), 1), "low-rank")
    for t in (0, 0.3, 0.45, 0.55, 0.7):
        controller(x, t)
        assert controller.status == "checked"
        assert np.linalg.eigvals(a(x, t) - b @ controller.K).real.max() < 0
