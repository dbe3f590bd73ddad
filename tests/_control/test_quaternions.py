"""Attitudes that are unit quaternions."""

import numpy as np
import pytest

import sdrekit as sk
from exported import OK, Exported
from support import assert_close, scipy_gain

INERTIA = np.array([3.0, 4.0, 5.0])
LEVEL = np.array([1.0, 0, 0, 0])


def times(a, b):
    vector = a[0] * b[1:] + b[0] * a[1:] + np.cross(a[1:], b[1:])
    return np.concatenate([[a[0] * b[0] - a[1:] @ b[1:]], vector])


def spacecraft(x, torque):
    q, spin = x[:4], x[4:]
    turn = 0.5 * times(q, np.concatenate([[0], spin]))
    return np.concatenate([turn, (torque - np.cross(spin, INERTIA * spin)) / INERTIA])


def quadrotor(x, u):
    w, a, b, c = x[3:7]
    up = np.array([2 * (a * c + w * b), 2 * (b * c - w * a), 1 - 2 * (a * a + b * b)])
    attitude = spacecraft(np.concatenate([x[3:7], x[10:]]), 100 * u[1:])
    return np.concatenate([x[7:10], attitude[:4], u[0] * up - [0, 0, 9.81], attitude[4:]])


def problem_of(f=spacecraft, **options):
    return sk.Problem.from_function(f, np.eye(7), np.eye(3), quaternions=[0], **options)


def attitudes(count, seed=0):
    q = np.random.default_rng(seed).normal(size=(count, 4))
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def at_rest(q):
    return np.concatenate([q, np.zeros(3)])


def distance(x, q):
    return np.arccos(np.minimum(np.abs(x[..., :4] @ q), 1))


@pytest.fixture(scope="module")
def craft():
    return problem_of(native=True)


def test_near_the_target_it_is_the_lqr_of_the_reduced_model(craft):
    a, b = 0.5 * np.eye(6, k=3), np.vstack([np.zeros((3, 3)), np.diag(1 / INERTIA)])
    error, goal = 1e-6 * np.arange(1, 7), attitudes(1)[0]
    x = np.concatenate([times(goal, np.append(1, error[:3])), error[3:]])
    expected = -scipy_gain(a, b, np.eye(6), np.eye(3))[1] @ error
    for problem in (craft, problem_of(native=False)):
        assert_close(sk.Controller(problem, setpoint=at_rest(goal))(x), expected, 1e-4)


def test_the_control_depends_on_the_rotation_between_them_alone(craft):
    spin, plain = [0.1, -0.3, 0.2], sk.Controller(craft)
    for goal, error in zip(attitudes(8, 1), attitudes(8, 2), strict=True):
        expected = plain([*error, *spin])
        for sign, length in ((1, 1), (-1, 1), (1, -1), (1, 1.01)):
            controller = sk.Controller(craft, setpoint=at_rest(sign * goal))
            assert_close(controller([*length * times(goal, error), *spin]), expected, 1e-6)


@pytest.mark.parametrize("start", [*attitudes(4), np.array([0, 0.6, 0, 0.8])])
def test_it_turns_the_short_way_from_any_attitude(craft, start):
    run = sk.simulate(craft, at_rest(start), 70, 0.05)
    assert run.settled
    assert distance(run.x, LEVEL).max() <= distance(start, LEVEL) + 1e-9
    assert distance(run.x[-1], LEVEL) < 1e-4
    assert np.abs(np.linalg.norm(run.x[:, :4], axis=1) - 1).max() < 1e-14


@pytest.mark.parametrize("kind", ["continuous", "sampled", "map"])
def test_a_spinning_target_is_followed_through_whole_turns(craft, kind):
    def step(x, u):
        return (
            x
            + 0.05 * spacecraft(x + 0.025 * spacecraft(x, u), 0 * u)
            + 0.05 * np.append([0] * 4, u / INERTIA)
        )

    def spinning(t):
        return [np.cos(t / 4), 0, 0, np.sin(t / 4), 0, 0, 0.5]

    problem = craft if kind == "continuous" else craft.sampled(0.05)
    options = {"trajectory": spinning}
    if kind == "map":
        options["feedforward"] = np.zeros(3)  # the map only approximates that motion
        problem = problem_of(step, native=True, sample_time=0.05)
    run = sk.simulate(problem, at_rest(attitudes(1)[0]), 100, 0.05, **options)
    assert distance(run.x[-1], run.target[-1, :4]) < 1e-3


def test_a_quadrotor_recovers_from_a_steep_tilt():
    problem = sk.Problem.from_function(
        quadrotor, np.eye(13), np.eye(4), quaternions=[3], native=True
    )
    start, goal = np.zeros(13), np.zeros(13)
    start[3:7], goal[:7] = [-0.5, 0.8, 0.3, 0.1], [1, 2, 3, 0.6, 0, 0, 0.8]
    run = sk.simulate(problem, start, 20, 0.002, setpoint=goal)
    assert run.settled
    assert_close(run.u[-1], [9.81, 0, 0, 0], 1e-5)


@pytest.mark.parametrize(("precision", "error"), [("double", 1e-6), ("float", 2e-3)])
@pytest.mark.parametrize("sample_time", [None, 0.1])
def test_the_export_follows(craft, tmp_path, precision, error, sample_time):
    problem = craft.sampled(sample_time) if sample_time else craft
    controller = sk.Controller(problem)
    exported = Exported(controller, tmp_path, precision)
    for q, goal in zip(attitudes(5, 3), attitudes(5, 4), strict=True):
        status, u = exported(x := [*q, 0.2, 0, -0.1])
        assert status == OK
        assert_close(u, controller(x), error)
        controller.set_target(at_rest(goal))
        exported.set_target(at_rest(goal))


@pytest.mark.parametrize("sample_time", [None, 0.05])
def test_an_observer_takes_readings_of_either_sign(craft, sample_time):
    run = sk.simulate(craft, [*attitudes(1)[0], 0.3, 0, 0.2], 20, 0.05)
    problem = craft.sampled(sample_time) if sample_time else craft
    start = at_rest(attitudes(1, 5)[0])
    for observer in (
        sk.Observer(problem, np.eye(4, 7), 0.1, 0.01, start),
        sk.Observer.from_function(problem, lambda x: x[:4], 0.1, 0.01, start),
    ):
        for k, (t, x) in enumerate(zip(run.t, run.x, strict=True)):
            estimate = observer((-1) ** k * x[:4], run.u[k - 1], t)
        assert np.linalg.norm(estimate[:4]) == pytest.approx(1)
        assert distance(estimate, x[:4]) < 1e-4
        assert np.abs(estimate - x)[4:].max() < 1e-4


def test_a_saved_run_keeps_them(craft, tmp_path):
    run = sk.simulate(craft, at_rest([-0.8, 0.6, 0, 0]), 70, 0.1)
    run.save(tmp_path / "run.npz")
    loaded = sk.load(tmp_path / "run.npz")
    assert loaded.quaternions == (0,)
    assert loaded.settled


def test_what_is_wrong_is_named(craft):
    with pytest.raises(ValueError, match="a quaternion must not be zero"):
        sk.Controller(craft)(np.zeros(7))
    for starts in ([4], [0, 2]):
        with pytest.raises(ValueError, match="quaternions must give the index"):
            sk.Problem.from_function(spacecraft, np.eye(7), np.eye(3), quaternions=starts)
    with pytest.raises(ValueError, match="about is not available with quaternions"):
        craft.about(at_rest(LEVEL))


@pytest.mark.parametrize("native", [True, False])
def test_a_map_may_return_either_sign(native):
    def step(x, u):
        return x + 0.05 * spacecraft(x, u)

    def canonical(x, u):
        after = step(x, u)
        return np.concatenate([np.where(after[0] < 0, -1, 1) * after[:4], after[4:]])

    goal, x = at_rest([-0.6, 0, -0.8, 0]), [-0.1, 0, 0.995, 0, 0.1, 0, 0]
    first, second = (
        sk.Controller(problem_of(f, sample_time=0.05, native=native), setpoint=goal)(x)
        for f in (step, canonical)
    )
    assert_close(second, first, 1e-6)


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1), (-1, -1)])
def test_each_reading_has_a_sign_of_its_own(signs):
    def both(x):
        return np.concatenate([x[:4], times(x[:4] * [1, -1, -1, -1], x[4:])])

    def twice(x):
        return np.concatenate([x[:4], times(x[:4], np.full(4, 0.5))])

    for h, count in ((both, 2), (twice, 1)):
        x = attitudes(count).ravel()
        still = sk.Problem.from_function(lambda x: 0 * x, n=x.size, quaternions=[0, 4][:count])
        observer = sk.Observer.from_function(still, h, 1, 0.01, x)
        for t in np.arange(50) * 0.02:
            estimate = observer(h(x) * np.repeat(signs, 4), t=t)
        assert_close(estimate, x, 1e-9)
