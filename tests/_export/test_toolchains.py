"""An export as C++, on AVR and of a large robot, and its self-test."""

import ctypes
import importlib.metadata
import os
import shutil
import subprocess

import numpy as np
import pytest
import scipy.special

import sdrekit as sk
from exported import SANITIZERS, STRICT, Exported, run_tool
from sdrekit._export.unit import read
from support import assert_columns_close, pendulum
from tasks import TASKS

CC, CXX = os.environ.get("CC", "cc"), os.environ.get("CXX", "c++")
WARNINGS = [flag for flag in STRICT if flag.startswith("-W")]
RARE = (np.log1p, np.expm1, np.arcsinh, np.arctanh, scipy.special.erf, scipy.special.erfc)


def unusual(x, u):
    rare = sum(f(0.1 * x[0]) - f(0.0) for f in RARE) + np.arccosh(2 + x[0]) - np.arccosh(2)
    return [x[1], rare + np.sin(x[0]) - x[1] * abs(x[1]) + u[0] + u[0] ** 3]


def observed():
    problem = sk.Problem.from_function(unusual, np.diag([10, 1]), 1).sampled(0.02)
    observer = sk.Observer.from_function(problem, lambda x: x[0], 1, 1e-4, [0.2, 0], angles=[0])
    return sk.Controller(problem, angles=[0], output=[1, 0], integral=1, limits=3), observer


KINDS = {
    "observed and bounded": lambda: (*observed(), True, [0.25, 0]),
    "H∞": lambda: (sk.Controller(pendulum(), attenuation=([0, 1], 2)), None, False, [1, 0]),
    "predictive": lambda: (TASKS["weak pendulum"].controller(), None, False, [0.4, 0]),
}


def export(kind, folder, precision="float"):
    controller, observer, bounded, start = KINDS[kind]()
    return controller.export_c(folder, "plant", precision, observer, bounded, self_test=start)


@pytest.mark.parametrize("kind", KINDS)
def test_strict_build_as_cpp_passes_its_self_test_under_the_sanitizers(kind, tmp_path):
    _, source, test = export(kind, tmp_path)
    flags = "-x", "c++", "-std=c++20", "-pedantic", *WARNINGS, "-DPLANT_SELF_TEST_MAIN"
    run_tool(CXX, *flags, *SANITIZERS * (CXX == "c++"), source, test, "-o", tmp_path / "main")
    run_tool(tmp_path / "main")


@pytest.mark.parametrize("precision", ["double", "float"])
def test_the_self_test_fails_for_a_wrong_library(precision, tmp_path):
    _, source, test = export("observed and bounded", tmp_path, precision)
    (tmp_path / "wrong.h").write_text(
        "#include <math.h>\n#define sinf(x) (2 * sinf(x))\n#define sin(x) (2 * sin(x))\n"
    )
    codes = []
    for extra in ([], ["-include", tmp_path / "wrong.h"]):
        program = tmp_path / "main"
        run_tool(CC, *STRICT, *extra, "-DPLANT_SELF_TEST_MAIN", source, test, "-lm", "-o", program)
        codes.append(subprocess.run(program, check=False).returncode)
    assert codes[0] == 0 < codes[1]


@pytest.mark.parametrize(
    ("error", "start"),
    [(TypeError, True), (ValueError, [1, 2, 3]), (ValueError, [0, 0]), (ValueError, [2, 0])],
)
def test_a_self_test_needs_a_state(error, start, tmp_path):
    with pytest.raises(error, match="self_test must"):
        sk.Controller(pendulum(), limits=1).export_c(tmp_path, self_test=start)


def test_a_self_test_leaves_its_controller_alone(tmp_path):
    controller, observer = observed()
    controller(observer(0.3, 0))
    before = controller.stats, observer.stats, controller.K.tolist()
    controller.export_c(tmp_path, observer=observer, self_test=[0.1, 0])
    assert (controller.stats, observer.stats, controller.K.tolist()) == before


AVR_MAIN = """
#include <avr/io.h>
#include <avr/sleep.h>
#include "plant.h"
int plant_self_test(plant_controller* c);
int main(void) {
  static plant_controller c;
  UCSR0B = 1 << TXEN0;
  for (const char* text = plant_self_test(&c) ? "failed\\n\\n" : "passed\\n\\n"; *text; ++text) {
    while (!(UCSR0A & 1 << UDRE0)) continue;
    UDR0 = *text;
  }
  sleep_mode();
}
"""


@pytest.mark.skipif(not shutil.which("simavr"), reason="make test installs the tools for AVR")
def test_it_passes_its_self_test_on_avr(tmp_path):
    """There an int has 16 bits, and a double 32."""
    (tmp_path / "main.c").write_text(AVR_MAIN)
    flags = "-mmcu=atmega1284p", "-std=c99", "-Os", "-Wall", "-Wextra", "-Werror"
    command = "avr-gcc", *flags, tmp_path / "main.c", "-o", tmp_path / "main.elf"
    run_tool(*command, *export("observed and bounded", tmp_path)[1:], "-lm")
    simulator = "simavr", "-m", "atmega1284p", "-f", "16000000", tmp_path / "main.elf"
    done = subprocess.run(simulator, capture_output=True, timeout=120, check=True)
    assert b"passed" in done.stdout + done.stderr
    with pytest.raises(AssertionError, match="precision='float'"):
        run_tool(*command, *export("H∞", tmp_path, "double")[1:], "-lm")


def test_the_functions_that_avr_lacks_are_right(tmp_path):
    names = "log1p", "expm1", "asinh", "atanh", "erf", "erfc", "acosh"
    code = "#include <math.h>\n#define __AVR__\n#define REAL(x) ((real)(x))\n#define ABS fabsf\n"
    code += "#define SQRT sqrtf\ntypedef float real;\n" + read("avr.h")
    code += "".join(f"real call_{name}(real x) {{ return {name}f(x); }}\n" for name in names)
    (tmp_path / "avr.c").write_text(code, "utf-8")
    run_tool(CC, "-shared", "-fPIC", tmp_path / "avr.c", "-lm", "-o", tmp_path / "avr.so")
    library, sizes = ctypes.CDLL(str(tmp_path / "avr.so")), np.geomspace(1e-9, 8, 200)
    for name, exact in zip(names, (*RARE, np.arccosh), strict=True):
        own = ctypes.CFUNCTYPE(ctypes.c_float, ctypes.c_float)((f"call_{name}", library))
        points = np.r_[-sizes, 0, sizes].astype("f").astype(float)
        with np.errstate(all="ignore"):
            assert [own(x) for x in points] == pytest.approx(exact(points), 1e-5, 0, nan_ok=True)


def test_a_panda_is_small_and_gives_pythons_inputs(tmp_path):
    pytest.importorskip("pinocchio")  # it comes with the robots' files
    urdf = next(f for f in importlib.metadata.files("example-robot-data") if f.name == "panda.urdf")
    robot, home = sk.read_urdf(urdf.locate(), armature=0.1), [0, -0.6, 0, -2.2, 0, 1.6, 0.8, 0.02]
    problem = robot.problem(np.diag([400.0] * 8 + [4.0] * 8), 0.01)
    controller = sk.Controller(problem, setpoint=home + [0] * 8)
    run = sk.simulate(controller, np.r_[np.multiply(home, 0.6), np.zeros(8)], 0.1, 0.002)
    statuses, inputs = Exported(controller, tmp_path, "float").follow(run)
    assert (tmp_path / "float" / "plant.c").stat().st_size < 300_000
    assert not statuses.any()
    assert_columns_close(inputs, run.u, 2e-3)
