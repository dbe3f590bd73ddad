"""Compiles an exported controller and calls it, for the tests and the benchmark."""

import ctypes
import itertools
import re
import shutil
import subprocess

import numpy as np

from support import skip_outside_ci

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wvla"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
OK, CERTIFIED, HELD, BAD_INPUT, NO_GAIN, UNSETTLED, MISSING_READING, OBSERVER_FAILED = range(8)
_NUMBERS = itertools.count()


def run_tool(*command):
    if isinstance(command[0], str) and shutil.which(command[0]) is None:
        skip_outside_ci(f"{command[0]} is not installed")
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Exported:
    """Its struct has the size that the header states."""

    def __init__(self, controller, folder, precision="double", flags=(), **options):
        header, source = controller.export_c(folder / precision, "plant", precision, **options)
        # A library that is loaded already would be reused by its path.
        self.header, library = header.read_text("utf-8"), source.with_name(f"{next(_NUMBERS)}.so")
        run_tool("cc", *STRICT, *flags, "-shared", "-fPIC", source, "-o", library, "-lm")
        self._library = ctypes.CDLL(str(library))
        self._real = ctypes.c_float if precision == "float" else ctypes.c_double
        self.sizes = {k: int(v) for k, v in re.findall(r"#define PLANT_(\w+) (\d+)", self.header)}
        self.n, self.m, self.integrators = map(self.sizes.get, ("STATES", "INPUTS", "INTEGRATORS"))
        size = int(re.search(r"plant_controller of (\d+) bytes", self.header)[1])
        self._state = np.full(size, 255, np.uint8)
        self.reset()

    def _call(self, name, *arguments):
        passed = [a.ctypes if isinstance(a, np.ndarray) else a for a in (self._state, *arguments)]
        return getattr(self._library, f"plant_{name}")(*passed)

    def _vector(self, values):
        return None if values is None else np.array(values, self._real)

    def reset(self):
        self._call("init")

    def __call__(self, x, t=0.0):
        """The status and u."""
        u = self._vector(np.full(self.m, np.nan))
        return self._call("step", self._real(t), self._vector(x), u), u.astype(float)

    def follow(self, run):
        statuses, inputs = zip(*map(self, run.x, run.t), strict=True)
        return np.array(statuses), np.array(inputs)

    @property
    def gain(self):
        order = self.n + self.integrators
        return self._state.view(self._real)[: self.m * order].reshape(self.m, order).astype(float)

    @property
    def work(self):
        """It follows the gain, the target, its input, the integrators and the parameters."""
        before = self.gain.size + self.n + self.m + self.integrators + self.sizes["PARAMETERS"] + 2
        return int(self._state[before * ctypes.sizeof(self._real) :][:4].view(np.int32)[0])

    @property
    def estimate(self):
        x = self._vector(np.full(self.n, np.nan))
        assert self._call("get_estimate", x) == OK
        return x.astype(float)

    def set_estimate(self, x):
        return self._call("set_estimate", self._vector(x))

    def prepare(self, x, t=0.0):
        return self._call("prepare", self._real(t), self._vector(x))

    def set_parameters(self, values):
        return self._call("set_parameters", self._vector(values))

    def set_target(self, state, held=None):
        return self._call("set_target", self._vector(state), self._vector(held))
