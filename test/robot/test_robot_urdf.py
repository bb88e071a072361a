"""Reading URDFs, against an independent library and with every mistake named."""

import io

import numpy as np
import pytest
from support.robots import plan_of, robot_path

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.frames import link_transforms, portable_urdf
from sparse_pose_ros.robot.description.locations import find_mesh, open_robot
from sparse_pose_ros.robot.description.urdf import read_description
from sparse_pose_ros.robot.mapping import UNMAPPED, Mapping
from sparse_pose_ros.robot.offline import Retargeting

pytest.importorskip("mujoco")

SHAPE = '<collision><origin xyz="0 0 0.15"/><geometry><box size="0.05 0.05 0.2"/></geometry></collision>'
LIMIT = '<limit lower="-2" upper="2" velocity="2" effort="10"/>'
ARM = "".join(
    f'<link name="l{index + 1}">{SHAPE}</link><joint name="j{index}" type="revolute"><parent link="l{index}"/>'
    f'<child link="l{index + 1}"/><origin xyz="0 0 0.3"/><axis xyz="{axis}"/>{LIMIT}</joint>'
    for index, axis in enumerate(["0 0 1", "0 1 0", "0 1 0", "0 1 0"])
)
ARM = f'<robot name="arm"><link name="l0"/>{ARM}</robot>'
MESH = '<mesh filename="package://nowhere/link.stl"/>'


@pytest.mark.parametrize("name", ["panda", "talos_full_v2"])
def test_links_and_mimics_move_as_in_an_independent_library(name):
    robot = plan_of(name).robot
    urdf = io.BytesIO(robot.description.urdf.encode())
    model = pytest.importorskip("yourdfpy").URDF.load(urdf, load_meshes=False)
    posture = np.random.default_rng(0).uniform(*robot.coupling.ranges().T)
    robot.place(posture)
    model.update_cfg(dict(zip(robot.names, posture, strict=True)))
    assert len(robot.names) < len(robot.coupling.joints)
    for link, origin, rotation in zip(robot.description.links, robot.origins, robot.rotations, strict=True):
        np.testing.assert_allclose(
            np.column_stack([rotation, origin]), model.get_transform(link.name)[:3], atol=1e-6
        )
    positions = {
        joint.name: value for joint, value in zip(robot.coupling.joints, robot.data.qpos, strict=True)
    }
    transforms = link_transforms(robot.description, positions) + link_transforms(robot.description, None)
    assert len(transforms) == len(robot.description.links) - 1
    for parent, child, position, orientation in transforms:
        actual = np.column_stack([matrix_from_quaternion(orientation), position])
        np.testing.assert_allclose(actual, model.get_transform(child, parent)[:3], atol=1e-9)


def test_the_jacobian_matches_finite_differences_through_slides_and_mimics():
    robot, rng = plan_of("panda").robot, np.random.default_rng(1)
    links, posture = np.arange(len(robot.origins)), rng.uniform(*robot.coupling.ranges().T)
    offsets = rng.normal(0, 0.1, (len(links), 3))

    def points(posture):
        robot.place(posture)
        return robot.where(links, offsets)

    steps = [(points(posture + step) - points(posture)) / 1e-7 for step in 1e-7 * np.eye(len(posture))]
    np.testing.assert_allclose(robot.jacobian(links, points(posture)), np.stack(steps, axis=-1), atol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", "not XML"),
        ("robot", "sdf", "outer element is <sdf>"),
        ('name="arm">', 'xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:include/>', "xacro"),
        ('<link name="l0"/>', "", "needs a link 'l0'"),
        ('<link name="l0"/>', '<link name="l0"/><link name="x"/>', "one root link, but has l0, x"),
        ('name="j1"', 'name="j0"', "two joints called j0"),
        ('<child link="l2"/>', '<child link="l1"/>', "hangs from two joints"),
        ('<parent link="l1"/>', '<parent link="l4"/>', "loop"),
        ('xyz="0 0 0.3"', 'xyz="0 0,3"', "joint j0 cannot be read: xyz needs 3 numbers"),
        ('xyz="0 0 1"', 'xyz="0 0 0"', "axis is zero"),
        ("revolute", "hinge", "its type is 'hinge'"),
        (LIMIT, "", "joint j0 cannot be driven: it has no <limit>"),
        ('velocity="2"', 'velocity="-1"', "velocity limit is -1"),
        ('xyz="0 0 0.3"', 'quat_xyzw="0 0 0 0"', "quat_xyzw is zero"),
        ('xyz="0 0 0.3"', 'quat_xyzw="0 0 0 1" rpy="0 0 1"', "both rpy and quat_xyzw"),
        (LIMIT, LIMIT + '<mimic joint="j9"/>', "'j9'"),
        (LIMIT, LIMIT + '<mimic joint="j0"/>', "mimics itself"),
        (SHAPE, "", "no collision or visual shapes"),
        ('<box size="0.05 0.05 0.2"/>', MESH, "nowhere/link.stl .* not found"),
        ("revolute", "fixed", "No arm was recognised"),
    ],
)
def test_what_is_wrong_with_a_urdf_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        Retargeting(read_description(ARM.replace(old, new)), UNMAPPED)


def test_a_huge_urdf_is_refused():
    links = "".join(f'<link name="x{index}"/>' for index in range(100_000))
    with pytest.raises(InputError, match="has 100,005 links; at most 2,000"):
        read_description(ARM.replace("</robot>", f"{links}</robot>"))


def test_a_quaternion_is_read_and_is_passed_on_as_rpy(tmp_path):
    text = ARM.replace('xyz="0 0 0.3"', 'xyz="0 0 0.3" quat_xyzw="-0.5 0.5 0.5 0.5"')  # A pitch of 90°.
    (tmp_path / "arm.urdf").write_text(text)
    passed_on = open_robot(str(tmp_path / "arm.urdf")).urdf
    assert "quat_xyzw" not in passed_on
    for urdf in (text, passed_on):
        rotation, position = read_description(urdf).links[1].joint.origin
        np.testing.assert_allclose(rotation, [[0, -1, 0], [0, 0, 1], [-1, 0, 0]], atol=1e-12)
        assert position.tolist() == [0, 0, 0.3]


def test_a_robot_without_meshes_can_be_driven_on_request():
    description = read_description(ARM.replace('<box size="0.05 0.05 0.2"/>', MESH))
    assert Retargeting(description, Mapping(avoid_collisions=False)).follower.names == [
        "j0",
        "j1",
        "j2",
        "j3",
    ]


def test_a_broken_mesh_is_named(tmp_path):
    (tmp_path / "link.stl").write_text("version https://git-lfs.github.com/spec/v1\n")
    description = read_description(ARM.replace('<box size="0.05 0.05 0.2"/>', MESH), tmp_path)
    with pytest.raises(InputError, match=r"link\.stl cannot be read"):
        Retargeting(description, UNMAPPED)


def test_meshes_are_found_around_the_urdf_and_where_ros_looks(tmp_path, monkeypatch):
    (mesh := tmp_path / "share/bot/meshes/a b.stl").parent.mkdir(parents=True)
    mesh.touch()
    for filename in ("package://bot/meshes/a b.stl", "package://renamed/meshes/a b.stl", "meshes/a%20b.stl"):
        assert find_mesh(filename, tmp_path / "share/bot/urdf") == mesh
    assert find_mesh(f"file://{mesh}", None) == mesh
    for variable, folder in (("AMENT_PREFIX_PATH", tmp_path), ("ROS_PACKAGE_PATH", tmp_path / "share")):
        with monkeypatch.context() as patch:
            patch.setenv(variable, str(folder))
            assert find_mesh("package://bot/meshes/a b.stl", None) == mesh


def test_a_published_urdf_has_prefixed_links_and_full_paths():
    published = read_description(portable_urdf(open_robot(str(robot_path("ur5"))), "robot/"))
    assert published.links[published.link("tool0")].name == "robot/tool0"
    assert all(shape.filename[:8] in ("", "file:///") for link in published.links for shape in link.visuals)


def test_an_unknown_robot_lists_the_known():
    with pytest.raises(InputError, match="one of g1, talos, ur5, panda"):
        open_robot("g2")
