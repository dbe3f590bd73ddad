"""A warm exported step, against a cold doubling solve in C."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import sdrekit as sk

FLAGS = ["-std=c99", "-O2"]


def scenario_of(name):
    if name != "pendulum":
        return getattr(sk.models, name)()
    problem = sk.Problem.from_dynamics(
        lambda x: [x[1], 9.81 * np.sin(x[0]) - 0.2 * x[1]], [0, 1], np.diag([10, 1]), 1
    )
    return sk.models.Scenario(problem, np.array([2.5, 0]), 2.0, 0.002)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("name", ["pendulum", "cart_pole", "double_pendulum", "arm", "quadrotor"])
def test_exported_step(measure, tmp_path, name, precision):
    """Over the first two seconds at 500 Hz, with the first, cold, step."""
    s, program = scenario_of(name), tmp_path / "driver"
    run = sk.simulate(s.problem, s.x0, 2, 0.002, **s.options)
    sk.Controller(s.problem, **s.options).export_c(tmp_path, "plant", precision)
    driver = Path(__file__).with_name("export_driver.c")
    subprocess.run(["cc", *FLAGS, f"-I{tmp_path}", driver, "-lm", "-o", program], check=True)
    rows = np.column_stack([run.t, run.x]).astype("f" if precision == "float" else "d").tobytes()
    output = subprocess.run([program], input=rows, capture_output=True, check=True).stdout
    turns, inputs = (np.array(line.split(), float) for line in output.splitlines())
    for u in inputs.reshape(2, *run.u.shape):
        error = np.abs(u - run.u).max(axis=0) / np.abs(run.u).max(axis=0)
        assert error.max() < (2e-3 if precision == "float" else 1e-6)
    seconds = np.median(turns.reshape(-1, 3), axis=0).tolist()
    measure(f"export: {name}", precision, lambda: None, seconds=0, exported=seconds)
