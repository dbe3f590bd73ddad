"""The paper's examples, against values computed with a SciPy solve at every step."""

import numpy as np
import pytest

import sdrekit as sk
from support import assert_close, run_scenario

# case, μ, t_final, the SDRE cost and the offline–online cost
ZELDOVICH = [
    (1, 1, 4, 0.00494463995, 0.00502892374),
    (1, 2, 4, 0.00473721071, 0.00507016552),
    (2, 1, 4, 0.160240231, 0.160843452),
    (2, 2, 0.6, 0.148056322, 0.151460474),
    (2, 2, 4, 0.151019791, 0.155045311),
    (1, 20, 4, 0.0316493802, 0.119222479),
    (2, 10, 4, 0.169672425, 0.871943962),
    (2, 20, 4, 0.240499441, None),
]


@pytest.mark.parametrize(("case", "mu", "t_final", "cascade", "offline"), ZELDOVICH)
def test_zeldovich_costs(case, mu, t_final, cascade, offline):
    s = sk.models.zeldovich(case, mu)
    arguments = s.problem, s.x0, t_final, s.dt
    run = sk.simulate(*arguments)
    assert run.cost == pytest.approx(cascade, rel=1e-6)
    assert (run.status, run.stats.uncertified, run.stats.cold_solves) == ("ok", 0, 1)
    assert run.stats.factorisations < run.stats.solves / 3
    if offline is None:
        with pytest.warns(RuntimeWarning, match="diverged"):
            assert sk.simulate(*arguments, "offline-online").status == "diverged"
    else:
        assert sk.simulate(*arguments, "offline-online").cost == pytest.approx(offline, rel=1e-6)


@pytest.mark.parametrize("cold_start", ["scipy", "native"])
def test_direct_method_agrees_with_the_cascade(cold_start):
    s = sk.models.zeldovich(2, 2)
    run = sk.simulate(s.problem, s.x0, 0.6, s.dt, "direct", cold_start=cold_start)
    assert run.cost == pytest.approx(0.148056322, rel=1e-6)
    assert run.stats.cold_solves == 31
    s = sk.models.zeldovich(1, 2, n=30)
    assert_close(run_scenario(s, method="direct", cold_start=cold_start).x, run_scenario(s).x, 1e-6)


@pytest.mark.parametrize(
    ("wave", "value", "residual", "root"),
    [
        (np.cos, 0.127707119, 0.174533188, 45.4104818),
        (np.sin, 0.154037471, 0.203933655, 35.5607192),
    ],
)
def test_allen_cahn(wave, value, residual, root):
    problem, x = sk.models.allen_cahn().problem, wave(np.linspace(0, np.pi, 100))
    terms = sk.hjb_residual(problem, x)
    assert (terms.value, terms.residual) == pytest.approx((value, residual), rel=1e-6)
    best = sk.optimal_form(problem, x, direction=(0, 0, 1))
    assert best.alpha == pytest.approx(root, rel=1e-6)
    assert abs(sk.hjb_residual(best.problem, x).residual) < 1e-8


def test_van_der_pol_second_form():
    s = sk.models.van_der_pol(form=2)
    terms = sk.hjb_residual(s.problem, s.x0)
    assert (terms.value, terms.residual) == pytest.approx((0.517881677, -0.321827929), rel=1e-6)
    assert terms.phi == pytest.approx([-0.544834877, -0.251237005], rel=1e-6)
    bound = sk.error_bound(s.problem, s.x0, 60)
    integrals = bound.cost, bound.residual_integral, bound.bound
    assert integrals == pytest.approx((0.505654, -0.012228, 0.278623), rel=1e-4)


def test_f8_lqr_gain_and_cost():
    s = sk.models.f8()
    lqr = s.problem.linearised()
    gain = sk.care(lqr.A, lqr.B, lqr.Q, lqr.R).K
    assert gain[0] == pytest.approx([0.052559, -0.5, -0.521044], abs=1e-6)
    run = sk.simulate(lqr, s.x0, 12, 0.1, integrator="adaptive", plant=s.problem)
    assert run.cost == pytest.approx(0.10633, abs=1e-5)
