"""Controllable plants whose gains are near 1e9, at the edge of what double precision can solve."""

import mpmath
import numpy as np
import pytest

import sdrekit as sk


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_gain_is_stabilising_or_the_failure_is_put_down_to_conditioning():
    """At the last seeds, one Schur form can show an unstable loop as stable."""
    endings = set()
    for seed in [*range(40), 1473, 1855, 2045, 2222, 2563, 3131, 3426]:
        rng = np.random.default_rng(seed)
        d = 10 ** rng.uniform(-6, 6, 9)
        a, b = rng.normal(size=(9, 9)) * d / d[:, None], rng.normal(size=(9, 1))
        controller = sk.Controller(sk.Problem(a, b, np.diag(d[::-1]), 1), tol=1e-3)
        try:
            controller(np.ones(9))
        except sk.SolverError as error:
            endings.add(error.reason)
            continue
        endings.add("solved")
        if np.linalg.norm(controller.K) > 1e7:
            with mpmath.workdps(40):
                loop = mpmath.matrix(a) - mpmath.matrix(b) * mpmath.matrix(controller.K)
                assert max(pole.real for pole in mpmath.eig(loop, right=False)) < 0
    assert endings == {"solved", "no-convergence"}
