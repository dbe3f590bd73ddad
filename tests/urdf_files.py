"""Small URDF files for the tests."""

import importlib.resources

DESK_ARM = importlib.resources.files("sdrekit.models") / "desk_arm.urdf"


def link(name, mass=1.0, centre="0 0 0", moments=(0.1, 0.1, 0.1), rpy="0 0 0"):
    x, y, z = moments
    return (
        f'<link name="{name}"><inertial><origin xyz="{centre}" rpy="{rpy}"/><mass value="{mass}"/>'
        f'<inertia ixx="{x}" iyy="{y}" izz="{z}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )


def joint(name, parent, child, kind="revolute", axis="0 1 0", xyz="0 0 0", more=""):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}"/><axis xyz="{axis}"/>{more}</joint>'
    )


def write_robot(folder, *parts):
    """Its base is the link "base", and each part has a line, from the third on."""
    path = folder / "robot.urdf"
    path.write_text(
        "\n".join(['<robot name="r">', '<link name="base"/>', *parts, "</robot>"]), "utf-8"
    )
    return path
