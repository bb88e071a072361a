"""A wrong calibration over real DDS."""

from std_msgs.msg import String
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
