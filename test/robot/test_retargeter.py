"""Inverse kinematics on real robots, judged by code that it does not share."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.human_angles import human_state
from support.robots import drive, judge_of, plan_of, wearer

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angle_names
from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.evaluation.robot.judge import TOOL_LINKS, direction_errors, posed_bones, robot_bones
from sparse_pose_ros.robot.limits import Limit, Limits
from sparse_pose_ros.robot.mapping import UNMAPPED, SingleArm, Workspace
from sparse_pose_ros.robot.offline import follow
from sparse_pose_ros.robot.retargeting.plan import make_plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.robot.wearer import Wearer
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import true_poses

QUICK = replace(UNMAPPED, ramp_time=0.2)


def retargeter_of(name, mapping=QUICK):
    return Retargeter(plan_of(name), mapping, legs=plan_of(name).has_legs)


def movable(follower, postures):
    return follower.plan.robot.coupling.movable(postures)


def sweep(start, end, count):
    """Poses that go smoothly from one set of angles to another."""
    shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    names = start.keys() | end.keys()
    return [
        wearer(**{n: start.get(n, 0) + share * (end.get(n, 0) - start.get(n, 0)) for n in names})
        for share in shares
    ]


def assert_within_limits(name, follower, postures, mapping=QUICK):
    positions, (lower, upper, velocity) = movable(follower, postures), judge_of(name).limits().T
    assert (positions >= lower).all() and (positions <= upper).all()
    assert (
        np.abs(np.diff(positions, axis=0)) * 60 <= np.minimum(velocity, mapping.max_velocity) + 1e-9
    ).all()
    assert np.abs(np.diff(positions, 2, axis=0)).max() * 60**2 <= mapping.acceleration + 1e-6


@pytest.mark.parametrize(("name", "most"), [("g1", 3), ("talos", 5)])
def test_a_humanoid_follows_the_demos_limbs_without_touching_itself(name, most):
    follower, poses = retargeter_of(name), true_poses(demo_routine(), np.arange(4.0, 9.0, 1 / 60))
    postures = np.array([follower.posture.copy() for _ in follow(follower, poses)])
    bones = robot_bones(judge_of(name), name, movable(follower, postures))
    assert direction_errors(bones, posed_bones(poses)).mean() < most
    assert not judge_of(name).collisions(movable(follower, postures))
    assert_within_limits(name, follower, postures)


def test_hands_that_would_go_through_the_body_stop_short_of_it():
    hug = {
        f"{side}_{angle}": 1.5
        for side in ("left", "right")
        for angle in ("elbow_flexion", "shoulder_rotation")
    }
    wearers = sweep({}, hug, 30) + [wearer(**hug)] * 20
    for avoiding in (False, True):
        follower = retargeter_of("g1", replace(QUICK, avoid_collisions=avoiding))
        assert bool(judge_of("g1").collisions(movable(follower, drive(follower, wearers)))) != avoiding


def test_an_arm_that_is_wound_against_its_limits_unwinds():
    follower = retargeter_of("g1")
    # The other arm is raised too: hanging, it could come to rest before the hip or behind it.
    forward = wearer(left_shoulder_swing=1.2, left_elbow_flexion=1.0, right_shoulder_swing=1.2)
    shoulder = [follower.names.index(f"left_shoulder_{axis}_joint") for axis in ("pitch", "roll", "yaw")]
    natural = drive(follower, [forward] * 40)[-1]
    wound = follower.command
    wound[shoulder] = 2.6, 2.2, 2.6
    follower.start(wound)
    faults = [drive(follower, [forward]).size and follower.faults.get("left_arm") for _ in range(120)]
    assert "it is unwinding from a joint limit" in faults and not faults[-1]
    assert follower.posture == pytest.approx(natural, abs=0.1)


def test_an_arm_that_rests_against_the_body_does_not_shake():
    resting = drive(retargeter_of("g1"), [wearer()] * 110)[-25:]
    assert np.abs(np.diff(resting, 2, axis=0)).max() < 2e-3


@pytest.mark.parametrize("name", ["g1", "panda"])
def test_no_pose_however_wild_breaks_a_limit(name):
    rng, follower = np.random.default_rng(0), retargeter_of(name)
    corners = [dict(zip(ANGLE_NAMES, rng.uniform(-1, 1, 45), strict=True)) for _ in range(6)]
    wearers = [each for start, end in pairwise(corners) for each in sweep(start, end, 30)]
    postures = np.vstack(
        [
            drive(follower, wearers[:100]),
            drive(follower, wearers[100:110], hold=True),
            drive(follower, wearers[110:]),
        ]
    )
    assert np.ptp(postures, axis=0).max() > 1 and not follower.failures
    assert_within_limits(name, follower, postures)


def test_a_joint_can_always_stop_before_its_limit():
    rng, position, velocity = np.random.default_rng(0), np.zeros(50), np.zeros(50)
    for dt in rng.uniform(0.001, 0.05, 300):
        lower, upper = Limits([Limit(-0.5, 1.0, 4.0, 10.0)] * 50).step(position, velocity, dt)[3:5]
        step = np.where(rng.random(50) < np.linspace(0, 1, 50), lower, upper)
        assert (np.abs(step / dt - velocity) <= 10 * dt + 1e-9).all()
        position, velocity = position + step, step / dt
        assert (position >= -0.5 - 1e-9).all() and (position <= 1 + 1e-9).all()
    assert position[[0, -1]] == pytest.approx([1, -0.5])


def test_a_solver_that_fails_brakes(monkeypatch):
    follower, wearers = retargeter_of("g1"), sweep({}, {"left_shoulder_swing": 2.0}, 50)
    moving = drive(follower, wearers[:25])
    monkeypatch.setattr("daqp.solve", lambda hessian, *_: (np.full(len(hessian), np.nan), 0.0, -1, {}))
    braking = drive(follower, wearers[25:])
    assert np.abs(moving[-1] - moving[-2]).max() > 0.03 and (braking[-15] == braking[-1]).all()
    assert follower.failures == 25 and follower.faults["left_arm"] == "inverse kinematics found no step"
    assert_within_limits("g1", follower, np.vstack([moving, braking]))


def test_an_uncertain_limb_holds_alone_and_is_ramped_into_again():
    follower, bent = retargeter_of("g1", UNMAPPED), {"left_elbow_flexion": 2.2, "right_elbow_flexion": 2.2}
    left, right = (follower.plan.robot.names.index(f"{side}_elbow_joint") for side in ("left", "right"))
    start, unsure = follower.posture.copy(), {"left_elbow_flexion": 0.8, "left_elbow_pronation": 0.8}
    end = drive(follower, [wearer(unsure, **bent)] * 100)[-1]
    assert follower.held() == {"left_arm": "too uncertain"}
    assert end[left] == start[left] and end[right] < start[right] - 0.5
    assert abs(drive(follower, [wearer(**bent)] * 6)[-1, left] - start[left]) < 0.03


@pytest.mark.parametrize(
    ("max_sigma", "sigma", "held"), [(None, 0.7, False), (None, 1.0, True), (0.4, 0.7, True)]
)
def test_a_limb_with_a_working_sensor_is_given_more_room_unless_the_mapping_says_otherwise(
    max_sigma, sigma, held
):
    follower, unsure = (
        retargeter_of("g1", replace(QUICK, max_sigma=max_sigma)),
        wearer(dict.fromkeys(angle_names(("left_elbow",)), sigma)),
    )
    unsure.sensing = sensing_of(["pelvis", "left_forearm"], np.ones(2, dtype=bool))
    follower.observe(unsure)
    assert bool(follower.held()) == held


def test_an_uncertain_bone_counts_for_less():
    goal = plan_of("g1").goal
    sure, unsure = (
        goal.targets(wearer({"left_knee_flexion": sigma}), None, None)[1] for sigma in (0.05, 0.5)
    )
    assert (unsure <= sure + 1e-9).all() and (unsure < 0.8 * sure).sum() == 1


def test_wrists_and_the_head_are_followed():
    names, positions, _ = human_state({"left_elbow_flexion": 1.5, "head_twist": 0.4})
    bent = Wearer.of_message(
        [*names, *angle_names(("left_wrist",))], np.append(positions, [0.5, 0, 0]), 0.01 * np.eye(48)
    )
    hands = []
    for each in (wearer(left_elbow_flexion=1.5), bent):
        follower = retargeter_of("talos")
        posture = drive(follower, [each] * 70)[-1:]
        hands.append(judge_of("talos").frames(posture, "arm_left_7_link")[0, :3, :3])
    turn = Rotation.from_matrix(hands[1] @ hands[0].T).as_rotvec()
    assert turn == pytest.approx([0, 0, -0.5], abs=0.08)  # The palm faces inward.
    assert posture[0, follower.plan.robot.names.index("head_2_joint")] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("name", ["ur5", "panda"])
def test_a_tool_moves_as_the_hand_does_and_starting_again_is_a_clutch(name):
    follower, first, second = retargeter_of(name), {"right_elbow_flexion": 1.2}, {"right_elbow_flexion": 1.7}
    there = [wearer(**first)] * 15 + sweep(first, second, 40) + [wearer(**second)] * 15
    tools = judge_of(name).frames(movable(follower, drive(follower, there)), TOOL_LINKS[name])
    hand = there[-1].positions[21] - there[0].positions[21]
    assert tools[-1, :3, 3] - tools[0, :3, 3] == pytest.approx(follower.plan.goal.scale * hand, abs=2e-3)
    turn = Rotation.from_matrix(tools[-1, :3, :3] @ tools[0, :3, :3].T).as_rotvec()
    assert turn == pytest.approx([0, -0.5, 0], abs=0.05)
    left_at = follower.command
    follower.start(left_at)
    drive(follower, [wearer(**first)] * 30)
    assert follower.command == pytest.approx(left_at, abs=1e-6)


def test_the_workspace_keeps_the_tool_in_and_the_gripper_off_the_table():
    box = Workspace((0.2, -0.3, 0.3), (0.6, 0.3, 0.9))
    mapping = replace(QUICK, arm=SingleArm(scale=2.0, workspace=box))
    plan = make_plan(plan_of("panda").robot.description, mapping)
    follower, raised = Retargeter(plan, mapping, legs=False), {"right_elbow_flexion": 1.6}
    postures = drive(follower, [wearer(**raised)] * 15 + sweep(raised, {}, 60) + [wearer()] * 20)
    tools = judge_of("panda").frames(movable(follower, postures), TOOL_LINKS["panda"])[:, :3, 3]
    assert (tools > np.array(box.lower) - 1e-3).all() and tools[-1, [0, 2]] == pytest.approx(
        [0.2, 0.3], abs=0.05
    )
    for posture in postures[::5]:
        plan.robot.place(posture)
        assert plan.robot.extent(plan.robot.description.link("panda_link6"))[:, 2].min() > 0.3 - 3e-3


def test_an_arm_passes_its_wrist_singularity_without_halting_or_whipping():
    follower, poses = (
        retargeter_of("ur5"),
        ({"right_elbow_flexion": 1.5, "right_shoulder_rotation": a} for a in (-0.4, 0.4)),
    )
    follower.start(np.array([0.0, -1.5, 1.8, -0.3, 0.3, 0.0]))
    first, second = poses
    wearers = (
        [wearer(**first)] * 15
        + sweep(first, second, 120)
        + sweep(second, {**first, "right_shoulder_rotation": -1.2}, 200)
    )
    postures = drive(follower, wearers)
    tools = judge_of("ur5").frames(postures, "tool0")[:, :3, 3]
    hands = np.array([each.positions[21] for each in wearers])
    assert postures[:, 4].min() < -0.1 and postures[:, 4].max() > 0.1
    assert np.abs(tools - tools[0] - follower.plan.goal.scale * (hands - hands[0])).max() < 0.01
    assert np.abs(np.diff(postures, axis=0)).max() * 60 < 2


@pytest.mark.parametrize(
    ("name", "keys", "warning"),
    [
        ("g1", {"arm": SingleArm(workspace=Workspace((0, 0, 0), (1, 1, 1)))}, "'arm', with any workspace"),
        ("ur5", {"avoid_collisions": False, "collision_margin": 0.05}, "'collision_margin' has no effect"),
    ],
)
def test_a_setting_that_has_no_effect_is_named(name, keys, warning):
    assert not retargeter_of(name).warnings
    assert warning in retargeter_of(name, replace(QUICK, **keys)).warnings[0]


def test_a_limb_that_starts_within_the_margin_says_so():
    follower = retargeter_of("g1", replace(QUICK, avoid_collisions=False))
    hug = {
        f"{side}_{angle}": 1.5
        for side in ("left", "right")
        for angle in ("elbow_flexion", "shoulder_rotation")
    }
    drive(follower, sweep({}, hug, 30) + [wearer(**hug)] * 20)
    careful = retargeter_of("g1")
    careful.start(follower.command)
    drive(careful, [wearer(**hug)] * 2)
    assert "within the collision margin" in careful.faults["left_arm"]
