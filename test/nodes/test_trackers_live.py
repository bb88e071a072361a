"""From emulated trackers, through the live graph, to `joint_states`."""

import contextlib
import itertools
import socket

import numpy as np
import pytest
import yaml
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support.ros import LATCHED
from support.trackers import MACS, MvnStreamer, SlimeTracker, in_real_time, recording_to_stream, rows_of

from sparse_pose_ros.body.rotations import about_axis, matrix_from_quaternion, quaternion_from_matrix

# Rows in which the wearer stands in the N-pose, and from which they walk.
ROWS = {"real": (range(150, 260), 260), "simulated": (range(10, 170), 1080)}


class Wearer:
    """Stands still, by going back and forth through still rows, until told to walk."""

    def __init__(self, kind, request):
        self.recording = recording_to_stream(kind, request)
        still, walk = ROWS[kind]
        self._still, self._walk = [*still, *reversed(still)], range(walk, rows_of(self.recording))
        self.walking, self.count = False, 0

    def next_row(self):
        self.count += 1
        rows = self._walk if self.walking else self._still
        return rows[self.count % len(rows)]

    def walks_with_bending_knees(self, graph, states):
        start, self.count, self.walking = len(states), 0, True
        for side in ("left", "right"):
            graph.wait(
                lambda side=side: angles(states[start:], f"{side}_knee_flexion").max(initial=0) > 35, "a step"
            )
        assert np.isfinite([state.position for state in list(states)]).all()


def angles(states, joint):
    return np.degrees([state.position[state.name.index(joint)] for state in states])


def launch(graph, tmp_path, source, sensors):
    """Returns the address that the source listens on."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    setup = {"source": {"type": source, "port": address[1]}, "sensors": sensors, "calibration": {"pose": "n"}}
    (tmp_path / "setup.yaml").write_text(yaml.safe_dump(setup))
    graph.launch("live", config=tmp_path / "setup.yaml")
    graph.wait_for_status("imu_source", "Nothing arrives")
    return address


@pytest.fixture
def wearer(request):
    """The real walk if the data is there, and else the simulation."""
    with contextlib.suppress(pytest.skip.Exception):
        return Wearer("real", request)
    return Wearer("simulated", request)


def test_slimevr_trackers_move_the_body_and_their_button_recalibrates(graph, tmp_path, wearer):
    states = graph.collect(JointState, "joint_states")
    calibration = graph.collect(String, "calibration_state", LATCHED)
    doubts = graph.collect(String, "calibration_doubt", LATCHED)
    address = launch(graph, tmp_path, "slimevr", {name: {"id": mac} for name, mac in MACS.items()})
    slipped = {}

    def step():
        row = wearer.next_row()
        for name, tracker in trackers.items():
            track, slip = wearer.recording.tracks[name], slipped.get(name, np.eye(3))
            if tracker.poll():
                orientation = quaternion_from_matrix(matrix_from_quaternion(track.orientation[row]) @ slip)
                tracker.measure(orientation, track.acceleration[row] @ slip)
            elif not tracker.connected and wearer.count % 60 == 1:
                tracker.handshake()
        while presses:
            trackers["head"].press(presses.pop())

    def largest_change():
        return np.degrees(np.abs(np.subtract(states[-1].position, standing)).max())

    with contextlib.ExitStack() as stack:
        trackers = {name: stack.enter_context(SlimeTracker(address, mac)) for name, mac in MACS.items()}
        presses = []
        stack.enter_context(in_real_time(step))
        standing = graph.wait_for_more(states, 90)[-1].position
        assert np.abs(angles(states[-1:], "left_knee_flexion")) < 20
        assert "Without magnetometers" in doubts[-1].data
        assert not graph.node.count_publishers("true_pose")

        slipped["left_forearm"] = about_axis(2, 1.2)
        graph.wait(lambda: largest_change() > 25, "the slipped tracker to show")
        before = len(calibration)
        presses.append(2)
        graph.wait(
            lambda: [m.data for m in calibration[before:]] == ["calibrating", "calibrated"], "the button"
        )
        graph.wait(lambda: largest_change() < 8, "the slip to be calibrated away")
        wearer.walks_with_bending_knees(graph, states)


def test_an_mvn_stream_moves_the_body(graph, tmp_path, wearer):
    states = graph.collect(JointState, "joint_states")
    address = launch(graph, tmp_path, "mvn", {})
    counters = itertools.count()

    def step():
        streamer.send_raw(streamer.frame(wearer.recording, wearer.next_row(), next(counters)))

    with MvnStreamer(address) as streamer, in_real_time(step):
        assert np.abs(angles(graph.wait_for_more(states, 60)[-1:], "left_knee_flexion")) < 20
        streamer.send_raw(b"MXTP23")
        wearer.walks_with_bending_knees(graph, states)
        _, status = graph.wait_for_status("imu_source", "running")
    assert {value.key: value.value for value in status.values}["dropped: short"] == "1"
