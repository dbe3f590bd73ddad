"""CAREX, CTLEX, DAREX, DTLEX and the field cases, read in place."""

import json
import warnings

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from support import (
    abscissa,
    assert_close,
    assert_stabilising,
    data_path,
    discrete_residual,
    lyapunov_residual,
    riccati_residual,
)


def files(folder, count):
    paths = sorted(data_path(folder).glob("*.npz"))
    assert len(paths) == count
    return paths


@pytest.mark.parametrize("index", range(23))
def test_carex(index):
    path = files("carex", 23)[index]
    with np.load(path) as file:
        a, b, q, r = (file[name] for name in "ABQR")
    if path.name.startswith("2_5"):
        with pytest.warns(scipy.linalg.LinAlgWarning, match="imaginary axis"):
            p = sk.care(a, b, q, r).P
        assert riccati_residual(a, b, q, r, p) <= 1e-12
        assert abs(abscissa(a, b, r, p)) < 1e-6
    else:
        assert_stabilising(a, b, q, r, sk.care(a, b, q, r).P)


@pytest.mark.parametrize("index", range(8))
def test_ctlex(index):
    with np.load(files("ctlex", 8)[index]) as file:
        a, q, exact = file["A"].T, file["Q"], file.get("X")
    ours = sk.lyap(a, q)
    with warnings.catch_warnings(action="ignore"):
        theirs = scipy.linalg.solve_continuous_lyapunov(a, -q)
    assert lyapunov_residual(a, q, ours) <= 10 * lyapunov_residual(a, q, theirs)
    if exact is not None:
        assert np.linalg.norm(ours - exact) <= 10 * np.linalg.norm(theirs - exact)


@pytest.mark.parametrize("index", range(6))
def test_field_case(index):
    case = list(json.loads(data_path("field_cases.json").read_text("utf-8")).values())[index]
    matrices = [np.array(case[name]) for name in "ABQR" if name in case]
    solve = getattr(sk, case["kind"])
    if case["expect"] == "error":
        with pytest.raises(sk.SolverError) as caught:
            solve(*matrices)
        assert caught.value.reason != "no-convergence"
    else:
        p = solve(*matrices).P
        assert_stabilising(*matrices, p)
        assert_close(p, scipy.linalg.solve_continuous_are(*matrices), 1e-7)


@pytest.mark.parametrize("index", range(19))
def test_darex(index):
    with np.load(files("darex", 19)[index]) as file:
        a, b, q, r = (file[name] for name in "ABQR")
        s, exact = file.get("S", np.zeros_like(b)), file.get("X")
    solution = sk.dare(a, b, q, r, S=s)
    assert discrete_residual(a, b, q, r, s, solution.P) <= 1e-14
    assert np.abs(np.linalg.eigvals(a - b @ solution.K)).max() < 1
    if exact is not None:
        assert_close(solution.P, exact, 1e-10)


@pytest.mark.parametrize("index", range(8))
def test_dtlex(index):
    with np.load(files("dtlex", 8)[index]) as file:
        a, q, exact = file["A"].T, file["Q"], file.get("X")
    with warnings.catch_warnings(action="ignore"):
        reference = scipy.linalg.solve_discrete_lyapunov(a, q)
    both = sk.dlyap(a, q), reference
    ours, theirs = (
        np.linalg.norm(a @ x @ a.T - x + q if exact is None else x - exact) for x in both
    )
    assert ours <= theirs


@pytest.mark.parametrize("index", range(14))
def test_discrete_case(index):
    name, case = list(json.loads(data_path("discrete_cases.json").read_text("utf-8")).items())[
        index
    ]
    matrices = [np.array(case[key]) for key in "ABQRS" if key in case]
    solve = getattr(sk, case["kind"])
    if name == "singular_r_pole_on_circle":
        with pytest.warns(scipy.linalg.LinAlgWarning, match="unit circle"):
            assert np.abs(solve(*matrices).poles).max() == pytest.approx(1)
    elif case["expect"] == "error":
        with pytest.raises(sk.SolverError, match=r"eigenvalues? 1 "):
            solve(*matrices)
    elif case["kind"] == "dare":
        assert_close(solve(*matrices).K, case["K"], 1e-13)
    else:
        assert_close(solve(*matrices), case["X"], 1e-14)
