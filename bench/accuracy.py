"""Prints the accuracy of sdrekit, SciPy and python-control on the public benchmarks.

Usage: python bench/accuracy.py DATA_FOLDER
"""

import json
import sys
import warnings
from pathlib import Path

import control
import numpy as np
import scipy.linalg

import sdrekit as sk
from markdown_table import print_table

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support import abscissa, discrete_residual, lyapunov_residual, riccati_residual

RICCATI = {
    "sdrekit": lambda *matrices: sk.care(*matrices).P,
    "SciPy": scipy.linalg.solve_continuous_are,
    "python-control": lambda *matrices: control.care(*matrices, method="slycot")[0],
}
LYAPUNOV = {
    "sdrekit": sk.lyap,
    "SciPy": lambda a, q: scipy.linalg.solve_continuous_lyapunov(a, -q),
    "python-control": lambda a, q: control.lyap(a, q, method="slycot"),
}


def attempt(solve, matrices):
    """The solution or None, and a remark."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            solution = solve(*(matrix.copy() for matrix in matrices))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return None, f"error: {error.reason}" if isinstance(error, sk.SolverError) else "error"
    return solution, ", warns" * bool(caught)


def riccati_cell(solve, a, b, q, r):
    """The text, and whether the residual is at most 1e-12."""
    p, remark = attempt(solve, (a, b, q, r))
    if p is None:
        return remark, False
    residual = riccati_residual(a, b, q, r, p)
    return f"{residual:.0e}" + ", not stable" * bool(
        abscissa(a, b, r, p) >= 0
    ) + remark, residual <= 1e-12


def lyapunov_cell(solve, a, q, exact=None):
    x, remark = attempt(solve, (a, q))
    if x is None:
        return remark
    error = "" if exact is None else f" / {np.linalg.norm(x - exact) / np.linalg.norm(exact):.0e}"
    return f"{lyapunov_residual(a, q, x):.0e}{error}{remark}"


def carex_rows(folder):
    passed = np.zeros(len(RICCATI), int)
    for path in sorted(folder.glob("*.npz")):
        matrices = [np.load(path)[name] for name in "ABQR"]
        texts, good = zip(
            *(riccati_cell(solve, *matrices) for solve in RICCATI.values()), strict=True
        )
        passed += good
        yield [path.stem, str(len(matrices[0])), *texts]
    yield ["at or below 1e-12", "", *map(str, passed)]


def ctlex_rows(folder):
    for path in sorted(folder.glob("*.npz")):
        file = np.load(path)
        a, q, exact = file["A"].T, file["Q"], file.get("X")
        yield [
            path.stem,
            str(len(a)),
            *(lyapunov_cell(solve, a, q, exact) for solve in LYAPUNOV.values()),
        ]


def darex_rows(folder):
    """The count of stabilising solutions at a residual of 1e-14, and the worst residual."""
    solvers = {
        "sdrekit": lambda *matrices: sk.dare(*matrices).P,
        "SciPy": lambda a, b, q, r, s: scipy.linalg.solve_discrete_are(a, b, q, r, s=s),
    }
    for name, solve in solvers.items():
        residuals = []
        for file in map(np.load, sorted(folder.glob("*.npz"))):
            a, b, q, r = (file[key] for key in "ABQR")
            s = file.get("S", 0 * b)
            p = solve(a, b, q, r, s)
            gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + s.T)
            is_stable = np.abs(np.linalg.eigvals(a - b @ gain)).max() < 1
            residuals.append(discrete_residual(a, b, q, r, s, p) if is_stable else np.inf)
        yield [name, str(sum(r <= 1e-14 for r in residuals)), f"{max(residuals):.0e}"]


def field_rows(path):
    for name, case in json.loads(path.read_text()).items():
        matrices = [np.array(case[key]) for key in "ABQR" if key in case]
        if case["kind"] == "care":
            cells = [riccati_cell(solve, *matrices)[0] for solve in RICCATI.values()]
        else:
            cells = [lyapunov_cell(solve, *matrices) for solve in LYAPUNOV.values()]
        yield [name, case["expect"], *cells]


def main(folder=""):
    data = Path(folder)
    if not (data / "carex").is_dir():
        sys.exit(f"no benchmark data in {folder!r}; docs/accuracy.md describes the folder")
    print_table(["CAREX: residual", "n", *RICCATI], carex_rows(data / "carex"))
    print_table(["CTLEX: residual / error", "n", *LYAPUNOV], ctlex_rows(data / "ctlex"))
    print_table(["DAREX", "at or below 1e-14", "worst residual"], darex_rows(data / "darex"))
    print_table(["field case", "right ending", *RICCATI], field_rows(data / "field_cases.json"))


if __name__ == "__main__":
    main(*sys.argv[1:])
