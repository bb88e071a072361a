"""A wrong calibration over real DDS."""

from dataclasses import replace

import numpy as np
import psutil
from scipy.spatial.transform import Rotation
from std_msgs.msg import String
from support.live import running
from support.rig import Rig
from support.takes import demo

from sparse_pose_ros.formats.calibration_file import read_calibration
from sparse_pose_ros.msg import ImuFrame
from sparse_pose_ros.nodes.support.base import LATCHED


def test_swapped_forearms_are_doubted_then_put_back_in_a_new_epoch_and_saved(graph, tmp_path):
    recording = demo(29, rate=30)
    tracks = recording.tracks
    tracks["left_forearm"], tracks["right_forearm"] = tracks["right_forearm"], tracks["left_forearm"]
    doubts, frames = graph.collect(String, "calibration_doubt", LATCHED), graph.collect(ImuFrame, "imu_frame")
    process = graph.launch("live", calibration_file=tmp_path / "saved.yaml", composed=True, estimator="rigid")
    graph.wait(lambda: doubts, "the calibrator")
    assert doubts[0].data == ""
    with Rig(graph, recording):
        graph.wait(lambda: any("are swapped" in doubt.data for doubt in doubts), "the doubt")
        graph.wait(lambda: not doubts[-1].data and frames[-1].epoch != frames[0].epoch, "the correction")
    assert read_calibration(tmp_path / "saved.yaml").exchanged["left_forearm"] == "right_forearm"
    process.terminate()
    process.wait(30)
    assert "left_forearm and right_forearm are swapped" in graph.output(process)


def test_a_sensor_that_restarts_is_doubted_and_stays_so_when_the_calibrator_restarts_too():
    turn = Rotation.from_euler("z", 60, degrees=True)

    def restarted(sample):
        if sample.sensor != "left_forearm":
            return [sample]
        rotation = turn * Rotation.from_quat(np.roll(sample.orientation, -1))
        return [replace(sample, orientation=np.roll(rotation.as_quat(), 1))]

    with running(estimator="rigid") as live:
        graph = live.graph
        doubts = graph.collect(String, "calibration_doubt", LATCHED)
        live.rig.fault = lambda sample: [sample] * (sample.sensor != "left_forearm")
        graph.wait_for_status("calibrator: left_forearm", "silent")
        graph.wait_for_more(live.frames, 60)
        assert doubts[-1].data == ""
        live.rig.fault = restarted
        graph.wait_for_status("calibrator: left_forearm", "not confirmed")
        graph.wait(lambda: "left_forearm" in doubts[-1].data, "the doubt")
        first, epoch = len(doubts) - 1, live.frames[-1].epoch
        children = psutil.Process(live.process.pid).children()
        next(c for c in children if any(word.endswith("/calibrator") for word in c.cmdline())).kill()
        graph.wait(lambda: live.frames[-1].epoch != epoch and len(doubts) > first + 1, "the restart")
        graph.wait_for_more(live.frames, 180)
        assert all("left_forearm" in doubt.data for doubt in doubts[first:])
