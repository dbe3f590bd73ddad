"""A Franka Panda from its URDF file follows a path in MuJoCo at 1 kHz, also with a wrong payload.

It needs `pip install mujoco example-robot-data`.
"""

import importlib.metadata
from xml.etree import ElementTree

import mujoco
import numpy as np

import sdrekit as sk

URDF = next(f for f in importlib.metadata.files("example-robot-data") if f.name == "panda.urdf")
DT, STEPS, ARMATURE, TOOL = 0.001, 4000, 0.1, "panda_hand_tcp"
HOME = np.array([0.0, -0.6, 0.0, -2.2, 0.0, 1.6, 0.8])
REACH, PACE = np.array([0.6, 0.4, 0.5, 0.4, 0.6, 0.5, 0.8]), np.linspace(1.0, 2.2, 7)


def path(t):
    return np.concatenate([HOME + REACH * np.sin(PACE * t), REACH * PACE * np.cos(PACE * t)])


def world(payload):
    """MuJoCo's own reading of the file, with no shapes, closed fingers and a mass at the tool."""
    file = ElementTree.parse(URDF.locate())
    for link in file.findall("link"):
        link[:] = link.findall("inertial")
    for joint in file.findall("joint[@type='prismatic']"):
        joint.set("type", "fixed")
        joint[:] = [part for part in joint if part.tag != "mimic"]
    tool = file.find(f"link[@name='{TOOL}']/inertial")
    tool.find("mass").set("value", str(payload))
    tool.find("inertia").attrib |= dict.fromkeys(["ixx", "iyy", "izz"], str(1e-3 * payload))
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(file.getroot(), "unicode"))
    model.opt.timestep, model.dof_armature = DT, ARMATURE
    return model, mujoco.MjData(model)


robot = sk.read_urdf(URDF.locate(), locked=["panda_finger_joint1"], armature=ARMATURE)
problem = robot.problem(Q=np.diag(np.repeat([1e5, 300.0], 7)), R=1, native=True)
integral_action = {"output": np.eye(7, 14), "integral": 1e7}

for name, payload, options in [
    ("right model", 0.0, {}),
    ("2 kg unknown", 2.0, {}),
    ("2 kg unknown, integral action", 2.0, integral_action),
]:
    controller = sk.Controller(problem, trajectory=path, limits=robot.limits, **options)
    model, data = world(payload)
    data.qpos, misses, margin = HOME + 0.05, [], np.inf
    for k in range(STEPS):
        x, t = np.concatenate([data.qpos, data.qvel]), k * DT
        data.qfrc_applied = controller(x, t)
        mujoco.mj_step(model, data)
        margin = min(margin, robot.constraints(x).min())
        if t >= 2 and k % 20 == 0:
            misses.append(robot.position(TOOL, x[:7]) - robot.position(TOOL, path(t)[:7]))
    worst = 1e3 * np.linalg.norm(misses, axis=1).max()
    print(f"{name}: the tool is off by {worst:.2f} mm at most; least margin {margin:.2f}")
