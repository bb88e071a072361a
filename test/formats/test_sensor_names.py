import pytest

from sparse_pose_ros.formats.sensor_names import canonical_sensor, sensor_within
from sparse_pose_ros.sensing.sites import SITES


def test_every_site_is_its_own_name():
    assert (
        [canonical_sensor(name) for name in SITES] == [sensor_within(name) for name in SITES] == list(SITES)
    )


@pytest.mark.parametrize(
    ("text", "sensor"),
    [
        ("L_LowArm", "left_forearm"),
        ("LeftLowerLeg", "left_shank"),
        (" HIPS ", "pelvis"),
        ("tibia_r_imu", "right_shank"),
        ("RightForeArm", "right_forearm"),
        ("T8", "sternum"),
        *((text, None) for text in ("LeftArm", "LeftLeg", "forearm", "left_hip", "", "imu")),
    ],
)
def test_aliases(text, sensor):
    assert canonical_sensor(text) == sensor


@pytest.mark.parametrize(
    ("text", "sensor"),
    [
        ("LTibia_20210820_202113_811", "left_shank"),
        ("/alice/imu/right_forearm/data", "right_forearm"),
        ("Left Lower Leg 64F61CB3 (UDP)", "left_shank"),
        *((text, None) for text in ("left_hip_01", "head_and_pelvis", "ahead_01", "MT_012005D6")),
    ],
)
def test_names_within_longer_ones(text, sensor):
    assert sensor_within(text) == sensor
