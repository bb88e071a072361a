import math
import textwrap

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import Limit, read_limits, read_moveit_limits
from sparse_pose_ros.robot.mapping import Mapping, read_mapping

LIMIT = '<limit lower="-1" upper="2" velocity="3" effort="1"/>'


def urdf(kind, body):
    others = '<ros2_control><joint name="elbow"/></ros2_control>'
    return f'\n<?xml version="1.0"?><robot><joint name="elbow" type="{kind}">{body}</joint>{others}</robot>'


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("revolute", LIMIT, (-1, 2, 3)),
        ("prismatic", '<limit upper="0.1" velocity="0.2"/>', (0, 0.1, 0.2)),
        (
            "revolute",
            LIMIT + '<safety_controller soft_lower_limit="-0.5" soft_upper_limit="9"/>',
            (-0.5, 2, 3),
        ),
        ("continuous", LIMIT, (-math.inf, math.inf, 3)),
        ("continuous", "", (-math.inf, math.inf, math.inf)),
    ],
)
def test_limits(kind, body, expected):
    assert read_limits(urdf(kind, body), ["elbow"]) == [Limit(*expected, prismatic=kind == "prismatic")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not XML"),
        ('<!DOCTYPE r [<!ENTITY a "b">]><robot/>', "entities"),
        (urdf("revolute", LIMIT).replace("elbow", "elbow1"), "Did you mean 'elbow1'"),
        (urdf("fixed", ""), "type is fixed"),
        (urdf("revolute", ""), "no room"),
        (urdf("revolute", LIMIT + '<mimic joint="a"/>'), "mimics"),
        (urdf("revolute", LIMIT.replace('"3"', '"-3"')), "velocity limit is -3"),
        (urdf("revolute", LIMIT.replace('"2"', '"nan"')), "upper is nan"),
        (urdf("revolute", LIMIT.replace('"2"', '"${pi}"')), r"\$\{pi\}"),
    ],
)
def test_what_cannot_be_driven_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_limits(text, ["elbow"])


def test_acceleration_and_jerk_come_from_the_limit_and_from_ros2_controls_interfaces():
    text = urdf("revolute", LIMIT.replace("/>", ' acceleration="9" deceleration="8" jerk="70"/>'))
    assert read_limits(text, ["elbow"]) == [Limit(-1, 2, 3, 8, 70)]
    ends = '<param name="min">-2.5</param><param name="max">4</param>'
    interface = (
        f'<joint name="elbow"><command_interface name="acceleration">{ends}</command_interface></joint>'
    )
    assert read_limits(text.replace('<joint name="elbow"/>', interface), ["elbow"])[0].acceleration == 2.5


MOVEIT = """default_velocity_scaling_factor: 0.1
joint_limits:
  elbow: {has_velocity_limits: true, max_velocity: 2, has_acceleration_limits: true, max_acceleration: 3.75,
          has_jerk_limits: false, max_jerk: 0, has_deceleration_limits: true, max_deceleration: -3}
"""


@pytest.mark.parametrize("wrapped", [False, True])
def test_moveits_limits_count_where_they_are_switched_on(tmp_path, wrapped):
    text = "/**:\n  ros__parameters:\n" + textwrap.indent(MOVEIT, "    ") if wrapped else MOVEIT
    (tmp_path / "joint_limits.yaml").write_text(text)
    assert read_moveit_limits(tmp_path / "joint_limits.yaml") == {"elbow": Limit(velocity=2, acceleration=3)}


def test_the_tightest_limit_holds_and_a_joint_that_moveit_lacks_is_named(tmp_path):
    (tmp_path / "joint_limits.yaml").write_text(MOVEIT)
    (tmp_path / "mapping.yaml").write_text("joint_limits: joint_limits.yaml\nmax_velocity: 2.5\nmax_jerk: 50")
    text = urdf("revolute", LIMIT).replace("</robot>", '<joint name="wrist" type="continuous"/></robot>')
    limits, warnings = read_mapping(tmp_path / "mapping.yaml").limits(text, ["elbow", "wrist"])
    assert limits.each == [Limit(-1, 2, 2, 3, 50), Limit(velocity=2.5, acceleration=25, jerk=50)]
    assert warnings == [f"{tmp_path / 'joint_limits.yaml'} has no limits for wrist"]


def test_a_velocity_limit_of_zero_is_unknown_and_the_mappings_holds():
    wrist = f'<joint name="wrist" type="revolute">{LIMIT}</joint></robot>'
    text = urdf("revolute", LIMIT.replace('"3"', '"0"')).replace("</robot>", wrist)
    limits, (warning,) = Mapping(max_velocity=5).limits(text, ["elbow", "wrist"])
    assert limits.velocity.tolist() == [5, 3] and "for elbow, so max_velocity holds: 5" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [("limits: 3", "no section 'joint_limits'"), (MOVEIT.replace("3.75", "0"), "elbow.max_acceleration")],
)
def test_a_bad_moveit_file_is_named(tmp_path, text, message):
    (tmp_path / "joint_limits.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_moveit_limits(tmp_path / "joint_limits.yaml")
