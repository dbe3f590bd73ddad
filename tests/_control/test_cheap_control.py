"""Controllable plants whose gains are near 1e9, at the edge of what double precision can solve."""

import mpmath
import numpy as np
import pytest

import sdrekit as sk
from support import assert_close

precise = np.vectorize(mpmath.mpf, otypes=[object])


def transfer(a, b):
    """The numerators and the denominator of (sI − A)⁻¹b, by Faddeev and LeVerrier's recursion."""
    a, b, identity = precise(a), precise(b[:, 0]), np.eye(len(a), dtype=int)
    term, numerators, denominator = identity, [0 * b], [1]
    for k in range(1, len(a) + 1):
        numerators.append(term @ b)
        term = a @ term
        denominator.append(-np.trace(term) / k)
        term = term + identity * denominator[-1]
    return np.transpose(numerators), np.array(denominator)


def optimal_gain(numerators, denominator, weights):
    """The optimal poles are the stable roots of d(s)d(−s) + Σ qᵢnᵢ(s)nᵢ(−s)."""
    signs = (-1) ** np.arange(len(denominator))
    terms = zip([1, *weights], [denominator, *numerators], strict=True)
    even = sum(np.convolve(p, signs * p) * weight for weight, p in terms)[::2]
    loop = np.poly(-np.sqrt(np.roots(even.astype(float)) + 0j)).real
    return np.linalg.solve(numerators.T[1:].astype(float), (loop - denominator)[1:].astype(float))


def is_stable(polynomial):
    """Routh's test, for a positive leading coefficient."""
    upper, lower = polynomial[::2], polynomial[1::2]
    while len(lower) and lower[0] > 0:
        upper, lower = lower, (upper - np.append(lower, 0)[: len(upper)] * upper[0] / lower[0])[1:]
    return not len(lower)


@pytest.mark.parametrize("seed", [*range(40), 1473, 1855, 2045, 2222, 2563, 3131, 3426])
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@mpmath.workdps(60)
def test_gain_is_right_or_the_failure_is_put_down_to_conditioning(seed):
    """At the last seeds, one Schur form can show an unstable loop as stable."""
    rng = np.random.default_rng(seed)
    d = 10 ** rng.uniform(-6, 6, 9)
    a, b = rng.normal(size=(9, 9)) * d / d[:, None], rng.normal(size=(9, 1))
    numerators, denominator = transfer(a, b)
    gain = optimal_gain(numerators, denominator, d[::-1])
    controller = sk.Controller(sk.Problem(a, b, np.diag(d[::-1]), 1), tol=1e-3)
    try:
        controller(np.ones(9))
    except sk.SolverError as error:
        reason = error.reason
    else:
        reason = None
        assert is_stable(denominator + precise(controller.K[0]) @ numerators)
        assert_close(controller.K[0], gain, 0.1)  # The manual promises 100 times `tol`.
    # Every plant has a solution, so only a huge gain excuses a refusal.
    assert reason is None or (reason == "no-convergence" and np.linalg.norm(gain) > 1e11)
