import numpy as np

from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sources.network.slimevr import HOLD_LIMIT_S, Imu

LEVEL = np.array([1.0, 0.0, 0.0, 0.0])


def ticks(imu, until, heard_at):
    return [sample for now in np.arange(0.01, until, 0.01) for sample in imu.tick(now, heard_at(now))]


def measured():
    imu = Imu("head")
    assert imu.rotate(LEVEL, 0.0) == []
    (sample,) = imu.accelerate(np.array([1.0, 0.0, 0.0]))
    assert sample.time == 0.0 and sample.acceleration.tolist() == [1.0, 0.0, GRAVITY]
    return imu


def test_a_tracker_that_answers_leaves_no_gap_that_counts_as_loss():
    held = ticks(measured(), 3.0, lambda now: now // 0.04 * 0.04)
    assert np.diff([0.0, *(sample.time for sample in held), 3.0]).max() < 0.06
    assert all(sample.acceleration.tolist() == [0.0, 0.0, GRAVITY] for sample in held)


def test_a_tracker_that_falls_silent_while_moving_is_never_held():
    assert ticks(measured(), 1.0, lambda now: 0.005) == []


def test_holding_ends_soon_after_the_last_sign_of_life():
    held = ticks(measured(), 2.0, lambda now: min(now, 1.0))
    assert 1.0 < held[-1].time < 1.0 + HOLD_LIMIT_S


def test_a_failed_imu_is_not_held():
    imu = measured()
    imu.fail()
    assert ticks(imu, 1.0, lambda now: now) == []


def test_a_rotation_without_acceleration_is_delivered_with_its_own_time():
    imu = Imu("head")
    imu.rotate(LEVEL, 0.0)
    (first,) = imu.rotate(LEVEL, 0.001)
    (second,) = ticks(imu, 0.1, lambda now: 0.001)
    assert (first.time, second.time, second.acceleration) == (0.0, 0.001, None)
