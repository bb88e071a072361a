"""Faults that need a graph of their own. Beside that of test_faults.py, it would starve a small machine."""

import copy
import socket
import time

import psutil
import pytest
from sensor_msgs.msg import JointState
from support.live import running
from support.ros import nanoseconds, seconds

from sparse_pose_ros.nodes.support.base import profile_variable
from sparse_pose_ros.nodes.support.parameters import config_folder


def test_a_node_takes_our_dds_profile_only_if_the_user_names_none(graph, tmp_path):
    """Ours makes a node reachable on a UDP port of Fast DDS's choosing; this one asks for a certain port."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    ours = (config_folder() / "fastdds.xml").read_text()
    (tmp_path / "mine.xml").write_text(ours.replace("<udpv4/>", f"<udpv4><port>{port}</port></udpv4>"))
    plain = graph.start("body_publisher", namespace="plain")
    graph.environment[profile_variable()] = str(tmp_path / "mine.xml")
    own = graph.start("body_publisher", namespace="own")
    for name, process in (("plain", plain), ("own", own)):
        graph.wait_for_status(f"/{name}/body_publisher", "waiting")
        ports = {entry.laddr.port for entry in psutil.Process(process.pid).net_connections("udp")}
        assert (port in ports) == (process is own)
        assert graph.output(process) == ""


def test_a_killed_source_comes_back(graph):
    states = graph.collect(JointState, "joint_states")
    process = graph.launch("demo", estimator="rigid")
    graph.wait_for_more(states)
    next(
        c
        for c in psutil.Process(process.pid).children()
        if any(w.endswith("/imu_source") for w in c.cmdline())
    ).kill()
    killed = time.time()
    graph.wait(lambda: seconds(states[-1]) > killed + 0.5, "poses after the restart")
    assert graph.output(process).count("Calibrated.") == 1


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_the_clock_may_jump_either_way(use_sim_time):
    with running(use_sim_time=use_sim_time, composed=use_sim_time) as live:
        for jump in (-100, 1000):
            live.rig.shift += jump
            jumped = live.rig.now()
            if jump < 0:
                live.graph.wait_for_status("/calibrator", "clock jumped")
            live.graph.wait(
                lambda jumped=jumped: live.stamps_between(jumped + 1, jumped + 60), "poses on the new clock"
            )
            stamps = [nanoseconds(message.state) for message in copy.copy(live.output)]
            live.assert_resumes(jumped)
            assert set(stamps) <= live.rig.stamps
