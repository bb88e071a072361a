import math

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.limits import read_limits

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
    assert read_limits(urdf(kind, body), ["elbow"]) == [expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not XML"),
        ('<!DOCTYPE r [<!ENTITY a "b">]><robot/>', "entities"),
        (urdf("revolute", LIMIT).replace("elbow", "elbow1"), "Did you mean 'elbow1'"),
        (urdf("fixed", ""), "type is fixed"),
        (urdf("revolute", ""), "no room"),
        (urdf("revolute", LIMIT + '<mimic joint="a"/>'), "mimics"),
        (urdf("revolute", LIMIT.replace('"3"', '"0"')), "velocity limit is 0"),
        (urdf("revolute", LIMIT.replace('"2"', '"nan"')), "upper is nan"),
        (urdf("revolute", LIMIT.replace('"2"', '"${pi}"')), r"\$\{pi\}"),
    ],
)
def test_what_cannot_be_driven_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_limits(text, ["elbow"])
