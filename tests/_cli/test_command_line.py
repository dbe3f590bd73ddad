import io
import json
import os
import subprocess
import sys

import pytest

import sdrekit as sk
from sdrekit._cli import main
from sdrekit._support.dispatch import available_builds
from support import run_scenario

PNG = b"\x89PNG"
USER_FILE = """
import sdrekit as sk
problem = sk.Problem(lambda x: x[0] ** 2, 1, 1, 1)  # ẋ = x³ + u
scenario = sk.models.Scenario(problem, [1.0], 2.0, 0.01)
def make():
    return scenario
"""


def records(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_compare_prints_the_four_paper_runs(capsys, tmp_path):
    assert main(["compare", "--n", "12", "--plot", str(tmp_path / "costs.png")]) == 0
    output = capsys.readouterr()
    assert output.out.count("newton-kleinman") == 4
    assert f"{run_scenario(sk.models.zeldovich(1, 2, 12)).cost:.6e}" in output.out
    assert output.err == ""
    assert (tmp_path / "costs.png").read_bytes().startswith(PNG)


def test_compare_reports_a_divergence_in_strict_json(capsys):
    offline, cascade, direct = records(capsys, "compare", "--case", 2, "--mu", 20, "--n", 30)
    assert (offline["status"], offline["cost"], offline["speedup"]) == ("diverged", None, None)
    assert cascade["cost"] == pytest.approx(direct["cost"], rel=1e-6)


def test_compare_leaves_out_a_method_that_does_not_apply(capsys):
    methods = [record["method"] for record in records(capsys, "compare", "f8", "--t-final", 1)]
    assert methods == ["newton-kleinman", "direct"]


def test_run_reports_plots_and_saves(capsys, tmp_path):
    summary = records(
        capsys, "run", "cart-pole", "--save", tmp_path / "r.npz", "--plot", tmp_path / "r.png"
    )
    assert (
        summary["cost"]
        == sk.load(tmp_path / "r.npz").cost
        == run_scenario(sk.models.cart_pole()).cost
    )
    assert (tmp_path / "r.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_users_file(capsys, tmp_path, encoding):
    path = tmp_path / "my plant.py"
    path.write_text(USER_FILE, encoding=encoding, newline="\r\n")
    costs = [records(capsys, "run", f"{path}:{name}")["cost"] for name in ("scenario", "make")]
    costs.append(
        records(capsys, "run", f"{path}:problem", "--x0", 1, "--t-final", 2, "--dt", 0.01)["cost"]
    )
    costs.append(records(capsys, "compare", f"{path}:make")[1]["cost"])
    assert set(costs) == {sk.simulate(sk.Problem(lambda x: x[0] ** 2, 1, 1, 1), 1, 2, 0.01).cost}
    assert main(["run", f"{path}:problem"]) == 1
    assert "--x0, --t-final, --dt" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run unknown", "unknown model"),
        ("run missing.py:plant", "no file"),
        ("run f8 --n 5", "takes no --n"),
        ("run f8 --dt 0", "dt must be positive"),
        ("run f8 --x0 1,2", "x0 must have length 3"),
        ("run f8 --save out.txt", "must end in"),
        ("compare --n 1", "n must be"),
        ("compare --n 10000000000", "GB of memory"),
        ("compare --plot missing/costs.png", "no folder"),
    ],
)
def test_bad_arguments_get_one_line(capsys, arguments, words):
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_models_are_listed(capsys):
    assert main(["models"]) == 0
    names = {line.split()[0] for line in capsys.readouterr().out.splitlines()[2:]}
    assert names == set(sk.models.__all__) - {"Scenario"}


def test_paper_writes_every_figure_and_table(tmp_path):
    assert main(["paper", "--out", str(tmp_path / "new"), "--n", "12"]) == 0
    suffixes = sorted(path.suffix for path in (tmp_path / "new").iterdir())
    assert suffixes == [".pdf"] * 6 + [".png"] * 6 + [".txt"] * 2
    cost = run_scenario(sk.models.zeldovich(2, 1, 12), tol=1e-5).cost
    assert f"{cost:.6e}" in (tmp_path / "new" / "table_case2.txt").read_text("utf-8")


def info_with(build):
    command, environment = (
        [sys.executable, "-m", "sdrekit", "info"],
        {**os.environ, "SDREKIT_ISA": build},
    )
    return subprocess.run(
        command, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_console_without_the_symbols_gets_them_spelled_out(encoding, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["models"]) == 0
    for command in ("compare", "run", "export", "paper"):
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
    text = console.buffer.getvalue().decode(encoding)
    assert "rho = 2" in text
    assert "x'' = -x - " in text
    assert "\\" not in text


def test_environment_variable_chooses_the_build():
    output = info_with("baseline").stdout
    assert f"sdrekit {sk.__version__}\ninstruction set: baseline" in output
    assert "AVX" not in output.splitlines()[1]
    for build in available_builds()[1:]:
        instructions = {"avx2": "AVX2, FMA", "avx512": "AVX-512"}[build]
        assert f"instruction set: {build} ({instructions})" in info_with(build).stdout
    assert f"instruction set: {available_builds()[-1]}" in info_with("").stdout
    assert "SDREKIT_ISA='sse9'" in info_with("sse9").stderr
