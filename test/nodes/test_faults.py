"""Things going wrong, over real DDS.

How soon output resumes is judged by the stamps of the samples, not by a stopwatch.
"""

import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from std_msgs.msg import String
from std_srvs.srv import Trigger
from support.live import running
from support.ros import LATCHED, seconds

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES


@pytest.fixture(scope="module")
def live():
    with running() as live:
        yield live


def frozen():
    first = {}
    return lambda sample: [replace(first.setdefault(sample.sensor, sample), time=sample.time)]


SENSOR_FAULTS = {
    "silent": lambda: lambda sample: [],
    "frozen": frozen,
    "NaN": lambda: lambda sample: [replace(sample, orientation=np.full(4, np.nan))],
    "NaN or absurd acceleration": lambda: (
        lambda sample: [replace(sample, acceleration=np.array([0, np.inf, 0]))]
    ),
    "zero quaternion": lambda: lambda sample: [replace(sample, orientation=np.zeros(4))],
}


@pytest.mark.parametrize("cause", SENSOR_FAULTS)
def test_a_bad_limb_sensor_is_named_while_poses_go_on_with_its_limb_uncertain(live, cause):
    def sigma(message):
        return (
            np.reshape(message.covariance, (45, 45)).diagonal()[ANGLE_NAMES.index("left_elbow_flexion")]
            ** 0.5
        )

    live.graph.wait_for_status("calibrator: left_forearm", "ok")
    with live.fault("left_forearm", SENSOR_FAULTS[cause]()):
        live.graph.wait_for_status("calibrator: left_forearm", cause)
        assert list(live.graph.wait_for_more(live.frames, 15)[-1].valid) == [
            True,
            True,
            False,
            True,
            True,
            True,
        ]
        assert sigma(live.graph.wait_for_more(live.output, 15)[-1]) > 0.5
    live.graph.wait(lambda: all(live.frames[-1].valid), "the sensor to count again")


@pytest.mark.parametrize("cause", ["silent", "frozen", "NaN"])
def test_without_the_pelvis_nothing_is_published(live, cause):
    with live.fault("pelvis", SENSOR_FAULTS[cause]()) as start:
        status = live.graph.wait_for_status("/calibrator", "no frames: pelvis")[1]
        time.sleep(0.7)
        end = live.rig.now()
    assert cause in status.message and status.level == status.ERROR
    assert not [stamp for frame in list(live.frames) if start + 0.6 < (stamp := seconds(frame)) < end - 0.3]


def test_a_fifth_of_the_samples_lost_costs_no_frames(live):
    rng = np.random.default_rng(0)
    with live.fault(None, lambda sample: [sample] * (rng.random() > 0.2)):
        live.graph.wait_for_status("calibrator: head", "samples are lost")
        stamps = [seconds(message.state) for message in live.graph.wait_for_more(live.output, 90)]
    assert np.mean(np.abs(np.diff(stamps) - 1 / 60) < 1e-4) > 0.95


def test_samples_that_come_in_bursts_all_count(live):
    held = []

    def in_bursts(sample):
        held.append(sample)
        return [held.pop(0) for _ in range(len(held))] if len(held) >= 36 else []

    with live.fault(None, in_bursts):
        stamps = [seconds(message.state) for message in live.graph.wait_for_more(live.output, 90)]
    assert np.mean(np.abs(np.diff(stamps) - 1 / 60) < 1e-4) > 0.95


def test_a_burst_of_loss_is_not_bridged(live):
    with live.fault(None, lambda sample: []) as start:
        time.sleep(0.45)
    assert not [frame for frame in list(live.frames) if start + 0.05 < seconds(frame) < start + 0.2]


def test_duplicated_and_reordered_samples_are_dropped(live):
    held = {}

    def disorder(sample):
        earlier = held.pop(sample.sensor, None)
        if earlier is None:
            held[sample.sensor] = sample
        return [sample, earlier, sample] if earlier else []

    with live.fault(None, disorder):
        live.graph.wait_for_status("calibrator: pelvis", "duplicated or reordered")
        assert (np.diff([seconds(m.state) for m in live.graph.wait_for_more(live.output, 60)]) > 0).all()


@pytest.mark.parametrize(
    ("fault", "cause"), [("raises", "out of order"), ("nan", "NaN"), ("slow", "too slow")]
)
def test_a_faulty_plugin_is_named_and_delay_does_not_build_up(live, tmp_path, fault, cause):
    graph, flag = live.graph, tmp_path / "faulty"
    assert graph.set_parameter(
        "estimator", "estimator", f"support.plugins:Faulty,fault={fault},while_exists={flag}"
    ).successful
    graph.wait_for_more(live.output)
    flag.touch()
    graph.wait_for_status("/estimator", cause)
    start = live.rig.now()
    time.sleep(1.5)
    during = live.stamps_between(start, start + 1)
    assert 0 < len(during) < 25 if fault == "slow" else not during
    flag.unlink()
    live.assert_resumes()
    assert graph.set_parameter("estimator", "estimator", "stream").successful


def test_a_moving_wearer_is_refused_by_name_and_tracking_goes_on(live):
    states = live.graph.collect(String, "calibration_state", LATCHED)
    live.graph.wait(lambda: states, "the state")
    response = live.graph.call(Trigger, "calibrate")
    assert not response.success and "forearm" in response.message and "before is kept" in response.message
    live.graph.wait(
        lambda: [state.data for state in states] == ["calibrated", "calibrating", "calibrated"], "the states"
    )
    live.assert_resumes()


@pytest.mark.parametrize("node", ["calibrator", "estimator", "body_publisher"])
def test_a_killed_node_comes_back_with_the_calibration(live, node):
    """The wearer never stands still again, so poses can only come from the saved calibration."""
    victim = next(
        child
        for child in psutil.Process(live.process.pid).children()
        if any(word.endswith(f"/{node}") for word in child.cmdline())
    )
    victim.kill()
    killed = live.rig.now()
    live.graph.wait(lambda: live.stamps_between(killed + 0.5, np.inf), "poses after the restart")
    live.assert_resumes()
    description = live.graph.collect(String, "robot_description", LATCHED)
    assert "<robot" in live.graph.wait(lambda: description, "the URDF")[0].data
