"""The files of an export: what they hold, how they compile, and when they are refused."""

import ctypes
import os
import pickle
import re

import numpy as np
import pytest
from scipy.special import erf, erfc

import sdrekit as sk
from exported import STRICT, Exported, run_tool
from sdrekit._cli import main
from sdrekit._export.design import find_design
from sdrekit._support import _core
from support import ROOT, assert_close, pendulum, pendulum_f, scipy_gain

CC, CXX = os.environ.get("CC", "cc"), os.environ.get("CXX", "c++")


def every_operation(x):
    a, b = x
    smooth = (np.sin, np.tan, np.sinh, np.tanh, np.expm1, np.log1p, np.arcsin, np.arctan)
    shifted = (np.sqrt, np.cbrt, np.exp, np.log, np.cos, np.cosh, np.arcsinh, np.arccosh, erf, erfc)
    total = sum(f(a) for f in (*smooth, np.arctanh, np.arccos)) + sum(f(2 + b) for f in shifted)
    total += np.arctan2(a, 2) + np.hypot(a, 3) + (2 + a) ** (1 + b) + np.sinc(a) + np.sinc(9 * b)
    total += np.minimum(a, b) + np.maximum(a, -b) + np.floor(b + 1.5) + np.sign(a) * abs(b)
    total += (a + 0.2) % 0.25 + b % -0.45 + np.fmax(np.sqrt(a + 1), b) + np.copysign(1, b)
    return total + np.where(a <= b, 1, 2) + (a == b) + np.linalg.solve([[a, 1], [b, 2]], x)[0]


def test_every_operation_has_its_value(tmp_path):
    def a(x):
        return [[0, 1], [every_operation(x), 0]]

    controller = sk.Controller(sk.Problem(a, [0, 1], 1, 1))
    for precision, error in (("double", 1e-6), ("float", 1e-3)):
        exported = Exported(controller, tmp_path, precision)
        for x in ([0.3, -0.2], [-0.1, 0.6]):
            assert exported(x)[0] == 0
            gain = scipy_gain(np.array(a(np.array(x))), np.eye(2)[:, 1:], np.eye(2), np.eye(1))[1]
            assert_close(exported.gain, gain, error)
    graph = find_design(controller._model, controller._settings, 2, 1, np.empty(0)).plant.rate
    names = _core.operations.split()
    used = {names[int(code)] for code in graph.table()[0][:, 0]}
    assert set(names) - used <= {"time", "parameter", "direction", "chain", "along", "less"}


KINDS = {
    "one state": lambda: sk.Controller(sk.Problem(1, 1, 1, 1, sample_time=1), integral=1),
    "pendulum": lambda: sk.Controller(sk.Problem.from_dynamics(pendulum_f, [0, 1], 1, 1)),
    "everything": lambda: sk.Controller(
        sk.models.f8().problem.sampled(0.1), reference=0, output=[0, 1, 0], integral=1, angles=[1]
    ),
}


@pytest.mark.parametrize("level", ["-O0", "-O2", "-Os"])
@pytest.mark.parametrize("kind", KINDS)
def test_strict_build_passes_and_needs_only_libm(kind, level, tmp_path):
    _, source = KINDS[kind]().export_c(tmp_path, "plant", "float")
    run_tool(
        CC,
        *STRICT,
        "-Wconversion",
        "-Wshadow",
        level,
        "-fno-pic",
        "-c",
        source,
        "-o",
        tmp_path / "o",
    )
    symbols = [line.split()[-2:] for line in run_tool("nm", tmp_path / "o").splitlines()]
    assert not [name for place, name in symbols if place in "bBdDC"]  # no global that can change
    assert all(name.startswith("plant_") for place, name in symbols if place == "T")
    # A compiler may turn a loop into one of the first, and guard the stack.
    needed = [name for place, name in symbols if place == "U" and not re.match("mem|__stack", name)]
    assert all(name.endswith("f") and hasattr(ctypes.CDLL("libm.so.6"), name) for name in needed)


def test_strict_builds_of_two_link_into_one_cpp_program(tmp_path):
    """Each has the size that its header states."""
    lines, objects = [], []
    for (name, precision), kind in zip((("step", "float"), ("R", "double")), KINDS, strict=False):
        header, source = KINDS[kind]().export_c(tmp_path, name, precision)
        size = re.search(r"of (\d+) bytes", header.read_text("utf-8"))[1]
        lines += [
            f'#include "{name}.h"',
            f'static_assert(sizeof({name}_controller) == {size}, "");',
        ]
        objects.append(source.with_suffix(".o"))
        run_tool(CC, *STRICT, "-c", source, "-o", objects[-1])
    lines.append("""int main() {
      step_controller first; R_controller second; float x = 1, u; double y[2] = {1, 0}, v;
      step_init(&first); R_init(&second);
      return step_step(&first, 0, &x, &u) + R_step(&second, 0, y, &v) + !(u < 0 && v < 0);
    }""")
    (tmp_path / "main.cpp").write_text("\n".join(lines))
    run_tool(
        CXX,
        "-pedantic",
        "-Wall",
        "-Werror",
        tmp_path / "main.cpp",
        *objects,
        "-o",
        tmp_path / "main",
    )
    run_tool(tmp_path / "main")


@pytest.mark.parametrize("name", ["take", "try", "work_of"])
def test_no_name_can_clash_with_the_solvers_own(name, tmp_path):
    """A user's name comes before each public suffix, and the solver has a `take_step` too."""
    observer = sk.Observer(pendulum(), [1, 0], 1, 1, [0, 0])
    _, source = sk.Controller(pendulum()).export_c(tmp_path, name, "float", observer, True)
    run_tool(CC, *STRICT, "-fsyntax-only", source)
    assert f"int {name}_step(" in source.read_text("utf-8")


def test_names_stay_in_their_comments(tmp_path):
    names = ["θ */ int evil; /*", "rate ??/"]
    problem = sk.Problem.from_dynamics(
        pendulum_f, [0, 1], 1, 1, state_names=names, input_names=["// u \\"],
        parameters={"*/\n#error evil\u202e": 1.5},
    )  # fmt: skip
    header, source = sk.Controller(problem).export_c(tmp_path, "plant")
    assert "evil" not in run_tool(CC, *STRICT, "-E", source)
    text = header.read_text("utf-8")
    assert "x[0] θ" in text
    assert "\u202e" not in text
    licence = (ROOT / "LICENSE").read_text("utf-8").split()
    assert " ".join(licence) in " ".join(word for word in text.split() if word != "*")


def test_the_same_controller_gives_the_same_bytes(tmp_path):
    s = sk.models.arm()
    first = sk.Controller(s.problem, **s.options)
    files = [path.read_bytes() for path in first.export_c(tmp_path / "a", "arm")]
    first(s.x0, 0)
    again = (
        first,
        pickle.loads(pickle.dumps(first)),
        sk.Controller(sk.models.arm(native=None).problem, **s.options),
    )
    for controller in again:
        assert [path.read_bytes() for path in controller.export_c(tmp_path / "b", "arm")] == files


def test_only_its_own_files_are_replaced(tmp_path):
    controller = sk.Controller(pendulum())
    header, source = controller.export_c(tmp_path, "plant")
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n"))
    controller.export_c(tmp_path, "plant", "float")
    before = header.read_bytes()
    for text, cause in (
        (source.read_bytes() + b"/* mine */", "edited"),
        (b"\xff", "not written"),
        (b"", "not written"),
    ):
        source.write_bytes(text)
        with pytest.raises(FileExistsError, match=cause):
            controller.export_c(tmp_path, "plant")
        assert (header.read_bytes(), source.read_bytes()) == (before, text)
    assert sorted(tmp_path.iterdir()) == [source, header]
    with pytest.raises(NotADirectoryError):
        controller.export_c(header, "plant")


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    controller = sk.Controller(pendulum())
    before = {path: path.read_bytes() for path in controller.export_c(tmp_path, "plant")}

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        controller.export_c(tmp_path, "plant", "float")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def of_f(f, **options):
    return sk.Controller(sk.Problem.from_dynamics(f, 1, 1, 1, **options))


def compiled():
    kind = ctypes.CFUNCTYPE(None, *2 * [ctypes.POINTER(ctypes.c_double)])
    return sk.Controller(sk.Problem(kind(lambda x, out: None), 1, 1, 1))


@pytest.mark.parametrize(
    ("words", "make", "options"),
    [
        *(
            ("name must", None, {"name": name})
            for name in ("", "2x", "a-b", "../x", "é", "a\n", "int", "math", "_a", 3)
        ),
        ("precision must", None, {"precision": "half"}),
        ("offline-online", lambda: sk.Controller(pendulum(), "offline-online"), {}),
        ("corrected", lambda: sk.Controller(pendulum(), feedback="corrected"), {}),
        ("secant", lambda: of_f(np.sin, form="secant"), {}),
        ("over 128 states", lambda: sk.Controller(sk.models.zeldovich(n=200).problem), {}),
        ("A is a compiled callback", compiled, {}),
        (r"f\(x\) cannot be recorded: at line", lambda: of_f(np.sort), {}),
        (
            "0 at the origin",
            lambda: of_f(lambda x: np.where(x == 0, 0, np.sin(x) ** 2 / (x + 0 * x))),
            {},
        ),
        (
            "trajectory.*from the firmware",
            lambda: sk.Controller(pendulum(), trajectory=lambda t: [np.i0(t), 0]),
            {},
        ),
        ("not an equilibrium", lambda: sk.Controller(pendulum(), setpoint=[0, 1]), {}),
        (
            r"cannot hold the number 1e\+60",
            lambda: sk.Controller(sk.Problem(1, 1, 1e60, 1)),
            {"precision": "float"},
        ),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(words, make, options, tmp_path):
    with np.errstate(all="ignore"):
        controller = make() if make else sk.Controller(pendulum())
    with pytest.raises(ValueError, match=words):
        controller.export_c(tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())


def test_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import sdrekit as sk\nlift = sk.Problem(1, 1, 1, 1)\nheld = sk.Controller(lift, limits=7)"
        "\nahead = sk.PredictiveController(lift, 5, 0.1)"
    )
    assert main(["export", "cart-pole", "--precision", "float", "--sample-time", "0.02"]) == 0
    assert "step it every 0.02" in (tmp_path / "cart_pole.h").read_text("utf-8")
    assert main(["export", "mine.py:lift", "--folder", "out", "--name", "crane"]) == 0
    assert main(["export", "mine.py:held"]) == main(["export", "mine.py:ahead", "--bounded"]) == 0
    assert "AHEAD_WORK_BOUND" in (tmp_path / "ahead.h").read_text("utf-8")
    assert "from -7 to 7" in (tmp_path / "held.h").read_text("utf-8")
    assert os.path.join("out", "crane.c") in capsys.readouterr().out
    assert main(["export", "mine.py:held", "--tol", "1e-3"]) == 1


@pytest.mark.parametrize("step", ["replace", "fsync"])
@pytest.mark.parametrize("failing_call", [1, 2])
@pytest.mark.parametrize("is_new", [False, True])
def test_both_files_are_replaced_or_neither(step, failing_call, is_new, tmp_path, monkeypatch):
    if not is_new:
        sk.Controller(sk.Problem(1, 1, 1, 1)).export_c(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    real, calls = getattr(os, step), []

    def unreliable(*arguments):
        calls.append(arguments)
        if len(calls) == failing_call:
            raise OSError("the disk is full")
        real(*arguments)

    monkeypatch.setattr(os, step, unreliable)
    with pytest.raises(OSError, match="disk is full"):
        sk.Controller(sk.Problem(np.eye(2), np.eye(2), 1, 1)).export_c(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
