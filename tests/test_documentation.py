"""Every example and every code block of the manual runs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import sdrekit as sk
from exported import STRICT, run_tool
from sdrekit._cli import main
from support import ROOT

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # Dask's sockets


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_commands(code):
    for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
        if program == "make":
            assert f"\nmake {arguments[0]}\n" in (ROOT / ".ci" / "run").read_text("utf-8")
        else:
            assert (program, main(arguments)) == ("sdrekit", 0)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_code_blocks(page):
    namespace = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "sh":
            run_commands(code)
        elif language == "c":  # against the firmware that the page has exported
            Path("page.c").write_text(code, "utf-8")
            run_tool("cc", *STRICT, "-Ifirmware", "-c", "page.c")
        elif language != "text":
            assert language == "python"
            exec(compile(code, page.name, "exec"), namespace)


EXAMPLE_OUTPUT = {
    "arm.py": r"reference.* 15\d\.\d+ mrad.*trajectory.* 0\.\d+ mrad",
    "attenuation.py": r"slow push SDRE  cost 30\d.*H∞    cost 13\d.*let go.* 56\..* 80\.",
    "cart_pole.py": r"settled=True.*within 0\.600 m",
    "compiled_plant.py": r"native.*over 200 runs",
    "double_pendulum.py": r"cart at 1\.0\d m, poles at 1\.00 and 0\.00 turns",
    "eight_sensors.py": r"low-rank.*low-rank.*1\.\d+, then 0\.0.*estimate: 1\.\d+, then 0\.0",
    "flip.py": r"SDRE +falls 0\.21.* 10\.0.*predictive falls 0\.200 m, at a cost of 9\.0",
    "parking.py": r"ends \d cm.*kerb is 0\.00 m",
    "swing_up.py": r"settled=True.*within 0\.600 m",
    "finite_elements.py": r"method='low-rank'.*temperature: 0\.45, then 0\.0",
    "how_far_from_optimal.py": r"best form +V_S 0\.500000, cost 0\.500000",
    "observer.py": r"angle \d mrad, error of its estimate \d mrad.*cost 15\d",
    "panda.py": r"right model.* 0\.0\d mm.*unknown.* 28\.\d+ mm.*integral action.* 1\.\d+ mm",
    "pendulum.py": r"final angle 0\.400\d rad, largest torque 12\.0",
    "quadrotor.py": r"native.* 0\.\d mm at the end.*7\.9 N, then 10\.8 N",
    "region_of_attraction.py": r"SDRE: 5\d% .*LQR: 4\d% ",
    "sdre_or_lqr.py": r"0\.1119.* 40\.\d°.*0\.1057.* 26\.0°.*70\.6.* 84\.\d°.*71\.8.* 66\.9°",
    "slow_sampling.py": r"0\.25 s, continuous design fails.*0\.25 s, sampled    design holds",
}
EXAMPLE_ARGUMENTS = {"eight_sensors.py": ["20"]}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, capsys, monkeypatch):
    if script.name == "panda.py":
        pytest.importorskip("mujoco")
    monkeypatch.setattr(sys, "argv", [script.name, *EXAMPLE_ARGUMENTS.get(script.name, [])])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(EXAMPLE_OUTPUT[script.name], capsys.readouterr().out, re.DOTALL)


def test_every_file_that_the_architecture_names_exists():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    names = re.findall(r"`([\w/]+\.(?:py|cpp|json))`", page)
    files = [
        path.as_posix() for top in ("cpp", "python", "tests") for path in (ROOT / top).rglob("*")
    ]
    assert names
    assert [name for name in names if not any(file.endswith(f"/{name}") for file in files)] == []


def test_api_page_lists_every_public_name():
    listed = re.findall(
        r"^::: sdrekit\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(sk.__all__)
