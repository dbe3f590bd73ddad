"""The core's treatment of subnormal numbers stays its own."""

import os
import subprocess
import sys

import pytest

# A fork ends OpenBLAS's threads. The next large product starts them anew, in its caller's mode.
SCRIPT = """
import os
import numpy as np
import scipy.linalg.blas
import sdrekit as sk

n = 200
a = np.random.default_rng(0).normal(size=(n, n)) / n - np.eye(n)
tiny = np.full((400, 400), 1e-160)
problem = sk.Problem(lambda x: a * (1 + x[0]), np.ones(n), 1, 1)
controller = sk.Controller(problem, cold_start="native")
for k in range(3):
    if os.fork() == 0:
        os._exit(0)
    os.wait()
    controller(np.full(n, 0.3 * k))
    print(np.count_nonzero(scipy.linalg.blas.dgemm(1.0, tiny, tiny) == 0))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_blas_threads_keep_subnormal_numbers_after_a_fork():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        command,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=True,
    )
    assert done.stdout.split() == ["0"] * 3
