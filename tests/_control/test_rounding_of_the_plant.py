"""A status is a claim about the true loop, so it allows for the rounding error of A and B."""

import mpmath
import numpy as np
import pytest

import sdrekit as sk
from exported import CERTIFIED, NO_GAIN, OK, Exported
from support import Units, assert_close, held, scipy_discrete_gain


def oscillator(growth, half_periods):
    """It turns by so many half periods in a time of 1."""
    return np.array([[0, 1], [-((half_periods * np.pi) ** 2) - growth**2, 2 * growth]])


def true_radius(a, b, gain):
    with mpmath.workdps(50):
        flow = mpmath.expm(mpmath.matrix(np.block([[a, b], [np.zeros((1, 3))]]).tolist()))
        loop = flow[:2, :2] - flow[:2, 2] * mpmath.matrix(gain.tolist())
        return max(abs(pole) for pole in mpmath.eig(loop)[0])


B = np.array([[0.0], [1.0]])


@pytest.mark.parametrize("method", ["newton-kleinman", "direct"])
@pytest.mark.parametrize("half_periods", [1, 2, 3, 8])
@pytest.mark.parametrize("growth", [0, 0.01, 0.3])
def test_mode_sampled_at_its_half_period_has_no_gain(growth, half_periods, method):
    units = Units(2, 1, seed=half_periods)
    problem = units.problem([oscillator(growth, half_periods), B, np.eye(2), np.eye(1)])
    controller = sk.Controller(problem.sampled(1), method)
    for _ in range(2):
        with pytest.raises(sk.SolverError):
            controller([1, 0])


def test_the_error_names_the_half_period():
    with pytest.raises(sk.SolverError, match=r"rounding error.*half period") as caught:
        sk.Controller(sk.Problem(oscillator(0.3, 1), B, 1, 1).sampled(1))([1, 0])
    assert caught.value.reason == "round-off"


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
def test_every_gain_on_the_way_to_a_half_period_stabilises():
    def a(x, detuning):
        return oscillator(0.3, 1 + detuning)

    controller = sk.Controller(sk.Problem(a, B, 1, 1, parameters={"detuning": 0}).sampled(1))
    statuses = []
    for detuning in [*10.0 ** -np.arange(1, 17), 0]:
        controller.set_parameters(detuning=detuning)
        try:
            controller([1, 0])
        except sk.SolverError:
            statuses.append("failed")
        else:
            statuses.append(controller.status)
            assert true_radius(a(0, detuning), B, controller.K) < 1
    assert statuses[:7] == ["ok"] * 7
    assert "ok" not in statuses[11:]


def test_stable_mode_may_be_sampled_at_its_half_period(tmp_path):
    a = oscillator(-0.3, 1)
    controller = sk.Controller(sk.Problem(a, B, 1, 1).sampled(1))
    expected = -scipy_discrete_gain(*held(a, B, np.eye(2), np.eye(1), 1))[1] @ [1, 1]
    assert_close(controller([1, 1]), expected, 1e-7)
    assert controller.status == "ok"
    assert Exported(controller, tmp_path, "float")([1, 1])[0] == OK


def test_observer_of_a_mode_sampled_at_its_half_period():
    problem = sk.Problem([[0.1, np.pi], [-np.pi, 0.1]], B, 1, 1).sampled(1)
    with pytest.raises(sk.SolverError, match="no output sees"):
        sk.Observer(problem, [1, 0], 1, 1, [0, 0])(0, 0)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("half_periods", [1, 2, 3])
def test_exported_c_claims_no_certificate_there(tmp_path, precision, half_periods):
    controller = sk.Controller(sk.Problem(oscillator(0.3, half_periods), B, 1, 1).sampled(1))
    exported = Exported(controller, tmp_path, precision)
    for _ in range(2):
        assert exported([1, 0]) == (NO_GAIN, 0)


VANISHING = {
    # The only path from the input to the unstable x[0] is the mean of a cosine over a half turn.
    "A": lambda native: sk.Problem.from_dynamics(
        lambda x: [x[0] + np.sin(x[1]), -x[1]], B, 1, 1, native=native
    ),
    "B": lambda native: sk.Problem(
        np.diag([1, -1]), lambda x: [np.sin(x[1] + 0.3) + np.sin(0.3), 0], 1, 1, m=1, native=native
    ),
}


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("part", VANISHING)
def test_entry_that_is_round_off_carries_no_certificate(part, native):
    controller = sk.Controller(VANISHING[part](native))
    for _ in range(2):
        controller([1, 3])
        assert controller.status == "ok"
        with pytest.raises(sk.SolverError):
            controller([1, np.pi])


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("part", VANISHING)
def test_nor_does_it_in_c(tmp_path, part, precision):
    exported = Exported(sk.Controller(VANISHING[part](True)), tmp_path, precision)
    assert exported([1, 2])[0] == OK
    gain = exported.gain
    assert exported([1, np.pi])[0] > CERTIFIED
    assert np.array_equal(exported.gain, gain)
    assert exported([1, 2.1])[0] == OK


def test_state_on_a_jump_of_b_is_no_rounding_error():
    controller = sk.Controller(sk.Problem(1, lambda x: np.where(x >= 1, 1, -1), 1, 1))
    assert controller(1) == pytest.approx(-1 - np.sqrt(2))
    assert controller.status == "ok"


@pytest.mark.parametrize("attenuation", [None, (np.ones(8), 1e9)])
def test_evidence_from_the_poles_is_no_proof(attenuation):
    """Eight unstable modes share one input, so no Lyapunov matrix can be checked."""
    a, b = np.diag(np.arange(1.0, 9)), np.ones((8, 1))
    problem = sk.Problem(
        lambda x, reach: a, lambda x, reach: reach * b, 1, 1, n=8, m=1, parameters={"reach": 1}
    )
    controller = sk.Controller(problem, tol=1e-5, on_failure="hold", attenuation=attenuation)
    controller(np.ones(8))
    assert controller.status == "checked"
    assert np.linalg.eigvals(a - b @ controller.K).real.max() < 0
    controller.set_parameters(reach=0)
    controller(np.ones(8))
    assert controller.status == "held"


@pytest.mark.parametrize("cause", ["t", "phase"])
def test_entry_that_vanishes_with_the_time_or_a_parameter(cause):
    def b(x, t, phase):
        return [np.sin(t + phase)]

    controller = sk.Controller(sk.Problem(1, b, 1, 1, n=1, m=1, parameters={"phase": 0}))
    controller(1, 1.0)
    controller.set_parameters(phase=np.pi if cause == "phase" else 0)
    with pytest.raises(sk.SolverError):
        controller(1, np.pi if cause == "t" else 0)
