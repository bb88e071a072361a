import numpy as np
import pytest
from support.recordings import assert_same_track, free_acceleration, small_recording

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.reader import read_recording

TRUE = small_recording(("pelvis", "prop", "left_shank")).tracks


def mvnx(before_2018=False):
    tracks = list(TRUE.values())
    elements = {"sensorOrientation": [track.orientation for track in tracks]}
    if before_2018:
        elements["sensorAcceleration"] = [track.acceleration for track in tracks]
        elements["sensorAngularVelocity"] = [track.angular_velocity for track in tracks]
    else:
        elements["sensorFreeAcceleration"] = [free_acceleration(track) for track in tracks]
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<mvnx xmlns="http://www.xsens.com/mvn/mvnx" version="4"><subject label="A" frameRate="60">',
        '<sensors><sensor label="Pelvis"/><sensor label="Prop1"/><sensor label="LeftLowerLeg"/></sensors>',
        '<frames><frame time="0" index="" type="tpose"><orientation>1 0 0 0</orientation></frame>',
    ]
    for index, time in enumerate(tracks[0].time):
        numbers = {
            tag: np.char.mod("%.6f", np.array(values)[:, index].ravel()) for tag, values in elements.items()
        }
        content = "".join(f"<{tag}>{' '.join(words)}</{tag}>" for tag, words in numbers.items())
        lines.append(f'<frame time="{time * 1000:.0f}" index="{index}" type="normal">{content}</frame>')
    return "\n".join([*lines, "</frames></subject></mvnx>"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("before_2018", [False, True])
def test_both_generations(tmp_path, before_2018, encoding):
    (tmp_path / "take.xml").write_text(mvnx(before_2018), encoding)
    tracks = read_recording(tmp_path / "take.xml").tracks
    assert list(tracks) == ["pelvis", "left_shank"]
    for name, track in tracks.items():
        assert_same_track(
            track, TRUE[name], ("orientation", "acceleration", "angular_velocity")[: 2 + before_2018]
        )


def test_a_cut_off_file_gives_its_whole_frames(tmp_path, caplog):
    (tmp_path / "take.mvnx").write_text(mvnx()[:-100])
    assert len(read_recording(tmp_path).tracks["pelvis"].time) == 119
    assert "cut off" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<mvnx ", '<!DOCTYPE mvnx [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><mvnx ', "line 2: .*entity 'a'"),
        ("<mvnx ", "<robot ", "XML but not MVNX"),
        ('<sensor label="Prop1"/>', "", "line 5: sensorOrientation has 12 numbers for 2 sensors"),
        ('time="17"', 'time="soon"', "line 6: the frame's time is 'soon'"),
        ("sensorOrientation", "orientation", "no frames of sensor data"),
        ("</sensors>", "</sensor>", "line 3: .*mismatched tag"),
        ("</subject>", "</subject><subject/>", "second subject"),
        ("<frames>", "<a>" * 40, "32 levels"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, old, new, cause):
    (tmp_path / "take.mvnx").write_text(mvnx().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "take.mvnx")
