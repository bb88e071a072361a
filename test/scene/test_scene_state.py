"""What the scene says in each state, and its shapes for RViz."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sparse_pose_ros.body.joint_angles import LINK_FROM_BONE
from sparse_pose_ros.body.pose import skeleton_rotations
from sparse_pose_ros.body.shapes import body_parts, on_the_skin
from sparse_pose_ros.body.skeleton import JOINTS, global_from_local, joint_positions, rest_joints
from sparse_pose_ros.scene.robot import RobotModel
from sparse_pose_ros.scene.rviz import robot_shapes, wearer_shapes
from sparse_pose_ros.scene.state import SceneState, Teleop
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses

POSE = true_poses(demo_routine(), np.array([14.0, 14.1]))[0]
OK = Health(Level.OK, "ok")
ARM = """<robot name="arm">
  <material name="red"><color rgba="1 0 0 1"/></material>
  <link name="base"><visual><geometry><box size="0.1 0.2 0.3"/></geometry><material name="red"/></visual></link>
  <link name="upper"><visual><origin xyz="0 0 0.5"/><geometry>{}</geometry></visual></link>
  <joint name="lift" type="continuous"><parent link="base"/><child link="upper"/><axis xyz="0 1 0"/></joint>
</robot>"""


def heard(state, now, **nodes):
    for node, health in ({"calibrator": OK, "estimator": OK} | nodes).items():
        state.observe_health(node, "", health, {}, now)
    return state


def joints_in_the_room(pose):
    return pose.position + joint_positions(global_from_local(skeleton_rotations(pose)), rest_joints())


@pytest.mark.parametrize(
    ("asked", "arm"),
    [("t", (0, 1, 0)), ("n", (0, 0, -1)), ("bow after t", (0, 0, -1)), ("bow after n", (1, 0, 0))],
)
def test_while_calibrating_a_ghost_stands_on_the_floor_in_the_pose_to_hold(asked, arm):
    state = SceneState()
    state.calibrating, state.prompt = True, "Hold still."
    state.observe_health("calibrator", "", OK, {"pose to hold": asked, "progress": "0.40"}, 0.0)
    scene = state.scene(0.1)
    assert (scene.headline.message, scene.progress, scene.body) == ("Hold still.", 0.4, None)
    points = dict(zip(JOINTS, joints_in_the_room(scene.guide), strict=True))
    along = points["left_wrist"] - points["left_shoulder"]
    assert along / np.linalg.norm(along) == pytest.approx(arm, abs=0.05)
    assert points["left_ankle"][2] == pytest.approx(0.08, abs=0.02)
    assert (points["head"][0] - points["pelvis"][0] > 0.3) == asked.startswith("bow")
    assert state.scene(5.0).guide is None  # The calibrator has died, and its latched prompt means nothing.


def test_a_body_without_new_poses_is_stale_within_a_second_and_the_cause_is_named():
    state = heard(SceneState(), 0.0)
    state.observe_pose(POSE, 0.0)
    assert state.scene(0.3).headline == Health(Level.OK, "Tracking.")
    scene = heard(state, 0.6, calibrator=Health(Level.ERROR, "no frames: pelvis is silent")).scene(0.6)
    assert scene.body is None and scene.stale is POSE and scene.headline.level == Level.ERROR
    assert scene.headline.message.endswith("no poses are arriving.\nno frames: pelvis is silent")
    state.observe_health("calibrator", "", OK, {}, 3.0)
    assert state.scene(3.0).headline.message.endswith("no news from the estimator")


def test_the_stale_body_is_grey_and_stands_where_tf_left_the_live_one():
    state = SceneState()
    state.observe_pose(POSE, 0.0)
    live, stale = (wearer_shapes(state.scene(now), "")["body"] for now in (0.0, 1.0))
    turns = global_from_local(skeleton_rotations(POSE)) @ LINK_FROM_BONE.transpose(0, 2, 1)
    for own, grey in zip(live, stale, strict=True):
        link = JOINTS.index(own.frame)
        assert grey.position == pytest.approx(
            joints_in_the_room(POSE)[link] + turns[link] @ own.position, abs=1e-5
        )
        axes = [Rotation.from_quat(np.roll(each.orientation, -1)).apply((0, 0, 1)) for each in (own, grey)]
        assert axes[1] == pytest.approx(turns[link] @ axes[0], abs=1e-5)
        assert grey.frame == "odom" and len(set(grey.colour[:3])) == 1


def test_the_view_follows_a_walk_and_its_path_stays_until_a_calibration_moves_the_origin():
    state = SceneState()
    for frame in range(600):
        state.observe_pose(replace(POSE, position=np.array([frame / 30, 0.0, 0.9])), frame / 30)
        scene = state.scene(frame / 30)
        assert frame / 30 - scene.centre[0] < 0.51 and not scene.centre[2]
    assert scene.path[0] == (0, 0) and scene.path[-1][0] > 19.8
    state.observe_pose(replace(POSE, position=np.array([0.0, 0.0, 0.9])), 20.0)
    assert state.scene(20.0).path == [(0, 0)]


@pytest.mark.parametrize("height", [1.2, 1.75])
def test_every_sensor_lies_on_the_skin(height):
    joints = rest_joints(height)
    for site in SITES.values():
        point, parts = (
            on_the_skin(joints, *site),
            [each for each in body_parts(joints) if each.joint == site.joint],
        )
        nearest = min((np.linalg.norm(part.centres - point, axis=1) - part.radii).min() for part in parts)
        assert -1e-9 < nearest < 0.16


def test_troubles_are_said_once_each_in_letters_that_rviz_has():
    state = heard(SceneState(), 0.0)
    state.observe_pose(POSE, 0.0)
    state.doubt = "The head turned by 60°."
    heard(state, 0.0, calibrator=Health(Level.WARN, state.doubt))
    for name in ("left_shank", "right_shank"):
        state.observe_health("calibrator", name, Health(Level.ERROR, "silent"), {}, 0.0)
    headline, troubles = (
        " ".join(each.text.split()) for each in wearer_shapes(state.scene(0.0), "")["words"]
    )
    assert headline.endswith("The head turned by 60 deg.") and troubles == "left_shank, right_shank: silent"


def test_a_robot_has_its_colours_a_held_limb_another_and_a_ghost_where_it_is_being_sent(tmp_path):
    pytest.importorskip("yourdfpy")
    (path := tmp_path / "upper.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3\n")
    state = SceneState()
    state.robot = RobotModel(ARM.format(f'<mesh filename="{path}" scale="0.1 0.1 0.1"/>'))
    state.robot_positions = {"lift": 0.0}

    def drawn(now):
        return {name: list(filter(None, own)) for name, own in robot_shapes(state.scene(now)).items()}

    _, base, upper = drawn(0.0)["robot"]
    assert (base.kind, base.size, base.colour) == ("box", [0.1, 0.2, 0.3], (1, 0, 0, 1))
    assert (upper.text, upper.size) == (f"file://{path}", [0.1] * 3) and not drawn(0.0)["command"]
    state.observe_command({"lift": np.pi / 2}, 0.0)
    state.observe_teleop(Teleop(Health(Level.WARN, "Holding right_arm"), ["lift"]), 0.0)
    (held,), (ghost,) = drawn(0.0)["held limbs"], drawn(0.0)["command"]
    assert held.position == upper.position
    assert np.subtract(ghost.position, upper.position) == pytest.approx([0.5, 0, -0.5])
    assert (
        not drawn(5.0)["command"] and state.scene(5.0).teleop.health.message == "no news from the teleop node"
    )
