"""One wild reading under integral action with limits."""

import pickle

import numpy as np
import pytest

import sdrekit as sk
from exported import Exported
from support import pendulum_f

H = 0.01
PENDULUM = sk.Problem.from_dynamics(pendulum_f, [0, 1], np.diag([10, 1]), 1)
OPTIONS = {"integral": 20, "output": [1, 0]}


def readings(outlier, at):
    states = np.tile([0.1, 0.0], (12, 1))
    states[at] += outlier
    return states


@pytest.mark.parametrize("problem", [PENDULUM, PENDULUM.sampled(H)], ids=["continuous", "sampled"])
@pytest.mark.parametrize("limits", [15, (-15, np.inf)])
@pytest.mark.parametrize("outlier", [[0, 100], [0, 1e6], [0, 1e12], [30, 1e4]])
@pytest.mark.parametrize("at", [0, 5])
def test_an_outlier_costs_the_integrator_one_sample(problem, limits, outlier, at):
    controller, calm = (sk.Controller(problem, limits=limits, **OPTIONS) for _ in range(2))
    expected = [calm([0.1, 0], H * k) for k in range(11)]
    for k, x in enumerate(readings(outlier, at)):
        u = controller(x, H * k)
        controller = pickle.loads(pickle.dumps(controller))
        assert u == pytest.approx(-15 if k == at else expected[k - (k > at)], rel=1e-6)


def test_saturation_that_lasts_is_integrated_from_its_first_sample():
    controller, law = (sk.Controller(PENDULUM, limits=0.1, **OPTIONS) for _ in range(2))
    integral = np.zeros(1)
    for k in range(6):
        x = [0, 50.0 * (0 < k < 4)]
        u, rate = law.continuous(H * k, x, integral)
        assert controller(x, H * k) == pytest.approx(u, rel=1e-7)
        integral += H * rate
    x = [0, -integral[0] * law.K[0, 2] / law.K[0, 1]]  # where u is 0 for that integral alone
    assert controller(x, H * 6) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("problem", [PENDULUM, PENDULUM.sampled(H)], ids=["continuous", "sampled"])
def test_exported_c_does_the_same(problem, precision, tmp_path):
    controller = sk.Controller(problem, limits=15, **OPTIONS)
    exported = Exported(controller, tmp_path, precision)
    lasting = readings([0, 20], slice(3, 6))
    for k, x in enumerate(np.vstack([readings([0, 1e6], 5), lasting])):
        assert exported(x, H * k)[1] == pytest.approx(controller(x, H * k), rel=1e-3)
