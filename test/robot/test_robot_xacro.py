"""Xacro files and SRDFs, in a checkout that no workspace knows."""

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.frames import portable_urdf
from sparse_pose_ros.robot.description.locations import find_mesh, open_robot, with_srdf
from sparse_pose_ros.robot.description.urdf import read_description
from sparse_pose_ros.robot.mapping import read_mapping

pytest.importorskip("xacro")

XACRO = '<robot name="bot" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
FILES = {
    "Bot-main/package.xml": "<package><name>bot_description</name></package>",
    "Bot-main/urdf/bot.urdf.xacro": XACRO.format(
        '<xacro:include filename="$(find bot_description)/urdf/base.xacro"/>'
        '<xacro:include filename="$(find tools)/tool.xacro"/><xacro:tool length="$(arg length)"/>'
    ),
    "Bot-main/urdf/base.xacro": XACRO.format('<link name="base"/>'),
    "other/package.xml": "<package><name>tools</name></package>",
    "other/tool.xacro": XACRO.format(
        '<xacro:macro name="tool" params="length"><link name="tool"/><joint name="j" type="continuous">'
        '<parent link="base"/><child link="tool"/><origin xyz="0 0 ${length / 0.5}"/></joint></xacro:macro>'
    ),
    "bot.srdf.xacro": XACRO.format(
        '<disable_collisions link1="base" link2="${\'tool\'}"/><disable_collisions link1="base" link2="cam"/>'
    ),
    "mapping.yaml": "srdf: bot.srdf.xacro",
}


@pytest.fixture
def robot(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return str(tmp_path / "Bot-main/urdf/bot.urdf.xacro")


def test_packages_are_found_by_their_manifests_and_an_unused_argument_is_named(robot, tmp_path, caplog):
    description = open_robot(robot, {"length": "0.2", "lenght": "1"})
    assert description.links[1].joint.origin.position[2] == 0.4
    assert "does not use the xacro argument lenght." in caplog.text
    assert find_mesh("package://tools/tool.xacro", description.folder) == tmp_path / "other/tool.xacro"


def test_what_a_xacro_file_lacks_is_named(robot, tmp_path):
    with pytest.raises(InputError, match="--xacro-arg length:=VALUE"):
        open_robot(robot)
    with pytest.raises(InputError, match=r"cannot expand it.*length:=long"):
        open_robot(robot, {"length": "long"})
    (tmp_path / "other/package.xml").unlink()
    with pytest.raises(InputError, match=r"package tools was not found.*ROS_PACKAGE_PATH"):
        open_robot(robot, {"length": "1"})


def test_an_srdf_is_relative_to_the_mapping_and_travels_in_the_urdf(robot, tmp_path, caplog):
    bare, srdf = open_robot(robot, {"length": "1"}), read_mapping(tmp_path / "mapping.yaml").srdf
    before = read_description(portable_urdf(with_srdf(bare, srdf), "robot/"))
    after = with_srdf(read_description(portable_urdf(bare, "robot/")), srdf)
    assert before.exclusions == after.exclusions == {frozenset(("robot/base", "robot/tool"))}
    assert "pairs with cam are not used" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<robot", "The SRDF is not XML"),
        ("<robot/>", "no <disable_collisions>"),
        ('<robot><disable_collisions link1="a" link2="b"/></robot>', "another robot: bot has no a, b"),
    ],
)
def test_a_wrong_srdf_is_named(robot, tmp_path, text, message):
    (tmp_path / "bot.srdf.xacro").write_text(text)
    with pytest.raises(InputError, match=message):
        with_srdf(open_robot(robot, {"length": "1"}), tmp_path / "bot.srdf.xacro")
