"""Peak memory of a Zeldovich run, in a new process. `getrusage` would count its parent's too."""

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
    sk.simulate(s.problem, s.x0, {t_final}, {t_final} / {steps}, **{options})
print(peak())
"""


def megabytes(case, n, steps, t_final=4, **options):
    """Before and after the run."""
    if sys.platform != "linux":
        return [math.nan, math.nan]
    script = _PEAK_MEMORY.format(case=case, n=n, steps=steps, t_final=t_final, options=options)
    output = subprocess.check_output([sys.executable, "-c", script])
    return [1.024e-3 * int(kibibytes) for kibibytes in output.split()]
