"""Noise on the state, against the moments of linear stochastic equations."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sdrekit as sk
from support import assert_close, assert_same_run

LAG = sk.Problem(-1, 1, 1, 1)
PAIR = sk.Problem([[0, 1], [-1, -1]], [0, 1], 1, 1)
ROOT = math.sqrt(2) - 1


def proportional(x):
    return 0.5 * x


@pytest.mark.parametrize(
    "problem", [LAG, sk.Problem(-1, 1, 1, 1, stiff=-1), sk.Problem(-3, 3, 1, 1, mass=3)]
)
def test_cost_rate_is_that_of_the_theory(problem):
    run = sk.simulate(problem, 0, 4000, 0.01, diffusion=1)
    assert run.cost / 4000 == pytest.approx(ROOT, rel=0.06)


def test_cost_rate_of_a_slowly_sampled_plant_counts_the_noise_between_samples():
    h, problem = 0.4, LAG.sampled(0.4)
    controller = sk.Controller(problem)
    controller([1])
    k, s = controller.K.item(), np.linspace(0, h, 10_001)
    decay, added = np.exp(-s) - k * (1 - np.exp(-s)), (1 - np.exp(-2 * s)) / 2
    variance = added[-1] / (1 - decay[-1] ** 2)
    expected = np.mean(decay**2 * variance + added) + k**2 * variance
    run = sk.simulate(problem, 0, 20_000, h, diffusion=1)
    assert run.cost / 20_000 == pytest.approx(expected, rel=0.04)


def test_the_integral_is_itos():
    """Stratonovich's would make the mean 13 % larger."""
    problem = sk.Problem(-1, 1, 1, 1, native=True)
    runs = sk.simulate_many(problem, np.ones((4000, 1)), 1, 0.01, diffusion=proportional)
    ends = np.array([run.x[-1, 0] for run in runs]) * math.exp(math.sqrt(2))
    assert ends.mean() == pytest.approx(1, rel=0.03)
    assert np.log(ends).var() == pytest.approx(0.25, rel=0.1)


@pytest.mark.parametrize(
    ("given", "matrix"),
    [
        (0.5, 0.5 * np.eye(2)),
        ([1, 2], np.diag([1.0, 2])),
        ([[1], [2]], np.array([[1.0], [2]])),
        ([[1, 0, 1], [0, 2, 1]], np.array([[1.0, 0, 1], [0, 2, 1]])),
    ],
)
def test_a_map_gets_the_covariance_of_each_form(given, matrix):
    problem = sk.Problem(np.zeros((2, 2)), [0, 1], 1, 1, sample_time=0.1)
    run = sk.simulate(problem, [0, 0], 2000, 0.1, diffusion=given)
    assert_close(np.cov(run.x.T), matrix @ matrix.T, 0.04)
    same = sk.simulate(problem, [0, 0], 1, 0.1, diffusion=lambda x: given)
    assert_close(same.x, run.x[:11], 1e-14)


@pytest.mark.parametrize("native", [False, True])
def test_a_function_takes_the_time_and_parameters(native):
    problem = sk.Problem(-1, 1, 1, 1, parameters={"level": 1.0}, native=native)
    options = {"diffusion": lambda x, t, level: level * (t > 1), "parameters": {"level": 1e12}}
    run = sk.simulate(problem, 1e-9, 2, 0.1, **options)
    assert run.status == "ok"
    assert np.abs(run.x[:11]).max() <= 1e-9
    assert np.abs(run.x[12:]).max() > 1e10


def test_noise_that_grows_with_a_blow_up_does_not_excuse_it():
    with pytest.warns(RuntimeWarning, match="diverged"):
        run = sk.simulate(sk.Problem(2, 1, 1, 1), 1, 50, 0.01, limits=0.1, diffusion=proportional)
    assert abs(run.x[-1, 0]) < 1e10


def test_each_member_has_its_own_stream_on_any_executor():
    problem, starts = sk.Problem(-1, 1, 1, 1, native=True), np.ones((23, 1))
    options = {"diffusion": proportional, "seed": 7, "cold_start": "native"}
    runs = sk.simulate_many(problem, starts, 1, 0.1, workers=1, **options)
    assert len({run.cost for run in runs}) == 23
    assert_same_run(runs[0], sk.simulate(problem, 1, 1, 0.1, **options))
    assert sk.simulate(problem, 1, 1, 0.1, **options | {"seed": 8}).cost not in {
        r.cost for r in runs
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        others = [
            sk.simulate_many(problem, starts, 1, 0.1, workers=3, **options),
            sk.simulate_many(problem, starts[:9], 1, 0.1, pool, workers=2, **options),
            sk.simulate_many(LAG, starts, 1, 0.1, **options),
        ]
    for other in others:
        for run, twin in zip(runs, other, strict=False):
            assert_close(twin.x, run.x, 1e-14)


@pytest.mark.parametrize("method", ["low-rank", "matrix-free"])
def test_sparse_methods_see_the_same_noise(method):
    s = sk.models.zeldovich(n=30 if method == "low-rank" else 210)
    g = 0.1 * scipy.sparse.identity(len(s.x0))
    dense = sk.simulate(s.problem, s.x0, 0.1, s.dt, diffusion=0.1)
    assert_close(sk.simulate(s.problem, s.x0, 0.1, s.dt, method, diffusion=g).x, dense.x, 1e-6)


def test_another_plant_and_an_observer_get_the_noise():
    plain = sk.simulate(LAG, 1, 1, 0.01, diffusion=1)
    for plant in (LAG, lambda t, x, u: u - x):
        assert_close(sk.simulate(LAG, 1, 1, 0.01, diffusion=1, plant=plant).x, plain.x, 1e-12)
    run = sk.simulate(LAG, 1, 1, 0.01, diffusion=1, observer=sk.Observer(LAG, 1, 1, 1e-8, 1))
    assert_close(run.x, plain.x, 0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"diffusion": 1, "integrator": "adaptive"}, "diffusion is not available"),
        ({"diffusion": [1, 2, 3]}, "diffusion must be a number, a vector of length 2"),
        ({"diffusion": [[1, 2]]}, "matrix with 2 rows"),
        ({"diffusion": np.nan}, "diffusion must be finite"),
        ({"diffusion": lambda x: [np.nan, 1]}, r"diffusion\(x\)"),
        ({"diffusion": 1, "seed": -1}, "seed must not be negative"),
        ({"diffusion": 1, "seed": 0.5}, "seed must be an integer"),
    ],
)
def test_refusals(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        sk.simulate(PAIR, [1, 0], 1, 0.1, **options)


@pytest.mark.parametrize("name", ["disturbance", "reference", "plant", "parameters", "problem"])
def test_a_random_function_of_time_is_reported(name):
    rng = np.random.default_rng(0)

    def late(t):
        return 1e-9 * rng.normal() * (t > 0.5)

    problem = sk.Problem(lambda x, k: -1 + k, 1, 1, 1, parameters={"k": 0.0})
    options = {
        "disturbance": {"disturbance": late},
        "reference": {"reference": late},
        "plant": {"plant": lambda t, x, u: u - x + 1e8 * late(t)},
        "parameters": {"parameters": {"k": late}},
        "problem": {"problem": sk.Problem(lambda x, t: -1 + 1e8 * late(t), 1, 1, 1)},
    }[name]
    options = {"problem": problem, "t_final": 1, "dt": 0.1} | options
    with pytest.warns(RuntimeWarning, match=f"{name}.* two values .*diffusion="):
        sk.simulate(x0=1, **options)
    with pytest.warns(RuntimeWarning, match="two values") as caught:
        sk.simulate_many(x0s=[[1], [2]], **options)
    assert len(caught) == 1
