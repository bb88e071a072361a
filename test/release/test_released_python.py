"""What releases c9e3452 and cfac81a offered to Python programs and plugins."""

import dataclasses
import inspect
from pathlib import Path

import numpy as np
import pytest

from sparse_pose_ros import estimators, sources, tracking
from sparse_pose_ros.cli.main import main
from sparse_pose_ros.estimators import Estimator, Frames, Needs, Poses, load_estimator
from sparse_pose_ros.formats.motion import read_motion
from sparse_pose_ros.sources import Button, Keypoints, Sample, Setup, Source
from sparse_pose_ros.sources.registry import load_source
from sparse_pose_ros.sources.simulation import simulate

STORED = Path(__file__).resolve().parents[1] / "stored" / "first_release"
SIX = ("pelvis", "head", "left_forearm", "right_forearm", "left_shank", "right_shank")
SIDED = ("shoulder", "upper_arm", "forearm", "hand", "thigh", "shank", "foot")
SEVENTEEN = ("pelvis", "sternum", "head", *(f"{side}_{part}" for side in ("left", "right") for part in SIDED))

# Each function, with one that takes what it took. `...` stands for some default.
# fmt: off
SIGNATURES = {
    estimators.Needs: lambda sensors=SIX, signals=("orientation", "acceleration"), rate=60.0, look_ahead=0,
        optional=(): 0,
    estimators.Frame: lambda time, world_from_root, orientation, acceleration, angular_velocity, valid,
        keypoints=None, sensors=None, doubted=...: 0,
    estimators.Frames: lambda time, world_from_root, orientation, acceleration, angular_velocity, valid,
        keypoints=None, sensors=None, doubted=...: 0,
    estimators.Frames.part: lambda self, index: 0,
    estimators.Pose: lambda time, rotations, covariance, world_from_root=None, position=None, contacts=None,
        joints=None, extra_joints=(), extra_rotations=None, extra_covariance=None, sensing=None: 0,
    estimators.Poses: lambda time, rotations, covariance, world_from_root=None, position=None, contacts=None,
        joints=None, extra_joints=(), extra_rotations=None, extra_covariance=None, sensing=None: 0,
    estimators.Estimator.reset: lambda self: 0,
    estimators.Estimator.step: lambda self, frame: 0,
    estimators.Estimator.run: lambda self, frames: 0,
    estimators.load_estimator: lambda spec: 0,
    sources.Sample: lambda sensor, time, orientation=None, acceleration=None, angular_velocity=None,
        magnetic_field=None: 0,
    sources.Keypoints: lambda time, positions: 0,
    sources.Setup: lambda height=1.75, sensors=..., calibration=..., source=..., columns=...: 0,
    sources.Setup.sensor: lambda self, name: 0,
    sources.Source.read: lambda self, timeout: 0,
    sources.Source.request: lambda self, needs: 0,
    sources.Source.status: lambda self: 0,
    sources.Source.close: lambda self: 0,
    type(Setup().calibration): lambda pose=..., pelvis_outward="+z", two_poses=False, countdown=0.0: 0,
    type(Setup().sensor("head")): lambda id=None, topic=None, magnetometer_topic=None, acceleration_unit="m/s2",
        angular_velocity_unit="rad/s", gravity="included", acceleration_frame="sensor", world="enu",
        quaternion_order="wxyz", inverse_orientation=False, ignore_orientation=False, ignore_acceleration=False,
        negate_acceleration=False, counts_per_g=None, counts_per_deg_s=None, time_offset=0.0: 0,
    simulate: lambda motion, sensors=SIX, *, rate=60.0, seed=0, noise=True, mounting="worn", heading="common",
        orientation=True, keypoint_rate=None, orientation_only=False: 0,
    tracking.Tracker: lambda setup=None, estimator="stream": 0,
    tracking.Tracker.push: lambda self, sample, arrival=None: 0,
    tracking.Tracker.calibrate: lambda self: 0,
    tracking.Tracker.reset_heading: lambda self: 0,
    tracking.Tracker.save_calibration: lambda self, path: 0,
    tracking.Tracker.load_calibration: lambda self, path: 0,
    tracking.Tracker.health: lambda self: 0,
    tracking.Tracker.sensor_health: lambda self: 0,
    tracking.Health: lambda level, message, fault=None, detail="": 0,
    tracking.joint_angles: lambda pose: 0,
    tracking.read_samples: lambda path, setup=None: 0,
}
# fmt: on


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_a_call_takes_what_it_took_and_needs_nothing_more(function):
    today = dict(inspect.signature(function).parameters)
    order = list(today)
    for place, old in enumerate(inspect.signature(SIGNATURES[function]).parameters.values()):
        new = today.pop(old.name)
        if old.kind is not old.KEYWORD_ONLY:
            assert (order[place], new.kind) == (old.name, old.kind)
        if old.default is not old.empty:
            assert new.default is not new.empty if old.default is ... else new.default == old.default
    assert [name for name, added in today.items() if added.default is added.empty] == []


def test_the_exports():
    assert set(estimators.__all__) >= {
        *("ESTIMATED_JOINTS", "Estimator", "Frame", "Frames", "Needs", "Pose", "Poses", "load_estimator")
    }
    assert set(sources.__all__) >= {"Button", "Event", "Keypoints", "Sample", "Setup", "Source"}
    assert set(tracking.__all__) >= {
        *(
            "Health",
            "InputError",
            "Keypoints",
            "Level",
            "Pose",
            "Sample",
            "Tracker",
            "joint_angles",
            "read_samples",
        )
    }
    assert (tracking.Level.OK, tracking.Level.WARN, tracking.Level.ERROR) == (0, 1, 2)
    assert " ".join(estimators.ESTIMATED_JOINTS) == (
        "left_hip right_hip spine1 left_knee right_knee spine2 spine3 neck left_collar right_collar head "
        "left_shoulder right_shoulder left_elbow right_elbow"
    )
    assert (Button.CALIBRATE.value, Button.RESET_HEADING.value) == ("calibrate", "reset_heading")
    assert all(issubclass(kind, sources.Event) for kind in (Sample, Keypoints, Button, estimators.Pose))


def test_a_plugin_need_implement_no_more_than_it_did():
    assert Estimator.__abstractmethods__ == {"reset", "step"}
    assert Source.__abstractmethods__ == {"read"}
    assert Estimator.needs == Needs() and Needs().calibrated
    assert (Source.finished, Source.prerecorded, Source.sensors) == (False, False, None)
    signals = ("orientation", "acceleration", "angular_velocity", "keypoints")
    assert dataclasses.replace(Needs(), sensors=SEVENTEEN, signals=signals).sensors == SEVENTEEN
    assert not Needs(sensors=(), signals=("keypoints",)).calibrated


def test_needs_say_which_sensors_serve():
    needs = Needs(optional=("head", "left_hand"))
    assert "head" not in needs.required and "left_hand" in needs.usable and needs.roots == ("pelvis",)
    assert set(needs.choose([*SIX, "sternum"])) == set(SIX) and needs.wearing(SIX[:3]).sensors == SIX[:3]
    assert set(load_estimator("stream").needs.usable) == set(SEVENTEEN)


def test_a_program_tracks_a_recording():
    tracker = tracking.Tracker()
    assert not tracker.calibrated and tracker.prompt
    poses = [pose for each in tracking.read_samples(STORED / "recording.csv") for pose in tracker.push(each)]
    assert tracker.calibrated and tracker.doubt == "" and set(tracker.sensor_health()) == set(SIX)
    assert poses[-1].position.shape == (3,) and poses[-1].contacts.shape == (2,)
    angle, sigma = tracking.joint_angles(poses[-1])["right_elbow_flexion"]
    assert abs(angle) < np.pi and sigma > 0
    with pytest.raises(tracking.InputError):
        tracker.push(Sample("tail", 0.0))


def test_sequences_have_a_length_and_items():
    time, rotation = np.arange(3.0), np.tile(np.eye(3), (3, 15, 1, 1))
    vectors = np.zeros((3, 6, 3))
    frames = Frames(time, rotation[:, 0], rotation[:, :6], vectors, vectors, np.ones((3, 6), bool))
    assert (len(frames), frames[1].time, frames.part(slice(1, None))[1].time) == (3, 1.0, 2.0)
    poses = Poses(time, rotation, rotation)
    assert (len(poses), poses[2].time, poses[2].rotations.shape) == (3, 2.0, (15, 3, 3))


@pytest.mark.parametrize(
    ("spec", "sensors", "look_ahead"),
    [
        ("stream,correct_heading=false", 6, 0),
        ("rigid", 6, 0),
        ("dip", 6, 5),
        ("dip,past=10,future=2", 6, 2),
        ("birae,past=6,future=1,samples=2", 6, 1),
        ("birae_tilt,past=6,future=1,samples=2", 6, 1),
        ("aagc_lstm,past=3,future=1", 6, 1),
        ("aagc_lstm_staged,past=3,future=1", 6, 1),
        ("tcn_kinematic", 6, 2),
        ("imunet", 13, 3),
        ("videonet", 0, 3),
        ("fusionnet", 13, 3),
    ],
)
def test_the_estimators_and_their_options(spec, sensors, look_ahead):
    needs = load_estimator(spec).needs
    assert (len(needs.sensors), needs.look_ahead) == (sensors, look_ahead)
    assert sensors != 6 or needs.sensors == SIX


def test_a_program_steps_the_default_estimator_with_frames_of_its_own():
    stream = load_estimator("stream")
    stream.reset()
    upright = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
    still = (upright, np.tile(np.eye(3), (6, 1, 1)), np.zeros((6, 3)), np.zeros((6, 3)), np.ones(6, bool))
    pose = [stream.step(estimators.Frame(tick / 60, *still)) for tick in range(10)][-1]
    assert pose.time == 9 / 60 and pose.rotations.shape == pose.covariance.shape == (15, 3, 3)
    assert np.isfinite(pose.rotations).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("simulation", {"path": str(STORED / "poses.npz"), "seed": 1}),
        ("simulation", {"sensors": ["sternum", "left_forearm", "left_hand"], "orientation_only": True}),
        ("recording", {"path": str(STORED / "recording_end.csv"), "loop": True}),
        ("slimevr", {"host": "127.0.0.1", "port": 0}),
        ("slimevr", {"port": 0, "acceleration": 180}),
        ("mvn", {"host": "127.0.0.1", "port": 0, "character": 1}),
    ],
)
def test_the_sources_and_their_options(name, options):
    source = load_source(name, Setup(), **options)
    assert isinstance(source.read(0.0), list)
    source.close()


def test_simulate_gives_tracks_by_sensor():
    recording = simulate(read_motion(STORED / "poses.npz"), mounting="any", heading="each")
    assert tuple(recording.tracks) == SIX and recording.keypoints == []
    head = recording.tracks["head"]
    assert head.orientation.shape == (len(head.time), 4) and head.acceleration.shape == (len(head.time), 3)


@pytest.fixture
def installed_plugins(tmp_path, monkeypatch):
    """The released example of an estimator, and a source like the manual's, under their entry points."""
    (tmp_path / "released_suit.py").write_text(
        "from sparse_pose_ros.sources import Sample, Source\n"
        "class Suit(Source):\n"
        "    def __init__(self, setup, device='/dev/ttyUSB0'): self.device = device\n"
        "    def read(self, timeout): return [Sample(self.device, 1.0)]\n"
    )
    (tmp_path / "mine-1.0.dist-info").mkdir()
    (tmp_path / "mine-1.0.dist-info/METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (tmp_path / "mine-1.0.dist-info/entry_points.txt").write_text(
        "[sparse_pose_ros.estimators]\nbent_elbows = bent_elbows:BentElbows\n"
        "[sparse_pose_ros.sources]\nsuit = released_suit:Suit\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(STORED / "examples")


@pytest.mark.usefixtures("installed_plugins")
@pytest.mark.parametrize("name", ["bent_elbows,sigma=10", "bent_elbows:BentElbows,sigma=10"])
def test_the_released_example_of_an_estimator_runs(name, tmp_path):
    words = ["estimate", STORED / "recording.csv", "--estimator", name, "--out", tmp_path / "poses.csv"]
    assert main(list(map(str, words))) == 0
    poses = np.genfromtxt(tmp_path / "poses.csv", delimiter=",", names=True)
    assert len(poses) > 200
    np.testing.assert_allclose(poses["left_knee_flexion_sigma"], np.radians(10), atol=1e-3)


@pytest.mark.usefixtures("installed_plugins")
@pytest.mark.parametrize("name", ["suit", "released_suit:Suit"])
def test_a_source_of_ones_own_gets_its_options(name):
    assert load_source(name, Setup(), device="head").read(0.0)[0].sensor == "head"
