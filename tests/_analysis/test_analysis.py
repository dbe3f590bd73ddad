"""The HJB residual, the error bound and the offline–online criterion."""

import math

import numpy as np
import pytest
import scipy.linalg

import sdrekit as sk
from meshes import Rod
from support import assert_close, random_care, random_plant, scipy_gain, spring, spring_a


def slopes_by_differences(function, x, step=1e-5):
    return np.array([function(x + e) - function(x - e) for e in step * np.eye(len(x))]) / (2 * step)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (7, 3)])
def test_adjoint_and_sensitivities_agree_with_differences_of_scipy(n, m):
    functions, x = random_plant(n, m), np.cos(np.arange(n) + 1.0)
    a, b, q, r = (f(x) for f in functions)
    terms = sk.hjb_residual(sk.Problem(*functions), x, dP=True)

    def solution(z):
        return scipy_gain(*(f(z) for f in functions))[0]

    assert terms.value == pytest.approx(x @ solution(x) @ x, rel=1e-10)
    assert_close(terms.dP, slopes_by_differences(solution, x), 1e-6)
    assert_close(terms.phi, terms.dP @ x @ x, 1e-9)
    g = terms.gradient
    assert_close(g, slopes_by_differences(lambda z: z @ solution(z) @ z, x), 1e-6)
    hamiltonian = g @ a @ x - 0.25 * g @ b @ np.linalg.solve(r, b.T @ g) + x @ q @ x
    assert terms.residual == pytest.approx(hamiltonian, rel=1e-8)
    corrected = sk.Controller(sk.Problem(*functions), feedback="corrected")(x)
    assert_close(corrected, -0.5 * np.linalg.solve(r, b.T @ g), 1e-6)


def test_given_native_and_numerical_derivatives_agree():
    calls = []

    def derivative(x):
        calls.append(x)
        return [[[0, 0], [2 * x[0], 0]], np.zeros((2, 2))]

    forms = [
        {"A": sk.MatrixSum([[0, 1], [0, 0]], [({0: 2}, [[0, 0], [1, 0]])])},
        {"A": spring_a, "derivatives": {"A": derivative}},
        {"A": lambda x: [[0, 1], [math.exp(2 * math.log(x[0])), 0]]},  # rejects complex input
    ]
    native, given, numerical = (
        sk.hjb_residual(sk.Problem(B=[0, 1], Q=1, R=1, **form), [0.8, 0.3], dP=True)
        for form in forms
    )
    assert calls
    for other, tolerance in ((given, 1e-13), (numerical, 1e-8)):
        assert_close(other.phi, native.phi, tolerance)
        assert_close(other.dP, native.dP, tolerance)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e4])
def test_numerical_derivatives_follow_the_scale_of_the_function(scale):
    coefficients, x = (lambda x: np.sin(x / scale), 1, 1, 1), [0.7 * scale]
    exact = sk.Problem(*coefficients, derivatives={"A": lambda x: np.cos(x / scale) / scale})
    assert_close(
        sk.hjb_residual(sk.Problem(*coefficients), x).phi, sk.hjb_residual(exact, x).phi, 1e-8
    )


def test_derivative_of_the_wrong_shape():
    problem = sk.Problem(spring_a, [0, 1], 1, 1, derivatives={"A": spring_a})
    with pytest.raises(ValueError, match=r"derivative of A\(x\) must have shape \(2, 2, 2\)"):
        sk.hjb_residual(problem, [1, 0])


def test_residual_vanishes_where_the_sdre_is_optimal():
    for x in np.random.default_rng(0).uniform(-1.3, 1.3, size=(10, 2)):
        assert sk.hjb_residual(sk.Problem(*random_care(2, 1)), x).residual == 0
        terms = sk.hjb_residual(sk.models.van_der_pol(form=1).problem, x)
        assert terms.residual == pytest.approx(0, abs=1e-10)
        assert terms.value == pytest.approx(x @ x)


def test_state_with_no_solution():
    problem = sk.Problem(np.eye(2), lambda x: np.diag(x), 1, 1)
    calls = [sk.hjb_residual, sk.optimal_form, sk.stability_criterion]
    for call in [*calls, lambda problem, x: sk.error_bound(problem, x, 1)]:
        with pytest.raises(sk.SolverError, match="not stabilisable"):
            call(problem, [1, 0])


@pytest.mark.parametrize("problem", [spring(), sk.Problem(*random_plant(2, 2))])
def test_cost_is_the_value_plus_the_residual_integral(problem):
    bound = sk.error_bound(problem, [0.8, -0.3], 30)
    assert abs(bound.residual_integral) > 1e-5
    assert bound.cost == pytest.approx(bound.value + bound.residual_integral, rel=1e-6)
    run = sk.simulate(problem, [0.8, -0.3], 30, 1, integrator="adaptive", feedback="corrected")
    assert run.cost == pytest.approx(bound.cost, rel=1e-6)


def test_van_der_pol_error_stays_within_the_bound():
    s = sk.models.van_der_pol(form=2)
    bound = sk.error_bound(s.problem, s.x0, 60)
    x = bound.run.x
    error = np.abs(np.sum(x**2, axis=1) - sk.sample_values(s.problem, x).value)
    assert np.all(error <= bound.bound_over_time + 1e-12)
    assert np.all(np.diff(bound.bound_over_time) <= 1e-12)
    assert bound.bound_over_time[0] == bound.bound


def test_short_horizon_warns():
    s = sk.models.van_der_pol(form=2)
    with pytest.warns(RuntimeWarning, match="too short"):
        sk.error_bound(s.problem, s.x0, 3)


def test_residual_norm_approaches_the_maximum_on_a_grid():
    grid = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 40)] * 2), (2, -1)).T
    ratios = np.abs(sk.sample_values(spring(), grid).residual) / np.linalg.norm(grid, axis=1)
    assert sk.residual_norm(spring(), -1, [1, 1]) == pytest.approx(ratios.max(), rel=0.02)
    with pytest.raises(ValueError, match="lower < upper"):
        sk.residual_norm(spring(), 1, -1)


def test_papers_criterion_passes_an_unstable_loop_and_the_sufficient_one_does_not():
    problem = sk.Problem(lambda x: [[-1, 100], [0.5 * x[0], -2]], [0, 0], 1, 1)
    result = sk.stability_criterion(problem, [1, 0])
    assert (result.paper, result.certified, result.hurwitz) == (True, False, False)
    assert result.abscissa == pytest.approx(5.59, abs=0.005)


def test_criterion_describes_the_offline_online_controller():
    a0, b, q, r = random_care(3, 2)
    problem = sk.Problem(lambda x: a0 + np.outer(x, [1, -2, 1]), b, q, r)
    controller, verdicts = sk.Controller(problem, "offline-online"), set()
    for x in np.geomspace(1e-5, 30, 40)[:, None] * np.random.default_rng(0).normal(size=(40, 3)):
        result = sk.stability_criterion(problem, x)
        controller(x)
        poles = scipy.linalg.eigvals(problem.A(x) - b @ controller.K)
        assert result.abscissa == pytest.approx(poles.real.max(), abs=1e-5)
        assert result.certified <= min(result.paper, result.hurwitz)
        verdicts.add((result.certified, result.hurwitz))
    assert verdicts == {(True, True), (False, True), (False, False)}


@pytest.mark.parametrize("method", ["direct", "newton-kleinman", "low-rank", "matrix-free"])
@pytest.mark.parametrize("seed", [None, 0])
def test_samples_by_each_method_are_scipys(method, seed):
    rod = Rod(seed=seed)
    states = np.outer([1, -0.5, 2], rod.start)
    samples = sk.sample_values(rod.problem(), rod.d * states, method=method)
    for k, y in enumerate(states):
        p, gain = scipy_gain(rod.A(y), rod.B, rod.C.T @ rod.C, 0.1 * np.eye(2))
        assert samples.value[k] == pytest.approx(y @ p @ y, rel=1e-6)
        assert_close(samples.u[k], -gain @ y, 1e-6)
        if method != "matrix-free":
            assert_close(samples.K[k] * rod.d, gain, 1e-6)
    assert (samples.K is None) == (method == "matrix-free")
    assert (samples.gradient is None) == (method in ("low-rank", "matrix-free"))


def test_samples_of_a_large_plant():
    s = sk.models.zeldovich_2d(side=21)
    samples = sk.sample_values(s.problem, [s.x0, 0 * s.x0], method="auto", tol=1e-6)
    assert (samples.method, samples.K.shape, samples.value[1]) == ("low-rank", (2, 1, 441), 0)
    with pytest.raises(ValueError, match="corrected' is not available with method 'low-rank'"):
        sk.sample_values(s.problem, [s.x0], method="low-rank", feedback="corrected")
    with pytest.warns(RuntimeWarning, match="1 of 2 states failed"):
        samples = sk.sample_values(sk.Problem(1, np.sin, 1, 1), [[0], [1]], method="low-rank")
    assert np.isnan(samples.K[:, 0, 0]).tolist() == [True, False]
