"""Threads, the GIL, Ctrl-C and the progress bar."""

import concurrent.futures
import io
import signal
import subprocess
import sys
import sysconfig
import threading

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._control.base import design_of
from sdrekit._simulation.experiment import Experiment
from sdrekit._simulation.loop import Loop
from sdrekit._support import progress as _progress
from support import assert_close, run_scenario, spring, spring_a

FIELD = sk.models.zeldovich(2, 2, n=40)
IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


def test_separate_controllers_in_separate_threads():
    states = run_scenario(FIELD).x

    def follow(_):
        return list(map(sk.Controller(FIELD.problem), states))

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for inputs in pool.map(follow, range(8)):
            np.testing.assert_array_equal(inputs, follow(0))


def test_shared_controller_answers_rightly_or_refuses():
    states = run_scenario(FIELD).x[:40]
    controller = sk.Controller(FIELD.problem, tol=1e-11)
    expected = list(map(controller, states))

    def ask(k):
        try:
            assert_close(controller(states[k % 40]), expected[k % 40], 1e-6)
        except RuntimeError as refusal:
            return str(refusal)[:25]
        return "answered"

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        endings = set(pool.map(ask, range(400)))
    assert endings - {"this controller is in use"} == {"answered"}


def test_controller_refuses_a_call_from_its_own_function():
    def reentrant(x):
        controller.reset()
        return spring_a(x)

    controller = sk.Controller(sk.Problem(reentrant, [0, 1], 1, 1))
    with pytest.raises(RuntimeError, match="in use"):
        controller([1, 0])


def test_native_loop_calls_no_python():
    def count_calls(steps):
        calls = []
        sys.setprofile(lambda frame, event, _: calls.append(frame.f_code.co_filename))
        try:
            sk.simulate(FIELD.problem, FIELD.x0, 0.02 * steps, 0.02, cold_start="native")
        finally:
            sys.setprofile(None)
        return sum("progress.py" not in name for name in calls)

    count_calls(1)
    assert count_calls(200) == count_calls(10)


def test_threads_share_a_problem_and_a_list_that_another_changes():
    """Without the GIL, they are in the core at the same time."""
    problem = sk.Problem.from_function(lambda x, u: [x[1], np.sin(x[0]) + u[0]], 1, 1)
    state, done = [0.5, 0.25], threading.Event()

    def work(k):
        controller = sk.Controller(problem, tol=1e-12)
        inputs = [controller(state)[0] for _ in range(300)]
        return *inputs, *problem.rate([k, 1], [2]), *problem.A([k, 0]).ravel()

    def change():
        while not done.wait(1e-5):
            state[:] = [float("0.5"), float("0.25")]

    expected = [work(k) for k in range(8)]
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        pool.submit(change)
        try:
            np.testing.assert_allclose(list(pool.map(work, range(8))), expected, 1e-10)
        finally:
            done.set()


def test_the_process_ends_after_solves_in_threads():
    script = (
        "import concurrent.futures, threading, sdrekit as sk\n"
        "solve = lambda a: float(sk.care(a, 1, 7, 1).P[0, 0])\n"
        "print(*map(round, concurrent.futures.ThreadPoolExecutor(20).map(solve, [3, -3] * 50)))\n"
        "threading.Thread(target=lambda: (solve(3), threading.Event().wait()), daemon=True).start()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout.split()) == (0, [b"7", b"1"] * 50)


@pytest.mark.skipif(not IS_FREE_THREADED, reason="this Python always has the GIL")
def test_the_import_leaves_the_gil_off():
    script = "import sys, sdrekit; sys.exit(sys._is_gil_enabled())"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.skipif(IS_FREE_THREADED, reason="there is no GIL")
def test_native_loop_releases_the_gil():
    """With switching turned off, another thread runs only if the loop lets it."""
    s, go, seen = sk.models.lorenz(), threading.Event(), []

    def spy():
        go.wait()
        seen.append(sys._current_frames()[threading.main_thread().ident].f_code.co_name)

    loop = Loop(
        Experiment.checked(*design_of(s.problem, {"cold_start": "native"}), s.x0, 500, 1e-3)
    )
    storage, times = loop._storage(1, 1), loop._times
    thread, interval = threading.Thread(target=spy), sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        thread.start()
        go.set()
        loop._core.run(s.x0[None], times, storage, 1, None)
        assert seen == ["test_native_loop_releases_the_gil"]
    finally:
        sys.setswitchinterval(interval)
        thread.join()


ENDLESS = {
    "simulate": "sk.simulate(s.problem, s.x0, 400, 1e-3, 'direct', cold_start='native')",
    "threads": "sk.simulate_many(s.problem, [s.x0] * 8, 40, 1e-3, method='direct', workers=2)",
    "samples": "sk.sample_values(s.problem, np.tile(s.x0, (100_000, 1)), workers=2)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("work", ENDLESS)
def test_ctrl_c_stops_work_that_would_take_many_minutes(work):
    script = (
        "import os, signal, threading, numpy as np, sdrekit as sk\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "s = sk.models.zeldovich()\n"
        "threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
    ) + ENDLESS[work]
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert result.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in result.stderr


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("progress", [True, False])
def test_bar_shows_on_a_terminal_only(monkeypatch, terminal, progress):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", -1)
    sk.simulate_many(spring(), np.ones((5, 2)), 1, 0.1, progress=progress)
    assert ("simulate" in screen.getvalue()) == (terminal and progress)
