"""Other people's drivers: their topics, QoS, rates, stamps and conventions."""

import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support.rig import BEST_EFFORT, Rig
from support.ros import EXECUTABLES, seconds
from support.takes import EXAMPLES, WALK_SETUP, changed, degrees_apart, demo, poses_of, real_walk, turned

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of, rotations_from_angles
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.sites import SIX_SENSORS


def degrees_from_t_pose(angles):
    return degrees_apart(rotations_from_angles(np.array(angles)), np.eye(3)).max()


def assert_t_pose(state):
    assert degrees_from_t_pose(state.position) < 5


def test_the_real_walk_from_best_effort_drivers_with_zero_stamps_and_their_own_topics(graph, data, tmp_path):
    sensors = "".join(f"  {name}: {{topic: /vendor/{name}, acceleration_unit: g}}\n" for name in SIX_SENSORS)
    (tmp_path / "setup.yaml").write_text(f"calibration: {{pose: n}}\nsensors:\n{sensors}")
    states = graph.collect(JointState, "joint_states", BEST_EFFORT)
    graph.launch("live", config=tmp_path / "setup.yaml", composed=True)
    rig = Rig(
        graph,
        changed(real_walk(data), lambda t: replace(t, acceleration=t.acceleration / 9.80665)),
        "/vendor/{}",
        BEST_EFFORT,
    )
    rig.fault = lambda sample: [replace(sample, time=0.0)]
    with rig:
        graph.wait_for_status("calibrator: pelvis", "arrival times are used")
        graph.wait(
            lambda: states and seconds(states[-1]) - seconds(states[0]) > 12, "twelve seconds of poses"
        )
    knee = ANGLE_NAMES.index("left_knee_flexion")
    clean = angles_of(poses_of(real_walk(data), read_setup(WALK_SETUP)).rotations[120:840])[:, knee]
    found = [state.position[knee] for state in states]
    np.testing.assert_allclose(np.percentile(found, [10, 95]), np.percentile(clean, [10, 95]), atol=0.15)
    assert abs(seconds(states[-1]) - rig.now()) < 5


def test_raw_sensors_at_different_rates_are_fused_and_recorded(graph, tmp_path):
    rates = dict(zip(SIX_SENSORS, (100, 25, 50, 60, 40, 30), strict=True))
    recording = Recording(
        {name: demo(3, rate=rate, orientation=False).tracks[name] for name, rate in rates.items()}
    )
    states = graph.collect(JointState, "joint_states")
    process = graph.launch("live", record=tmp_path / "take.csv", composed=True, estimator="rigid")
    with Rig(graph, recording, "imu/{}/data_raw"):
        stamps = [seconds(state) for state in graph.wait_for_more(states, 90)]
    process.terminate()
    process.wait(30)
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 60, abs=0.002)
    assert_t_pose(states[-1])
    recorded = read_recording(tmp_path / "take.csv")
    assert 1 / np.median(np.diff(recorded.tracks["head"].time)) == pytest.approx(25, abs=0.1)
    assert degrees_from_t_pose(angles_of(poses_of(recorded, estimator="rigid").rotations[-30])) < 5


def test_the_services_recalibrate_and_reset_headings(graph, tmp_path):
    states = graph.collect(JointState, "joint_states")
    graph.launch("live", calibration_file=tmp_path / "saved.yaml", composed=True, estimator="rigid")
    with Rig(graph, demo(2.5)) as rig:
        graph.wait_for_more(states)
        for service, degrees in (("reset_heading", 60), ("calibrate", 120)):
            before = (tmp_path / "saved.yaml").read_text()
            rig.fault = lambda s, d=degrees: [
                replace(s, orientation=turned(replace(s, orientation=s.orientation[None]), d).orientation[0])
                if s.sensor == "left_forearm"
                else s
            ]
            assert degrees_from_t_pose(graph.wait_for_more(states, 45)[-1].position) > 50
            assert graph.call(Trigger, service).success
            assert_t_pose(graph.wait_for_more(states)[-1])
            assert (tmp_path / "saved.yaml").read_text() != before


def test_inspect_names_a_live_sensors_mistake_and_a_silent_topic(graph):
    recording = changed(
        demo(3), lambda track: replace(track, acceleration=track.acceleration / 9.81), ["head"]
    )
    del recording.tracks["left_shank"]
    process = graph.run("sparse-pose", "inspect", "--seconds", "2")
    with Rig(graph, recording, qos=BEST_EFFORT):
        assert process.wait(60) == 1
    printed = graph.output(process)
    assert "head: {acceleration_unit: g}" in printed and "nothing publishes /imu/left_shank/data" in printed


def test_source_and_estimator_can_sit_on_different_hosts(graph):
    hosts = [f"sparse{os.getpid()}{side}" for side in "ab"]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", hosts[0]], capture_output=True).returncode
    ):
        pytest.skip("needs iproute2 and the right to make network namespaces")
    try:
        commands = [
            f"netns add {hosts[1]}",
            f"link add wire netns {hosts[0]} type veth peer name wire netns {hosts[1]}",
        ]
        for number, host in enumerate(hosts, start=1):
            setup = (
                f"addr add 192.0.2.{number}/24 dev wire",
                "link set wire up",
                "link set lo up",
                "route add 224.0.0.0/4 dev wire",
            )
            commands += [f"-n {host} {command}" for command in setup]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        # Multicast stays on the one wire, and without shared memory the samples must cross it.
        there = ["env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
        graph.run("ip", "netns", "exec", hosts[0], *there, EXECUTABLES / "imu_source")
        graph.run("ip", "netns", "exec", hosts[1], *there, EXECUTABLES / "composed", "--without-source")
        listener = graph.run(
            "ip", "netns", "exec", hosts[1], *there, "python3", "-u", EXAMPLES / "minimal_subscriber.py"
        )
        graph.wait(lambda: "elbow" in graph.output(listener), "joint states on the second host")
    finally:
        for host in hosts:
            subprocess.run(["ip", "netns", "delete", host], capture_output=True)
