import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import ANY_SET, Needs
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS


def test_without_optional_sensors_the_plugin_gets_its_own_in_its_own_order():
    sensors = ("left_shank", "pelvis", "head")
    assert Needs(sensors).choose(SITES) == sensors
    with pytest.raises(InputError, match="no sensor head"):
        Needs(sensors).choose(["pelvis", "left_shank", "sternum"])


def test_the_six_keep_their_order_among_optional_sensors():
    assert ANY_SET.choose(sorted(SIX_SENSORS)) == SIX_SENSORS
    assert ANY_SET.choose(sorted(SITES)) == tuple(SITES)


def test_the_sternum_stands_in_only_for_an_optional_pelvis():
    assert ANY_SET.roots == ("pelvis", "sternum")
    assert Needs(optional=("sternum",)).roots == ("pelvis",)


@pytest.mark.parametrize(
    ("available", "advice"),
    [
        (["head", "left_forearm", "right_forearm"], "add pelvis or sternum"),
        (["sternum", "left_forearm"], "add right_forearm"),
        (["pelvis"], "add left_forearm and right_forearm"),
    ],
)
def test_a_set_that_cannot_work_is_refused_with_a_sensor_to_add(available, advice):
    with pytest.raises(InputError, match=advice):
        ANY_SET.choose(available)
