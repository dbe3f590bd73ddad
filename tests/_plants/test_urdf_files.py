"""URDF files as people save them, and the faults that they can have."""

import re

import numpy as np
import pytest

import sdrekit as sk
from sdrekit._plants.robots.xml_file import MAX_BYTES
from support import assert_close
from urdf_files import DESK_ARM, joint, link, write_robot

TEXT = DESK_ARM.read_text("utf-8").replace("elbow", "coudé")


def declared(encoding):
    return TEXT.replace("utf-8", encoding)


def with_numbers(spell):
    head, body = TEXT.split("\n", 1)
    return head + re.sub(r"-?\d+(\.\d+)?", lambda found: spell(float(found[0])), body)


VARIANTS = {
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": declared("UTF-16").encode("utf-16"),
    "UTF-16 with no mark": declared("UTF-16").encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "UTF-8 that claims UTF-16": declared("UTF-16").encode(),
    "Windows-1252 that claims UTF-8": TEXT.encode("cp1252"),
    "Mac Roman": declared("macintosh").encode("mac-roman"),
    "GBK": declared("GBK").replace("desk-top", "机械臂").encode("gbk"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "text before the declaration": "\n <!-- <!DOCTYPE a> -->\n" + TEXT,
    "ruled comments": TEXT.replace("<link", "<!-- ---- ${a} <xacro:b/> ---- --><link"),
    "spacing": re.sub(
        r'="([^"]*)"', lambda v: "\t=\n' " + v[1].replace(" ", " \t\xa0") + " '", TEXT
    ),
    "exponents": with_numbers("{:+.6E}".format),
    "no zeros at the ends": with_numbers(lambda v: f"{v:f}".strip("0") if v else "-0."),
    "decimal commas": with_numbers(lambda v: f"{v:.4f}".replace(".", ",")),
    "commas between": re.sub(r"(\d) (?=[-\d])", r"\1, ", TEXT),
    "typeset minus": TEXT.replace('"-', '"−'),
    "other elements": TEXT.replace(
        "<inertial>",
        '<visual><geometry><mesh filename="$(find a)/b.stl"/></geometry></visual><inertial>',
    ).replace("</robot>", '<transmission><joint name="waist"/></transmission><a:b/></robot>'),
}


def reading_of(folder, content):
    path = folder / "arm.urdf"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    robot, x = sk.read_urdf(path), np.linspace(-1, 1, 8)
    return robot.joints, [*robot.problem(1, 1).rate(x, robot.limits[1]), *robot.constraints(x)]


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_reads_alike(name, tmp_path):
    joints, numbers = reading_of(tmp_path, VARIANTS[name])
    assert joints == ("waist", "shoulder", "coudé", "wrist")
    assert_close(numbers, reading_of(tmp_path, TEXT)[1], 0)


A, B, HINGE = link("A"), link("B"), joint("a", "base", "A")


def hinge(more):
    return joint("a", "base", "A", more=more)


def chain(count, kind):
    names = ["base", *(f"L{k}" for k in range(count))]
    return [link(names[k + 1]) + joint(k, *names[k : k + 2], kind) for k in range(count)]


FAULTS = {
    'line 3: <xacro:include> of <robot name="r"> is a directive': ['<xacro:include filename="a"/>'],
    '<mass> of <link name="A"> has value="${m}", which is Xacro': [link("A", "${m}"), HINGE],
    "line 4: <joint name=\"a\"> has the type 'floating'": [A, joint("a", "base", "A", "floating")],
    "<joint name=\"a\"> has the type 'planar'": [A, joint("a", "base", "A", "planar")],
    '<joint name="c"> closes a loop': [A, B, HINGE, joint("b", "A", "B"), joint("c", "base", "B")],
    "closes a loop: 'base' carries itself": [A, HINGE, joint("b", "A", "base")],
    '<link name="B"> is not joined': [A, B, HINGE],
    "<joint name=\"a\"> joins the link 'A', which": [HINGE],
    '<link name="A"> has the same name as that of line 3': [A, A, HINGE],
    '<origin> of <joint name="a"> repeats': [A, hinge("<origin/>")],
    '<joint name="a"> has no <parent>': [A, '<joint name="a" type="fixed"/>'],
    '<link> of <robot name="r"> needs a value for name': ["<link/>"],
    "<joint name=\"a\"> moves no inertia of its own. Give the link 'A'": [
        '<link name="A"/>',
        HINGE,
    ],
    '<joint name="a"> moves no inertia': [
        link("A", 1, "1 2 3", (0, 0, 0)),
        joint("a", "base", "A", axis="1 2 3"),
    ],
    '<link name="A"> moves, but has no <inertial>': [
        *('<link name="A"/>', B, HINGE),
        joint("b", "A", "B", xyz="0 0 1"),
    ],
    '<inertial> of <link name="A"> has no <inertia>': [re.sub("<inertia .*?>", "", A), HINGE],
    '<mass> of <link name="A"> has the negative value -1': [link("A", -1), HINGE],
    "moments -1, 1 and 1, one is negative": [link("A", moments=(1, 1, -1)), HINGE],
    '<inertia> of <link name="A"> is impossible': [link("A", moments=(1, 1, 3)), HINGE],
    'value="nan", but needs a finite number': [link("A", "nan"), HINGE],
    'value="2 kg", but needs a finite number': [link("A", "2 kg"), HINGE],
    'value="1,250", whose comma may mark decimals or thousands': [link("A", "1,250"), HINGE],
    'xyz="0 1", but needs 3 finite numbers': [A, joint("a", "base", "A", axis="0 1")],
    '<axis> of <joint name="a"> has no direction': [A, joint("a", "base", "A", axis="0 0 0")],
    "no position between lower = 1 and upper = 0": [A, hinge('<limit lower="1"/>')],
    "has the negative damping": [A, hinge('<dynamics damping="-1"/>')],
    "mimics 'b', which the file does not have": [A, hinge('<mimic joint="b"/>')],
    '<joint name="a"> mimics itself': [A, hinge('<mimic joint="a"/>')],
    'line 4: the XML is not valid within <link name="A">': ['<link name="A">'],
    '<a> of <robot name="r"> is nested deeper than the limit of 50': ["<a>" * 10_000],
    "is past the limit of 50,000 elements": ["<a/>" * 50_000],
    "is larger than the limit of 4,000,000 bytes": [" " * MAX_BYTES],
    '<link name="L999"> is past the limit of 1,000 links': chain(1000, "fixed"),
    "has 129 moving joints, and the limit is 128": chain(129, "revolute"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named(message, tmp_path):
    with pytest.raises(ValueError, match=re.escape(message)):
        sk.read_urdf(write_robot(tmp_path, *FAULTS[message]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>',
            "line 1: <!DOCTYPE> is not allowed",
        ),
        ("<mujoco/>", "<mujoco> is the root, but that of a URDF file is <robot>"),
        ("<robot/>", "<robot> has no <link>"),
        ("", "the XML is not valid"),
    ],
)
def test_other_document(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        reading_of(tmp_path, text)


def test_gimbal_needs_no_inertia_between_its_joints(tmp_path):
    parts = '<link name="A"/>', B, HINGE, joint("b", "A", "B", axis="1 0 0")
    assert sk.read_urdf(write_robot(tmp_path, *parts)).joints == ("a", "b")
