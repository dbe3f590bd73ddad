"""Ordinary input gives the result of clean input, and bad input an error that names it."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sdrekit as sk
from support import assert_close, assert_stabilising, spring

A = np.array([[1.0, 2.0, 0.0], [0.0, 1.0, 3.0], [1.0, 0.0, 2.0]])
B = np.array([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]])
Q = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 1.0]])
R = np.array([[2.0, 1.0], [1.0, 2.0]])
X0 = np.array([[1.0], [0.0], [2.0]])


def through_matlab(matrix):
    file = io.BytesIO()
    scipy.io.savemat(file, {"m": matrix.astype(np.uint8)})
    file.seek(0)
    return scipy.io.loadmat(file)["m"]


def read_only(matrix):
    return np.broadcast_to(matrix, matrix.shape)


def unaligned(matrix):
    return np.frombuffer(b"\0" + matrix.tobytes(), offset=1).reshape(matrix.shape)


FORMS = {
    "lists": np.ndarray.tolist,
    "tuples": lambda m: tuple(map(tuple, m.tolist())),
    "integers": lambda m: m.astype(int),
    "float32": lambda m: m.astype(np.float32),
    "big-endian": lambda m: m.astype(">f8"),
    "objects": lambda m: m.astype(object),
    "matrix": lambda m: m.view(np.matrix),
    "csr_matrix": scipy.sparse.csr_matrix,
    "coo_array": scipy.sparse.coo_array,
    "loadmat": through_matlab,
    "fortran": np.asfortranarray,
    "strided": lambda m: np.kron(m, np.ones((2, 3)))[::2, ::3],
    "reversed": lambda m: m[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
}


def everything(form):
    """A number or an array from each public function."""
    a, b, q, r, x0, one = map(form, (A, B, Q, R, X0, np.ones((1, 1))))
    problem = sk.Problem(a, b, q, r)
    functions = sk.Problem(lambda x: a, lambda x: b, lambda x: q, lambda x: r)
    return [
        sk.care(a, b, q, r).P,
        sk.care(a, b, q, r, S=form(np.eye(3, 2)), E=q, guess=q).P,
        sk.lyap(a, q),
        sk.Controller(problem)(x0),
        sk.Controller(functions)(x0),
        sk.Controller(problem, limits=one)(x0),
        sk.simulate(problem, x0, one, 0.05).x,
        sk.simulate(sk.Problem(a, b, q, r, stiff=a), x0, one, 0.05, disturbance=x0).x,
        sk.simulate_many(functions, form(A), one, 0.05)[2].x,
        sk.sample_values(problem, form(A)).gradient,
        sk.hjb_residual(functions, x0).gradient,
        sk.error_bound(problem, x0, form(np.array([[9.0]]))).cost,
        sk.optimal_form(problem, x0, form(np.array([[0.0, 0.0, 1.0]]))).alpha,
        sk.stability_criterion(problem, x0).abscissa,
        sk.MatrixSum(a, [({0: 1}, q)])(x0),
        sk.Problem.from_reaction_diffusion(a, [one, x0], b, q, r).A(x0),
        sk.Problem.from_dynamics(lambda x: A @ x, b, q, r, jacobian=lambda x: a).A(x0),
        problem.check(x0).checked,
    ]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_clean_result(name):
    for result, clean in zip(everything(FORMS[name]), everything(np.array), strict=True):
        np.testing.assert_array_equal(result, clean)


@pytest.mark.parametrize(
    "scalar", [3, 3.0, np.float32(3), [3], [[3]], np.full((1, 1), 3, np.uint8)]
)
def test_scalar_weights_are_multiples_of_the_identity(scalar):
    clean = sk.care(A, B, 3 * np.eye(3), 3 * np.eye(2))
    np.testing.assert_array_equal(sk.care(A, B, scalar, scalar).P, clean.P)
    np.testing.assert_array_equal(sk.lyap(A, scalar), sk.lyap(A, 3 * np.eye(3)))
    for coefficients in (
        (A, B, scalar, scalar),
        (lambda x: A, lambda x: B, scalar, lambda x: scalar),
    ):
        assert_close(sk.Controller(sk.Problem(*coefficients))(X0), -clean.K @ X0[:, 0], 1e-7)


def test_one_axis_b_is_a_column_or_the_row_of_a_scalar_plant():
    np.testing.assert_array_equal(sk.care(A, B[:, 0], Q, 1).K, sk.care(A, B[:, :1], Q, 1).K)
    assert_close(sk.care(0, [3, 4], 1, 1).K, [[0.6], [0.8]], 1e-14)
    assert_close(sk.Controller(sk.Problem(0, [3, 4], 1, 1))(1), [-0.6, -0.8], 1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_round_off_asymmetry_is_removed(dtype):
    q, r = Q.astype(dtype), R.astype(dtype)
    q[0, 1] += 4 * np.finfo(dtype).eps
    r[0, 1] += 4 * np.finfo(dtype).eps
    assert_close(sk.care(A, B, q, r).P, sk.care(A, B, Q, R).P, 1e-6)
    assert_close(
        sk.Controller(sk.Problem(A, B, lambda x: q, r))(X0), -sk.care(A, B, Q, R).K @ X0[:, 0], 1e-6
    )


def test_gram_weight_with_an_eigenvalue_just_below_zero():
    c = np.array([[1.0, 0.3, -0.7]])
    q = c.T @ c - 2e-16 * np.eye(3)
    assert np.linalg.eigvalsh(q)[0] < 0
    assert_stabilising(A, B, q, R, sk.care(A, B, q, R).P)


def spoilt(matrix, value):
    changed = matrix.astype(type(value))
    changed[0, 1] = value
    return changed


BAD = {
    "finite, got NaN": lambda m: spoilt(m, np.nan),
    "finite, got infinity": lambda m: spoilt(m, -np.inf),
    "real, got complex": lambda m: spoilt(m, 1j),
    "empty": lambda m: m[:0, :0],
    r"got shape \(4, 5\)": lambda m: np.ones((4, 5)),
    "rectangular": lambda m: [[1, 2], [3]],
    "real numbers, got str": lambda m: "matrix",
    "real numbers, got NoneType": lambda m: None,
    "masked": lambda m: np.ma.masked_equal(m, m[0, 0]),
}


@pytest.mark.parametrize("words", BAD)
@pytest.mark.parametrize("name", "ABQR")
@pytest.mark.parametrize("function", [sk.care, sk.Problem])
def test_bad_matrix_is_named(function, name, words):
    arguments = {"A": A, "B": B, "Q": Q, "R": R}
    arguments[name] = BAD[words](arguments[name])
    with pytest.raises((ValueError, TypeError), match=f"^{name} must .*{words}"):
        function(**arguments)


@pytest.mark.parametrize("words", BAD)
@pytest.mark.parametrize("name", "AQ")
def test_bad_lyapunov_matrix_is_named(name, words):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must .*{words}"):
        sk.lyap(**{"A": A, "Q": Q, name: BAD[words](Q)})


@pytest.mark.parametrize("name", ["S", "E", "guess"])
def test_bad_keyword_matrix_is_named(name):
    with pytest.raises(ValueError, match=rf"^{name} must .*got shape \(2, 2\)"):
        sk.care(A, B, Q, R, **{name: R})


@pytest.mark.parametrize("function", [sk.care, sk.Problem])
def test_real_asymmetry_is_refused_even_beside_a_large_entry(function):
    with pytest.raises(ValueError, match=r"Q must be symmetric, got Q\[0, 1\] = 1.1"):
        function(A, B, spoilt(Q, 1.1) + np.diag([0, 0, 1e9]), R)
    with pytest.raises(ValueError, match="R must be symmetric"):
        function(A, B, Q, spoilt(R, 0.0))


def test_work_too_large_for_memory_is_refused_with_its_size():
    huge, view = scipy.sparse.eye(10**6), np.broadcast_to(1.0, (10**6, 10**6))
    calls = [
        lambda: sk.care(huge, np.ones(10**6), 1, 1),
        lambda: sk.care(view, np.ones(10**6), 1, 1),
        lambda: sk.lyap(huge, huge),
        lambda: sk.Problem(view, np.ones(10**6), 1, 1),
        lambda: sk.Controller(sk.Problem(huge, np.ones(10**6), 1, 1)),
        lambda: sk.models.zeldovich(n=10**10),
        lambda: sk.simulate(spring(), [1, 0], 1e6, 1e-9),
        lambda: sk.simulate_many(spring(), np.ones((10**5, 2)), 1e4, 1e-3),
    ]
    for call in calls:
        with pytest.raises(MemoryError, match=r"would need about [\d,.]+ GB"):
            call()
