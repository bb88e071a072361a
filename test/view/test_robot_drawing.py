from contextlib import closing

import numpy as np
import pytest
from support.robots import robot_path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.frames import TABLE_HEIGHT
from sparse_pose_ros.scene.robot import RobotModel
from sparse_pose_ros.view.robot import Robot
from sparse_pose_ros.view.stage import Stage

pytest.importorskip("viser")

ARM = """<robot name="arm">
  <link name="base"/>
  <link name="upper"/>
  <link name="tip"><visual><geometry>{}</geometry></visual></link>
  <joint name="lift" type="continuous"><parent link="base"/><child link="upper"/><axis xyz="0 1 0"/></joint>
  <joint name="end" type="fixed"><parent link="upper"/><child link="tip"/><origin xyz="0 0 0.5"/></joint>
</robot>"""


@pytest.fixture(scope="module")
def scene():
    with closing(Stage("test", 0)) as stage:
        yield stage.scene


def test_links_follow_the_joints_and_ignore_what_is_unusable(scene):
    robot = Robot(scene, RobotModel(ARM.format('<sphere radius="0.1"/>')))
    tip = scene.get_handle_by_name("/robot/link0")
    assert tip.position == pytest.approx([0, 0, 0.5])
    robot.show({"lift": np.pi / 2, "other": 1.0}, {}, ())
    robot.show({"lift": np.nan}, {}, ())
    assert tip.position == pytest.approx([0.5, 0, 0])
    robot.show({"lift": 0.0}, {"lift": -np.pi / 2}, ["lift"])
    assert scene.get_handle_by_name("/robot/command0").position == pytest.approx([-0.5, 0, 0])
    assert scene.get_handle_by_name("/robot/link0/part0").color == (229, 140, 0)


def test_a_mesh_file_is_drawn(scene, tmp_path):
    (path := tmp_path / "tip.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3\n")
    Robot(scene, RobotModel(ARM.format(f'<mesh filename="file://{path}" scale="0.1 0.1 0.1"/>')))
    assert scene.get_handle_by_name("/robot/link0/part0").vertices.max() == pytest.approx(0.2)


def test_collada_meshes_in_a_package_are_drawn_on_a_table(scene):
    robot = Robot(scene, RobotModel(robot_path("ur5").read_text()))
    assert not robot.model.missing and scene.get_handle_by_name("/robot").position[2] == TABLE_HEIGHT
    assert len(scene.get_handle_by_name("/robot/link0/part0").faces)


@pytest.mark.parametrize(
    "urdf", ["", "<robot", "<robot/>", ARM.format('<mesh filename="package://a/b.stl"/>')]
)
def test_a_robot_that_cannot_be_drawn_is_named(urdf):
    with pytest.raises(InputError, match="The robot's URDF"):
        RobotModel(urdf)
