"""The controllers that `run.py` exports, each with its plant."""

import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sdrekit as sk

# The plants of the tasks that the tests score.
sys.path.append(str(Path(__file__).parents[2] / "tests"))
from tasks import TASKS, Task, runge_kutta


@dataclasses.dataclass(frozen=True)
class Case:
    """`advance(x, u, t)` gives the next state and the cost of the sample."""

    controller: sk.Controller | sk.PredictiveController
    advance: Callable
    x0: list[float]
    period: float
    steps: int
    constraints: Callable | None = None
    observer: sk.Observer | None = None
    seen: tuple[int, ...] | None = None
    """The states that the observer reads."""

    def read(self, x: np.ndarray) -> np.ndarray:
        return x if self.seen is None else x[list(self.seen)]


def _of_task(task: Task, controller: sk.Controller | sk.PredictiveController) -> Case:
    def advance(x: np.ndarray, u: np.ndarray, t: float) -> tuple[np.ndarray, float]:
        return task.advance(x, u)

    return Case(controller, advance, task.x0, task.step, task.steps, task.constraints)


def pendulum() -> Case:
    task = dataclasses.replace(TASKS["weak pendulum"], step=0.005, t_final=5)
    return _of_task(task, sk.Controller(task.problem(), limits=15, angles=[0]))


def quadrotor() -> Case:
    """Its cost is its squared distance from the figure of eight."""
    s, period = sk.models.quadrotor(), 0.005

    def advance(x: np.ndarray, u: np.ndarray, t: float) -> tuple[np.ndarray, float]:
        miss = x[:3] - s.options["trajectory"](t, mass=0.8)[:3]
        return runge_kutta(lambda y: s.problem.rate(y, u), x, period), period * miss @ miss

    return Case(sk.Controller(s.problem, **s.options), advance, list(s.x0), period, 1000)


def reactor() -> Case:
    """From its temperature and its level."""
    task = dataclasses.replace(TASKS["reactor"], x0=[0.8, 315, 0.55], constraints=None)
    model, sizes = task.problem().sampled(task.step), np.square(task.setpoint)
    observer = sk.Observer(
        model, np.eye(3)[1:], np.diag(1e-4 * sizes), np.diag(1e-6 * sizes[1:]), [0.7, 310, 0.6]
    )
    case = _of_task(task, sk.Controller(model, setpoint=task.setpoint, limits=task.limits))
    return dataclasses.replace(case, observer=observer, seen=(1, 2))


def swing_up() -> Case:
    """On a track, from the cart's position and the pole's angle."""
    task = TASKS["swing-up on a track"]
    model, noise = task.problem().sampled(task.step), np.diag([0, 0, 1, 1])
    observer = sk.Observer.from_function(model, lambda x: x[:2], noise, 1e-7, task.x0, angles=[1])
    return dataclasses.replace(_of_task(task, task.controller()), observer=observer, seen=(0, 1))


def flip() -> Case:
    """Over a floor."""
    return _of_task(TASKS["flip over a floor"], TASKS["flip over a floor"].controller())
