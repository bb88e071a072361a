import numpy as np
import pytest
from support.trackers import SENDERS, recording_to_stream, rows_of

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import GRAVITY, Recording
from sparse_pose_ros.sources.network.slimevr_acceleration import Accelerations, AxesFinder
from sparse_pose_ros.sources.network.slimevr_packets import Handshake

MAKE = Handshake(None, 22, b"main", b""), 0


def sensors_given_acceleration(recording, senders):
    """At the end of the recording. Whatever is given on the way must be right."""
    accelerations, given = Accelerations("auto", list(senders)), set()
    turns = {name: matrix_from_quaternion(track.orientation) for name, track in recording.tracks.items()}
    for row in range(rows_of(recording)):
        for name, sender in senders.items():
            whole, turn = recording.tracks[name].acceleration[row], turns[name][row]
            free = whole - GRAVITY * turn[2]
            read = accelerations.read(name, MAKE, SENDERS[sender].sends(whole, free), turn)
            assert read is None or np.abs(read - free).max() < 1e-6, (name, row)
            given = given - {name} if read is None else given | {name}
    return given


def test_trackers_of_one_make_all_get_their_acceleration_within_the_demo(request):
    recording = recording_to_stream("simulated", request)
    assert sensors_given_acceleration(recording, dict.fromkeys(recording.tracks, "ESP 22")) == {
        *recording.tracks
    }


def test_trackers_that_are_built_differently_do_not_mislead_each_other(request):
    recording = recording_to_stream("simulated", request)
    senders = dict(zip(recording.tracks, ("ESP 22", "ESP 22 mounted at 0", "ESP 0.5.4") * 2, strict=True))
    assert sensors_given_acceleration(recording, senders) >= {"left_forearm", "right_forearm"}


def test_pacing_to_and_fro_misleads_no_real_sensor(request):
    walk = recording_to_stream("real", request)
    laps = Recording({name: track.part(np.tile(np.arange(1200), 4)) for name, track in walk.tracks.items()})
    assert "head" not in sensors_given_acceleration(laps, dict.fromkeys(laps.tracks, "ESP 22"))


def test_real_arm_work_gives_every_sensor_its_acceleration(data):
    recording = read_recording(data / "imu/arm_work/first.csv")
    assert sensors_given_acceleration(recording, dict.fromkeys(recording.tracks, "ESP 22")) == {
        *recording.tracks
    }


@pytest.mark.parametrize("sent", [[0.2, -0.1, 0.1], [3.0, 0.0, 9.3]], ids=["a bias", "gravity in m/s²"])
def test_nothing_is_found_at_rest_or_for_a_sender_that_fits_no_reading(sent):
    finder, turn = AxesFinder(), matrix_from_quaternion(np.array([0.9, 0.0, -0.14, 0.0]))
    for _ in range(3000):
        finder.add(np.array(sent), turn)
    assert finder.found is None
