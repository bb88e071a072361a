"""MJCF as URDF: an independent reader of the URDF must agree with MuJoCo's own model."""

import io

import numpy as np
import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.frames import portable_urdf
from sparse_pose_ros.robot.description.locations import find_mesh, open_robot
from sparse_pose_ros.robot.description.urdf import read_description

mujoco, trimesh, yourdfpy = map(pytest.importorskip, ("mujoco", "trimesh", "yourdfpy"))

ROBOT = """<mujoco model="bot">
  <compiler meshdir="assets" fusestatic="true" discardvisual="true"/>
  <default><joint range="-90 60"/><geom size="0.02"/>
    <default class="look"><geom contype="0" conaffinity="0" group="2"/></default></default>
  <asset><mesh name="wedge" file="wedge.stl" scale="2 2 2" refpos="0.1 0 0.2" refquat="1 2 3 4"/></asset>
  <worldbody><body name="bot/base" pos="0 0 1"><freejoint/><geom/>
    <body name="upper" pos="0.1 0.2 0.3" euler="10 90 30">
      <joint name="pitch" axis="0 1 0" pos="0.01 0.02 0.03" ref="20"/>
      <joint name="lift" type="slide" axis="1 1 0" range="-1 1" ref="0.1"/>
      <joint name="roll" axis="1 0 0" pos="0 0.1 0" limited="false"/>
      <geom type="capsule" fromto="0 0 0 0.2 0 0" group="3"/>
      <geom class="look" type="mesh" mesh="wedge" pos="0.1 0 0" euler="5 6 7"/>
      <body name="palm" pos="0.2 0 0"><geom contype="2" conaffinity="2"/>
        <body name="left" pos="0 0.05 0"><joint name="left" ref="10"/><geom contype="3"/></body>
        <body name="right" pos="0 -0.05 0"><joint name="right" ref="5"/><geom contype="3"/></body>
      </body>
    </body>
  </body></worldbody>
  <contact><exclude body1="right" body2="left"/></contact>
  <equality><joint joint1="left" joint2="right" polycoef="0.1 -2 0 0 0"/></equality>
  <actuator><motor joint="left" gear="10" ctrlrange="-2 2"/></actuator>
</mujoco>"""
SCENE = """<!-- <robot> --><mujoco><include file="bot.xml"/><worldbody><geom type="plane" size="1 1 1"/>
  <body name="cube"><freejoint/><geom/></body></worldbody></mujoco>"""


@pytest.fixture
def opened(tmp_path):
    (tmp_path / "assets").mkdir()
    trimesh.convex.convex_hull(np.random.default_rng(0).random((6, 3))).export(tmp_path / "assets/wedge.stl")
    (tmp_path / "scene.xml").write_text(SCENE)

    def run(text=ROBOT, file="bot.xml"):
        (tmp_path / "bot.xml").write_text(text)
        return open_robot(str(tmp_path / file))

    return run


@pytest.mark.parametrize(
    ("old", "new", "root"),
    [
        ("", "", "bot/base"),
        ("<freejoint/>", "", "bot/base"),
        ('pos="0 0 1"><freejoint/>', 'euler="180 0 0">', "world"),
    ],
)
def test_bodies_and_meshes_are_where_mujoco_has_them(opened, tmp_path, caplog, old, new, root):
    description = opened(ROBOT.replace(old, new), "scene.xml")
    assert description.links[0].name == root and "left out: cube" in caplog.text
    assert description.movable == ["pitch", "lift", "roll", "left", "right"]
    (tmp_path / "bot.xml").write_text(ROBOT.replace(old, new).replace('"true"', '"false"'))
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "bot.xml"))
    data, urdf = mujoco.MjData(model), yourdfpy.URDF.load(io.StringIO(description.urdf), load_meshes=False)
    posture = {"pitch": 0.7, "lift": -0.3, "roll": 2.0, "left": 0.4}
    urdf.update_cfg(posture)
    for name, value in (posture | {"right": np.radians(5) + (0.4 - np.radians(10) - 0.1) / -2}).items():
        data.joint(name).qpos = value
    mujoco.mj_forward(model, data)
    assert abs(data.efc_pos[0]) < 1e-9  # The equality holds.
    for body in map(data.body, ("bot/base", "upper", "palm", "left", "right")):
        expected = np.column_stack([body.xmat.reshape(3, 3), body.xpos - data.body(root).xpos])
        np.testing.assert_allclose(urdf.get_transform(body.name)[:3], expected, atol=1e-9)

    (shape,), geom = description.links[description.link("upper")].visuals, data.geom(2)
    points = trimesh.load(find_mesh(shape.filename, None)).vertices * shape.size
    points = (points @ shape.origin.rotation.T + shape.origin.position) @ data.body("upper").xmat.reshape(
        3, 3
    ).T
    expected = model.mesh_vert @ geom.xmat.reshape(3, 3).T + geom.xpos - data.body("upper").xpos
    np.testing.assert_allclose(np.sort(points, axis=0), np.sort(expected, axis=0), atol=1e-5)


def test_an_attached_models_meshes_are_found_and_the_suffix_does_not_matter(opened, tmp_path):
    opened(ROBOT.replace("<freejoint/>", ""))
    (tmp_path / "parts").mkdir()
    for name in ("bot.xml", "assets"):
        (tmp_path / name).rename(tmp_path / "parts" / name)
    (tmp_path / "rig.mjcf").write_text(
        '<mujoco><asset><model name="bot" file="parts/bot.xml"/></asset><worldbody><body name="table">'
        '<attach model="bot" body="bot/base" prefix="a/"/></body></worldbody></mujoco>'
    )
    description = open_robot(str(tmp_path / "rig.mjcf"))
    (shape,) = description.links[description.link("a/upper")].visuals
    assert find_mesh(shape.filename, None) == tmp_path / "parts/assets/wedge.stl"


def test_limits_and_contact_shapes_are_kept(opened):
    description = opened()
    joints = {link.joint.name: link.joint for link in description.links[1:]}
    assert joints["pitch"].range == pytest.approx(np.radians([-90, 60]))
    assert (joints["roll"].kind, joints["lift"].kind, joints["left"].effort) == (
        "continuous",
        "prismatic",
        20,
    )
    assert joints["right"].mimic.leader == "left"
    shapes = description.links[description.link("upper")].collisions
    assert [shape.kind for shape in shapes] == ["cylinder", "sphere", "sphere"]
    assert sorted(shape.origin.position[0] for shape in shapes) == pytest.approx([0, 0.1, 0.2])


def test_exclusions_come_from_exclude_and_masks_and_survive_a_prefix(opened):
    pairs = [("left", "right"), ("bot/base", "palm"), ("upper", "palm")]
    description = opened()
    assert description.exclusions == set(map(frozenset, pairs))
    published = read_description(portable_urdf(description, "robot/"))
    assert published.exclusions == {frozenset(f"robot/{name}" for name in pair) for pair in pairs}


def test_masks_that_switch_off_all_self_collision_are_not_used(opened, caplog):
    text = ROBOT.replace('<geom size="0.02"/>', '<geom size="0.02" conaffinity="0"/>')
    assert opened(text.replace('conaffinity="2"', "")).exclusions == {frozenset(("left", "right"))}
    assert "switch off all self-collision" in caplog.text


def test_what_a_urdf_lacks_is_replaced_or_named(opened, caplog):
    text = ROBOT.replace('name="roll" axis="1 0 0"', 'name="ball" type="ball"').replace(
        "-2 0 0 0", "-2 1 0 0"
    )
    text = text.replace("<contact>", '<contact><pair geom1="floor" geom2="sole"/>')
    assert opened(text).movable[2:5] == ["ball_x", "ball_y", "ball_z"]
    assert "no mimic joints, and are not kept: number 1" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROBOT.replace("wedge.stl", "none.stl"), "MuJoCo cannot read it.*none.stl"),
        (ROBOT[:-3], "MuJoCo cannot read it"),
        ("<mujoco/>", "no robot"),
    ],
    ids=["mesh", "cut", "empty"],
)
def test_what_is_wrong_is_named(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text)
