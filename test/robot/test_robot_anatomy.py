import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.robots import drive, plan_of, robot_path, wearer

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.description.locations import open_robot
from sparse_pose_ros.robot.description.urdf import read_description
from sparse_pose_ros.robot.mapping import UNMAPPED, Mapping
from sparse_pose_ros.robot.retargeting.anatomy import find_anatomy
from sparse_pose_ros.robot.retargeting.humanoid import limb_points
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter


def named(plan, limb):
    return [plan.robot.description.links[link].name for link in plan.anatomy.get(limb, [])]


@pytest.mark.parametrize(
    ("name", "elbow", "knee", "head"),
    [
        ("g1", "left_elbow_link", "left_knee_link", None),
        ("talos", "arm_left_4_link", "leg_left_4_link", "head_2_link"),
        ("romeo", "LElbowYawLink", "LKneePitchLink", "HeadRollLink"),
        ("icub", "l_elbow_1", "l_lower_leg", "head"),  # Its root link faces backward.
        ("alex_nub_hands", "LeftElbowPitchLink", None, "Head"),
        ("pr2", "l_elbow_flex_link", None, "head_tilt_link"),
        ("baxter", "left_lower_elbow", None, "head"),
        ("tiago_dual", "arm_left_4_link", None, "head_2_link"),
    ],
)
def test_humanoids_are_understood_and_reach_forward(name, elbow, knee, head):
    plan = plan_of(name)
    assert named(plan, "left_arm")[1] == elbow
    assert named(plan, "left_leg")[1:2] == ([knee] if knee else []) and named(plan, "head") == (
        [head] if head else []
    )
    driver = Retargeter(plan, replace(UNMAPPED, ramp_time=0.1), legs=False)
    # Abducted, since with the arm at its side the collision margin keeps the stout iCub 6° away.
    reaching = wearer(left_shoulder_swing=0.7, left_shoulder_abduction=0.3, left_elbow_flexion=0.9)
    plan.robot.place(drive(driver, [reaching] * 60)[-1])
    _, elbow, wrist = (
        plan.robot.where(*point) for point in limb_points(plan.robot, plan.anatomy["left_arm"])
    )
    wanted = plan.root_from_body @ -reaching.links[18, :, 2]
    assert (wrist - elbow) @ wanted / np.linalg.norm(wrist - elbow) > np.cos(np.radians(6))


@pytest.mark.parametrize(
    ("name", "tool", "joints"),
    [
        ("ur5", "tool0", 6),
        ("panda", "panda_hand_tcp", 7),
        ("xarm7", "link_eef", 7),
        ("kinova", "j2s6s200_end_effector", 6),
    ],
)
def test_a_single_arm_has_a_tool_and_no_fingers(name, tool, joints):
    assert named(plan_of(name), "tool") == [tool] and len(plan_of(name).joints(legs=True)) == joints


def test_names_are_not_needed():
    plan, names = plan_of("talos"), {}
    urdf = re.sub(
        r'(<(?:link|joint) name|link|joint)="([^"]*)"',
        lambda match: f'{match[1]}="n{names.setdefault(match[2], len(names))}"',
        plan.robot.description.urdf,
    )
    assert find_anatomy(Kinematics(read_description(urdf), plan.robot.hulls), {})[0] == plan.anatomy


def test_what_is_printed_is_a_mapping_and_a_mapping_overrides_it():
    plan = plan_of("talos")
    limbs = yaml.safe_load(plan.summary().partition("\n")[2])["limbs"]
    assert find_anatomy(plan.robot, limbs)[0] == plan.anatomy
    changed = make_plan(plan.robot.description, Mapping(limbs={"head": [], "torso": "torso_1_link"}))
    assert "head" not in changed.anatomy and changed.goal.joints["torso"] == ["torso_1_joint"]
    assert make_plan(plan.robot.description, Mapping(limbs={"tool": "arm_left_7_link"})).joints(
        legs=True
    ) == [f"arm_left_{number}_joint" for number in range(1, 8)]
    with pytest.raises(InputError, match="must follow each other outward"):
        find_anatomy(plan.robot, {"left_arm": limbs["left_arm"][::-1]})
    with pytest.raises(InputError, match="Did you mean 'head_2_link'"):
        find_anatomy(plan.robot, {"head": ["head_2_lnk"]})


def test_a_hand_without_any_shape_gets_one():
    description = plan_of("talos").robot.description
    hand = plan_of("talos").robot.below(description.link("arm_left_7_link"))
    links = [
        link._replace(collisions=[], visuals=[]) if index in hand else link
        for index, link in enumerate(description.links)
    ]
    assert hand[0] in {
        hull.link for hull in make_plan(replace(description, links=links), UNMAPPED).robot.hulls
    }


@pytest.mark.parametrize(("name", "message"), [("solo12", "only legs"), ("double_pendulum", "No arm")])
def test_a_robot_without_arms_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        make_plan(open_robot(str(robot_path(name))), UNMAPPED)
