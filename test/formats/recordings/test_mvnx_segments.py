import numpy as np
import pytest
from support.recordings import rotation_of

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.mvnx import read_mvnx_segments
from sparse_pose_ros.formats.recordings.reader import read_recording

MVNX = """<mvnx version="4"><subject label="A" frameRate="60">
<segments><segment label="Pelvis" id="1"/><segment label="L5" id="2"/></segments>
<sensors><sensor label="Pelvis"/></sensors><frames>
<frame time="0" type="identity"><orientation>1 0 0 0 1 0 0 0</orientation><position>0 0 1 0 0 1.1</position></frame>
<frame time="0" type="tpose"><orientation>1 0 0 0 1 0 0 0</orientation><position>5 0 1 5 0 1.1</position></frame>
<frame time="0" index="0"><orientation>1 0 0 0 0 1 0 0</orientation><position>1 2 3 4 5 6</position></frame>
<frame time="17" index="1"><orientation>0 0 1 0 0 0 0 1</orientation><position>2 2 3 5 5 6</position></frame>
</frames></subject></mvnx>"""


def read(tmp_path, text):
    (tmp_path / "take.mvnx").write_text(text)
    return read_mvnx_segments(tmp_path / "take.mvnx")


def test_the_solved_body_is_read_as_it_stands(tmp_path):
    segments = read(tmp_path, MVNX)
    assert segments.labels == ("Pelvis", "L5") and segments.time.tolist() == [0, 1 / 60]
    np.testing.assert_array_equal(segments.orientation, np.eye(4).reshape(2, 2, 4))
    assert segments.position[1].tolist() == [[2, 2, 3], [5, 5, 6]]
    assert segments.rest_position.tolist() == [[0, 0, 1], [0, 0, 1.1]]


def test_positions_may_be_absent_but_not_orientations(tmp_path):
    segments = read(tmp_path, MVNX.replace("position", "velocity"))
    assert segments.position is segments.rest_position is None
    with pytest.raises(InputError, match="no frames of MVN's solved body"):
        read(tmp_path, MVNX.replace("orientation", "sensorOrientation"))


@pytest.mark.parametrize("sensor", ["", "<sensorOrientation>0.6 0.8 0 0</sensorOrientation>"])
def test_a_recording_has_the_bones_in_smpls_axes_and_they_stand_in_for_absent_sensors(tmp_path, sensor):
    (tmp_path / "take.mvnx").write_text(MVNX.replace("</frame>", f"{sensor}</frame>"))
    recording = read_recording(tmp_path / "take.mvnx")
    track, bone = recording.tracks["pelvis"], recording.bones["pelvis"]
    left_up_forward = rotation_of(bone)[0].apply(np.eye(3))
    np.testing.assert_allclose(left_up_forward, [[0, 1, 0], [0, 0, 1], [1, 0, 0]], atol=1e-9)
    np.testing.assert_array_equal(track.time, bone.time)
    np.testing.assert_allclose(track.orientation, [[0.6, 0.8, 0, 0]] * 2 if sensor else bone.orientation)
