"""Peak memory of a Zeldovich run, in a new process."""

import math
import subprocess
import sys

_PEAK_MEMORY = """
import sdrekit as sk, threadpoolctl
def peak():
    return next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(peak())
with threadpoolctl.threadpool_limits(1):
    s = sk.models.zeldovich({case}, 1, {n})
    sk.simulate(s.problem, s.x0, 4, 4 / {steps})
print(peak())
"""


def megabytes(**sizes):
    """Before and after the run."""
    if sys.platform != "linux":
        return [math.nan, math.nan]
    output = subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY.format(**sizes)])
    return [1.024e-3 * int(kibibytes) for kibibytes in output.split()]
