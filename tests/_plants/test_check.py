import numpy as np
import pytest

import sdrekit as sk
from support import pendulum


def findings(report):
    return [(finding.index, finding.kind, finding.severity) for finding in report.findings]


def test_healthy_states():
    report = pendulum().check([[0, 0], [1, 2], [3, 0]])
    assert report.ok
    assert "All 3 states" in str(report)


def test_stabilisability_lost_and_marginal():
    problem = sk.Problem(np.diag([2.0, -1.0]), lambda x: [x[0], 1], 1, 1)
    report = problem.check([[1, 0], [1e-5, 0], [0, 0]])
    assert findings(report) == [(1, "stabilisability", "marginal"), (2, "stabilisability", "lost")]
    assert "cannot reach the mode at the eigenvalue 2 (mostly x[0])" in str(report)


def test_detectability_lost_and_marginal():
    problem = sk.Problem(np.diag([-1.0, 2.0]), np.eye(2), lambda x: np.diag([1, x[0] ** 2]), 1)
    report = problem.check([[1, 0], [1e-5, 0], [0, 0]])
    assert findings(report) == [(1, "detectability", "marginal"), (2, "detectability", "lost")]
    assert "mostly x[1]" in str(report)


def test_stable_mode_may_be_out_of_reach_and_unweighted():
    assert sk.Problem(np.diag([1.0, -1.0]), [1, 0], np.diag([1, 0]), 1).check([0, 0]).ok


def test_cart_pole_loses_control_with_the_pole_level():
    report = sk.models.cart_pole().problem.check([[0, 0.5, 0, 0], [0, np.pi / 2, 0, 0]])
    assert [(index, kind) for index, kind, _ in findings(report)] == [(1, "stabilisability")]


def test_other_obstacles_are_reported_too():
    report = sk.Problem(1, 1, 1, lambda x: x[0]).check([[1], [-1]])
    assert findings(report) == [(1, "solution", "lost")]


@pytest.mark.parametrize("periods", [0.5, 1, 3])
def test_sampling_at_a_multiple_of_the_half_period_is_found(periods):
    report = sk.Problem([[0, 1], [-4, 0]], [0, 1], 1, 1).sampled(np.pi * periods).check([0, 0])
    assert "lost" in {finding.severity for finding in report.findings}
