"""A robot that is read from a URDF file."""

import importlib.resources

import numpy as np

from .._plants.robots.robot import read_urdf
from ._scenario import Scenario


def desk_arm(*, native: bool | None = True) -> Scenario:
    """An arm of 2.5 kg with four joints, which swings from one pose to another under gravity.

    It comes from `desk_arm.urdf`, beside this module, and each motor adds 0.005 kg·m² to its joint.
    The inputs are the joints' torques, within the limits of that file.

    Args:
        native: As for `Problem`.
    """
    with importlib.resources.as_file(
        importlib.resources.files(__package__) / "desk_arm.urdf"
    ) as path:
        robot = read_urdf(path, armature=0.005)
    Q = np.diag([100.0, 200.0, 100.0, 10.0, 10.0, 20.0, 10.0, 1.0])
    start, goal = np.hstack([[[-0.5, 0.2, 1.6, 0.3], [0.5, 0.9, 0.8, -0.4]], np.zeros((2, 4))])
    options = {"setpoint": goal, "limits": robot.limits}
    return Scenario(robot.problem(Q, 1, native=native), start, 3.0, 0.002, options)
