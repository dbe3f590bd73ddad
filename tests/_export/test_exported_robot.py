"""A robot from a URDF file exports as any native problem does."""

import pytest

import sdrekit as sk
from exported import Exported
from support import assert_columns_close


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-6), ("float", 2e-3)])
def test_exported_arm_gives_the_same_inputs(precision, tolerance, tmp_path):
    s = sk.models.desk_arm()
    run = sk.simulate(s.problem, s.x0, 0.5, s.dt, **s.options)
    exported = Exported(sk.Controller(s.problem, **s.options), tmp_path, precision)
    statuses, inputs = exported.follow(run)
    assert not statuses.any()
    assert_columns_close(inputs, run.u, tolerance)
