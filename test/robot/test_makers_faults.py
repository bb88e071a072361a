"""Small robots that each show one thing that makers' descriptions have."""

from dataclasses import replace

import numpy as np
import pytest
from support.robots import drive, judge_of, made_up, plan_of, wearer

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.robot.judge import lurches
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.description.hulls import robot_hulls, split_at
from sparse_pose_ros.robot.description.locations import open_robot
from sparse_pose_ros.robot.description.urdf import read_description
from sparse_pose_ros.robot.mapping import UNMAPPED
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.robot.wearer import Wearer

QUICK = replace(UNMAPPED, ramp_time=0.1)


def plan_for(data, name, **keys):
    pytest.importorskip("mujoco")
    return make_plan(open_robot(str(data / "robots" / f"{name}.urdf")), replace(UNMAPPED, **keys))


def origins(plan, postures, links):
    indices = [plan.robot.description.link(name) for name in links]
    return np.array([plan.robot.place(posture) or plan.robot.origins[indices] for posture in postures])


@pytest.mark.parametrize(
    "name",
    ["control_humanoid", "hip_locked_by_bracket_hull", "legs_missed_high_hips", "gears_break_arms", "g1"],
)
def test_it_sits_down(data, name):
    plan, postures, motion = made_up(data, name, "hips_to_100")
    assert -np.degrees(postures[:, plan.robot.names.index("left_hip_pitch_joint")].min()) > (
        92 if "high" in name else 97
    )
    assert motion.base and not any("gear" in joint for joint in plan.joints(legs=True))


def test_a_thigh_starts_where_it_hangs_from(data):
    plan, postures, _ = made_up(data, "hip_centre_off_thigh", "hips_to_100")
    thighs = np.diff(origins(plan, postures, ["left_hip_pitch", "left_knee"]), axis=1)[:, 0] / 0.35
    wanted = [-each.links[1, :, 2] for each in Wearer.of_poses(read_poses(data / "robots/hips_to_100.npz"))]
    assert np.degrees(np.arccos((thighs * wanted).sum(axis=1).clip(max=1))).mean() < 2


def test_a_waist_below_the_root_follows_the_twist_of_the_chest(data):
    plan = plan_for(data, "waist_below_root")
    posture = drive(Retargeter(plan, QUICK, legs=True), [wearer(spine2_twist=0.5)] * 40)[-1]
    assert posture[plan.robot.names.index("waist_joint")] == pytest.approx(-0.5, abs=0.02)
    assert posture[plan.robot.names.index("left_hip_yaw_joint")] == pytest.approx(0.0, abs=0.02)


def test_a_telescope_keeps_its_wrist(data):
    plan = plan_for(data, "telescope_loses_wrist_roll")
    assert plan.anatomy == {"tool": [plan.robot.description.link("roll")]}


def test_two_arms_on_a_table_each_follow_a_hand_and_stay_above_it(data):
    plan, postures, _ = made_up(data, "two_table_arms", "arms_up_and_down")
    assert origins(plan, postures, [link.name for link in plan.robot.description.links])[..., 2].min() >= 0
    follower, bent = Retargeter(plan, QUICK, legs=False), {"left_elbow_flexion": 1.2}
    raising = [wearer(left_elbow_flexion=angle) for angle in np.linspace(1.2, 1.7, 30)]
    tools = origins(
        plan, drive(follower, [wearer(**bent)] * 10 + raising + raising[-1:] * 10), ["left_6", "right_6"]
    )
    assert tools[-1, 0, 2] - tools[0, 0, 2] > 0.04 and tools[-1, 1] == pytest.approx(tools[0, 1], abs=1e-3)


def test_of_four_arms_it_asks_which(data):
    with pytest.raises(InputError, match=r"4 arms, which end in fl_6, fr_6, lr_6, rr_6.*left_tool"):
        plan_for(data, "four_table_arms")
    plan = plan_for(data, "four_table_arms", limbs={"left_tool": "lr_6", "right_tool": "rr_6"})
    assert {name[:2] for name in plan.joints(legs=False)} == {"lr", "rr"}


def test_arms_that_go_overhead_do_not_lurch(data):
    plan, postures, _ = made_up(data, "g1", "arms_up_and_down")
    poses = read_poses(data / "robots/arms_up_and_down.npz")
    assert lurches(judge_of("g1"), "g1", plan.robot.coupling.movable(postures), poses).max() < 30


def test_a_range_that_is_cut_is_named_unless_the_maker_excludes_the_pair(data):
    plan = plan_for(data, "control_humanoid")
    assert "left_hip_pitch_joint stops at about -2.2" in plan.summary()
    excluding = plan.robot.description.urdf.replace(
        "</robot>", '<disable_collisions link1="body" link2="left_hip_pitch"/></robot>'
    )
    cut = {each.joint for each in make_plan(read_description(excluding), UNMAPPED).cuts}
    assert "left_hip_pitch_joint" not in cut and "right_hip_pitch_joint" in cut


def test_hands_that_meet_meet():
    plan = plan_of("g1")
    clap = {f"{side}_{name}": angle for side in ("left", "right") for name, angle in CLAP.items()}
    wearers = [
        wearer(**{name: share * angle for name, angle in clap.items()}) for share in np.linspace(0, 1, 40)
    ]
    assert 0.03 < np.linalg.norm(np.subtract(*wearers[-1].positions[22:])) < 0.07
    postures = drive(Retargeter(plan, QUICK, legs=False), wearers + wearers[-1:] * 20)
    plan.robot.place(postures[-1])
    palms = [plan.robot.where(*plan.robot.centre(link)) for link in plan.hands.values()]
    assert np.linalg.norm(np.subtract(*palms)) < 0.08
    assert not judge_of("g1").collisions(plan.robot.coupling.movable(postures))


CLAP = {"shoulder_swing": 0.4, "elbow_flexion": 1.3, "shoulder_rotation": -0.41}


def one_mesh(path):
    pytest.importorskip("trimesh")
    urdf = f'<robot><link name="a"><collision><geometry><mesh filename="{path}"/></geometry></collision></link></robot>'
    return robot_hulls(read_description(urdf))[0]


def test_a_hollow_mesh_is_split_into_hulls_that_cover_it_and_leave_the_hollow_free(tmp_path):
    from scipy.spatial import Delaunay

    trimesh = pytest.importorskip("trimesh")
    boxes = [((-1, -5, 0), (1, -4, 10)), ((-1, 4, 0), (1, 5, 10)), ((-1, -5, 10), (1, 5, 11))]
    fork = trimesh.util.concatenate([trimesh.creation.box(bounds=np.array(box) / 100) for box in boxes])
    fork.export(tmp_path / "fork.stl")
    hull, hollow = one_mesh(tmp_path / "fork.stl"), np.array([0.0, 0.0, 0.03])
    pieces = split_at(hull, hollow)
    assert all(Delaunay(piece.corners).find_simplex(hollow) < 0 for piece in pieces)
    covered = np.vstack([piece.surface for piece in pieces])
    assert max(np.linalg.norm(covered - each, axis=1).min() for each in fork.vertices) < 0.005
    assert len(split_at(hull, fork.vertices[0])) == 1


def test_a_collada_mesh_has_its_unit(tmp_path):
    text = pytest.importorskip("trimesh").creation.box((100, 200, 300)).export(file_type="dae").decode()
    (tmp_path / "box.dae").write_text(text.replace("<asset>", '<asset><unit name="mm" meter="0.001"/>'))
    assert np.ptp(one_mesh(tmp_path / "box.dae").corners, axis=0) == pytest.approx([0.1, 0.2, 0.3])
