"""On a linear plant a plan is the solution of a quadratic programme, here solved densely."""

import os

import numpy as np
import pytest

from linear_plans import Case

CASES = range(int(os.environ.get("SDREKIT_EXAMPLES", 60)))


@pytest.mark.parametrize("seed", CASES)
def test_a_plan_solves_the_programme_in_any_units(seed):
    case = Case(seed)
    controller, x = case.controller(), case.x0
    kicks = 0.1 * np.random.default_rng(seed).normal(size=(4, case.n))
    for kick in kicks:
        u = controller(case.d * x)
        expected, cost = case.solve(x)
        assert (case.e * case.lower <= u).all()
        assert (u <= case.e * case.upper).all()
        if expected is None:
            assert controller.status == "infeasible"
        else:
            assert controller.status == "converged"
            assert controller.plan.cost / case.c == pytest.approx(cost, rel=1e-4)
            np.testing.assert_allclose(controller.plan.u[:-1] / case.e, expected, atol=1e-3)
        x = case.a @ x + case.b @ (u / case.e) + kick
