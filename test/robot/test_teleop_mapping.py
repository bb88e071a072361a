import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.mapping import JointMapping, read_mapping

ARM = "controllers:\n  arm:\n    joints:\n      z: left_elbow_flexion\n"


def read(tmp_path, text):
    (tmp_path / "mapping.yaml").write_text(text)
    return read_mapping(tmp_path / "mapping.yaml")


def test_joints_keep_their_order(tmp_path):
    mapping = read(tmp_path, ARM + "      a: {human: left_shoulder_roll, scale: -2, offset: 0.5}\n")
    assert list(mapping.joints.items()) == [
        ("z", JointMapping("left_elbow_flexion")),
        ("a", JointMapping("left_shoulder_roll", -2.0, 0.5)),
    ]


@pytest.mark.parametrize(
    ("more", "topic"),
    [
        ("", "robot/arm/joint_trajectory"),
        ("robot: /\n", "/arm/joint_trajectory"),
        ("    type: forward_position\nrobot: /cell/\n", "/cell/arm/commands"),
    ],
)
def test_topics_are_those_of_ros2_control(tmp_path, more, topic):
    assert read(tmp_path, ARM + more).command_topic("arm") == topic


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "is empty"),
        ("grippers: {hand: {topic: a, open: 0, closed: 1, button: 0, axis: 1}}\n", "not both"),
        ("grippers: {hand: {topic: a, open: 0, closed: 1, type: joint_trajectory}}\n", "name of its 'joint'"),
        (ARM + "grippers: {arm: {topic: a, open: 0, closed: 1}}\n", "a controller of its own"),
        ("controllers: {arm: {type: forward_position}}\n", "has no joints"),
        (ARM + "  leg: {joints: [a, b]}\n", "follow angles or none do"),
        (ARM + "base: fixed\n", "no effect on joints that follow angles"),
        ("limbs: {left_arm: [a, b]}\n", "takes 3 or 4"),
        ("limbs: {left_hand: a}\n", "Unknown limb"),
        ("arm: {workspace: {lower: [0, 0, 1], upper: [1, 1, 0]}}\n", "must be below"),
        ("controllers: {arm: {joints: {}}}\n", "has no joints"),
        (ARM + "max_sigam: 1\n", "Did you mean 'max_sigma'"),
        (ARM + "ramp_time: 0\n", "line 5: ramp_time must be from"),
        (ARM + "      a: {human: head_twist, max_sigma: -1}\n", "line 5: .*a.max_sigma must be from"),
        (ARM + "      a: left_elbow_flexon\n", "Did you mean 'left_elbow_flexion'"),
        (ARM + "  leg: {joints: {z: left_knee_flexion}}\n", "under both arm and leg"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_only_a_live_robot_is_slow_by_default(tmp_path):
    assert (
        read(tmp_path, ARM).max_velocity == 1
        and read_mapping(tmp_path / "mapping.yaml", False).max_velocity == 20
    )
    read(tmp_path, ARM + "max_velocity: 1\n")
    assert read_mapping(tmp_path / "mapping.yaml", live=False).max_velocity == 1
