"""Each cell of the manual's table of what works with what is tried."""

import re

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._settings.settings import METHODS
from support import ROOT

START = [0.3, 0.1]
# The keywords for `work` that each heading of the table stands for.
MEANINGS = {
    **{f'`"{method}"`': {"method": method} for method in METHODS if method != "auto"},
    "a map": {"time": "map"},
    "sampled": {"time": "sampled"},
    "`attenuation`": {"attenuation": ([0, 1], 50)},
    "`export_c`": {"use": "export_c"},
    "a plant given by f": {"form": "mean-jacobian"},
    "f not affine in u": {"form": "general"},
    "`quaternions`": {"form": "quaternions"},
    '`form="secant"`': {"form": "secant"},
    "`mass`": {"mass": np.diag([2.0, 1.0])},
    "B(x)": {"B": lambda x: [0, 1 + x[0] ** 2]},
    "`limits`": {"limits": 5},
    "`setpoint`": {"setpoint": [0.2, 0]},
    "`set_target`": {"target": [0.2, 0]},
    "a target with B(x)": {"setpoint": [0.2, 0], "B": lambda x: [0, 1 + x[0] ** 2]},
    "`reference`": {"reference": 0.2, "output": [1, 0]},
    "`trajectory`": {"trajectory": lambda t: [0.1 + 0 * t, 0]},
    "`integral`": {"integral": 1, "output": [1, 0]},
    "`angles`": {"angles": [0]},
    "`max_iterations`": {"max_iterations": 5},
    '`on_failure="hold"`': {"on_failure": "hold"},
    '`feedback="corrected"`': {"feedback": "corrected"},
    "`observer`": {"use": "observer"},
    "`store_P`, `P`": {"use": "store_P"},
    "`K`": {"use": "K"},
}


def steered_rotation(sample_time):
    def f(q, spin):
        turn = 0.5 * np.array([-q[1:] @ spin, *(q[0] * spin + np.cross(q[1:], spin))])
        return q + sample_time * turn if sample_time else turn

    return sk.Problem.from_function(f, 1, 1, n=4, m=3, quaternions=[0], sample_time=sample_time)


def work(folder, time=None, form=None, mass=None, B=(0, 1), target=None, use=None, **options):
    def A(x):
        rate = np.array([[0, 1], [-1 - x[0] ** 2, -1]])
        return (np.eye(2) if mass is None else mass) + 0.1 * rate if time == "map" else rate

    shared = {"mass": mass, "n": 2, "m": 1, "sample_time": 0.1 if time == "map" else None}
    start = START
    if form == "general":
        problem = sk.Problem.from_function(
            lambda x, u: A(x) @ x + [0, u[0] + u[0] ** 3], 1, 1, **shared
        )
    elif form == "quaternions":
        problem, start = steered_rotation(shared["sample_time"]), [0.8, 0.6, 0, 0]
        options |= {"attenuation": ([0, 1, 0, 0], 50)} if "attenuation" in options else {}
    elif form:
        problem = sk.Problem.from_dynamics(lambda x: A(x) @ x, B, 1, 1, form=form, **shared)
    else:
        problem = sk.Problem(A, B, 1, 1, **shared)
    problem = problem.sampled(0.1) if time == "sampled" else problem
    controller = sk.Controller(problem, **options)
    if target:
        controller.set_target(target)
    assert np.isfinite(controller(start, 0.0)).all()
    if use == "export_c":
        assert all(path.exists() for path in controller.export_c(folder))
    elif use == "K":
        assert controller.K.shape[0] == 1
    else:
        observer = sk.Observer(problem, [1, 0], 1, 1, START) if use == "observer" else None
        run = sk.simulate(controller, start, 0.2, 0.1, observer=observer, store_P=use == "store_P")
        assert run.status == "ok"


def cells():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    table = re.search(r"## What works with what.*?\n(\|.*?)\n\n", page, re.DOTALL)[1]
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.split("\n")
    )
    assert {*head[1:], *(row[0] for row in rows)} == set(MEANINGS)
    return [
        (row[0], column, mark)
        for row in rows
        for column, mark in zip(head[1:], row[1:], strict=True)
        if mark
    ]


@pytest.mark.parametrize(("row", "column", "mark"), cells())
def test_cell(row, column, mark, tmp_path):
    options = MEANINGS[row] | MEANINGS[column]
    if mark == "yes":
        work(tmp_path, **options)
        return
    assert mark == "no"
    with pytest.raises(ValueError, match=r"not available|needs|cannot|only"):
        work(tmp_path, **options)
