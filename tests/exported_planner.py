"""An exported predictive controller, as a program of its own, so that it can be sanitized."""

import os
import re
import subprocess

import numpy as np

from exported import SANITIZERS, STRICT, run_tool

CONVERGED, FEASIBLE, UNRESOLVED, BAD_INPUT, INFEASIBLE, NO_PLAN = range(6)
_LONGEST_REQUEST = 64

# Each call moves the struct to another address, and spoils what it leaves behind.
_DRIVER = r"""
#include <stdio.h>
#include <string.h>
#include "plant.h"
int main(void) {
  static plant_controller places[2];
  plant_real request[64], reply[2 + PLANT_INPUTS] = {0};
  plant_init(places);
  for (int k = 1; fread(request, sizeof request, 1, stdin) == 1; k = 1 - k) {
    plant_controller* c = places + k;
    *c = places[1 - k];
    memset(places + 1 - k, 255, sizeof *c);
    int status = -1;
    if (request[0] == 0) status = plant_step(c, request[1], request + 2, reply + 2);
    if (request[0] == 1) status = plant_set_target(c, request + 1, NULL);
    if (request[0] == 2) status = plant_set_parameters(c, request + 1);
#ifdef PLANT_WORK_BOUND
    if (request[0] == 3) status = plant_prepare(c, request[1], request + 2);
    reply[1] = c->work > PLANT_WORK_BOUND ? 2 : (plant_real)c->work / (plant_real)PLANT_WORK_BOUND;
#endif
    reply[0] = (plant_real)status;
    fwrite(reply, sizeof reply, 1, stdout);
    fwrite(c->plan, sizeof c->plan, 1, stdout);
    fflush(stdout);
  }
  return sizeof places != 2 * BYTES;
}
"""


class ExportedPlanner:
    """Use it in `with`. After a call, `work` is its share of the bound.

    The sanitizers make its build four times as long. SDREKIT_SANITIZE=1 gives them to every one.
    """

    def __init__(self, controller, folder, precision="float", is_sanitized=False, **options):
        header, source = controller.export_c(folder, "plant", precision, **options)
        text, self._real = header.read_text("utf-8"), np.dtype(precision[0])
        self._sizes = {k: int(v) for k, v in re.findall(r"#define PLANT_(\w+) (\d+)", text)}
        self.bytes = int(re.search(r"plant_controller of (\d+) bytes", text)[1])
        (folder / "main.c").write_text(_DRIVER)
        flags = *STRICT, "-Wconversion", "-Wshadow", f"-DBYTES={self.bytes}"
        if is_sanitized or os.environ.get("SDREKIT_SANITIZE"):
            flags += tuple(SANITIZERS)
        run_tool("cc", *flags, folder / "main.c", source, "-lm", "-o", folder / "main")
        self._process = subprocess.Popen(
            [folder / "main"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.statuses = []

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self._process.communicate()
        assert self._process.returncode == 0

    def _ask(self, *parts):
        request, m = np.hstack(parts), self._sizes["INPUTS"]
        request = np.pad(request, (0, _LONGEST_REQUEST - request.size))
        self._process.stdin.write(request.astype(self._real).tobytes())
        self._process.stdin.flush()
        shape = self._sizes["HORIZON"] + 1, self._sizes["FULL_ORDER"] + m
        reply = self._process.stdout.read((2 + m + shape[0] * shape[1]) * self._real.itemsize)
        reply = np.frombuffer(reply, self._real).astype(float)
        self.status, self.work, self.plan = int(reply[0]), reply[1], reply[2 + m :].reshape(shape)
        return reply[2 : 2 + m]

    def __call__(self, x, t):
        u = self._ask(0, t, x)
        self.statuses.append(self.status)
        return u

    def set_target(self, state):
        self._ask(1, state)

    def set_parameters(self, values):
        self._ask(2, values)

    def prepare(self, x, t=0.0):
        self._ask(3, t, x)
