import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.papers import PLUGINS, SIX_SENSOR_PLUGINS, routine_part, take_for
from support.takes import EXAMPLES

from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, PARENTS, rest_joints
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import Needs, load_estimator
from sparse_pose_ros.estimators.model import SHIPPED
from sparse_pose_ros.estimators.papers import windowed
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.evaluation.wear import Take, lose_sensor
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sources.simulation.motion import with_calibration
from sparse_pose_ros.sources.simulation.source import simulate, worn_for
from sparse_pose_ros.training.recipes.papers.windowed import sampled_errors


@pytest.mark.parametrize("name", PLUGINS)
def test_batched_windows_give_the_poses_of_stepping(name):
    estimator = load_estimator(name)
    frames = take_for(estimator.needs, condition="worn").frames
    if estimator.needs.sensors:
        lose_sensor(frames, 3, slice(10, 20))
    if frames.keypoints is not None:
        frames.keypoints[15:40] = np.nan
    stepped, batched = estimate_poses(estimator, frames), estimator.slide(frames)
    np.testing.assert_array_equal(stepped.time, frames.time[: -estimator.needs.look_ahead])
    np.testing.assert_array_equal(batched.time, stepped.time)
    np.testing.assert_allclose(batched.rotations, stepped.rotations, atol=1e-4)
    np.testing.assert_allclose(batched.covariance, stepped.covariance, atol=1e-4)
    if batched.world_from_root is not None:
        np.testing.assert_allclose(batched.world_from_root, stepped.world_from_root, atol=1e-3)


@pytest.mark.parametrize("name", PLUGINS)
@pytest.mark.parametrize("offline", [False, True])
def test_follows_simulated_sensors_through_the_front_end(name, offline):
    estimator = load_estimator(name)
    motion = with_calibration(routine_part(-10, -5))
    sensors, mounting, camera = worn_for(estimator.needs)
    recording = simulate(motion, sensors, mounting=mounting, keypoint_rate=30.0 if camera else None)
    frames = frames_of(recording, estimator.needs, Setup())
    frames = frames.part(frames.time > 4.5)
    poses = estimate_poses(estimator, frames, offline=offline)
    truth = Excerpt.of(motion, frames.time)
    errors = compare(poses, Take(frames, truth.world_from_bone, truth.positions(), truth.joints))
    assert len(poses) == len(frames) - (0 if offline else estimator.needs.look_ahead)
    assert errors.summary()["direction"] < 17
    assert np.linalg.eigvalsh(poses.covariance).min() > 0


@pytest.mark.parametrize("name", [*SIX_SENSOR_PLUGINS, "imunet", "fusionnet"])
@pytest.mark.parametrize(("sensor", "joint"), [("left_forearm", "left_elbow"), ("right_shank", "right_knee")])
def test_a_lost_sensor_makes_its_limb_less_certain(name, sensor, joint):
    estimator = load_estimator(name)
    frames = take_for(estimator.needs).frames
    before = estimator.run(frames).covariance
    lose_sensor(frames, estimator.needs.sensors.index(sensor))
    after = estimate_poses(estimator, frames, offline=True).covariance
    limb = ESTIMATED_JOINTS.index(joint)
    factor = 1.0 if name == "fusionnet" else 1.3  # Its camera still sees the limb.
    assert np.trace(after[:, limb].mean(axis=0)) > factor * np.trace(before[:, limb].mean(axis=0))


@pytest.mark.parametrize("name", PLUGINS)
def test_no_input_at_all_and_absurd_input_still_give_poses(name):
    estimator = load_estimator(name)
    frames = take_for(estimator.needs).frames
    frames.acceleration[:20] = frames.angular_velocity[:20] = 1e12
    for sensor in range(len(estimator.needs.sensors)):
        lose_sensor(frames, sensor, slice(20, None))
    if frames.keypoints is not None:
        frames.keypoints[:10] *= 1e9
        frames.keypoints[10:20, 5] = np.inf
        frames.keypoints[20:] = np.nan
    for part in (frames, frames.part(slice(1))):
        assert np.isfinite(estimate_poses(estimator, part, offline=True).rotations).all()


def test_a_pose_depends_on_its_window_and_on_nothing_else():
    estimator = load_estimator("dip,past=4,future=2,smoothing=0")
    assert estimator.needs.look_ahead == 2
    frames = take_for(estimator.needs).frames
    before = estimate_poses(estimator, frames).rotations
    frames.acceleration[50, 2] += 20
    changed = np.abs(estimate_poses(estimator, frames).rotations - before).max(axis=(1, 2, 3)) > 0
    assert np.flatnonzero(changed).tolist() == list(range(48, 55))


def test_dip_has_the_papers_window():
    estimator = load_estimator("dip")
    assert (estimator.past, estimator.future, estimator.needs.rate) == (20, 5, 60)


def test_a_long_sequence_in_pieces_is_close_to_the_whole(monkeypatch):
    estimator = load_estimator("dip,whole=true")
    frames = take_for(estimator.needs, -14, -6).frames
    whole = estimator.run(frames)
    monkeypatch.setattr(windowed, "_LONGEST_WHOLE", 200)
    pieces = estimator.run(frames)
    np.testing.assert_array_equal(pieces.time, frames.time)
    assert np.abs(pieces.rotations - whole.rotations).mean() < 0.01


@pytest.mark.parametrize(
    "spec",
    [
        "dip,past=-1",
        "dip,future=2.5",
        "birae,samples=1",
        "birae,past=many",
        "dip,smoothing=-1",
        "dip,whole=maybe",
    ],
)
def test_a_bad_option_is_named(spec):
    with pytest.raises(InputError, match=spec.split(",")[1].split("=")[0]):
        load_estimator(spec)


def test_all_run_without_torch_and_ship_small():
    code = (
        "import sys; from sparse_pose_ros.estimators import load_estimator\n"
        f"for name in {PLUGINS}: load_estimator(name)\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert max((SHIPPED / f"{name}.npz").stat().st_size for name in PLUGINS) < 5e6


def documented_sip(name):
    """The plugin's online SIP error with worn sensors, as the manual states it."""
    page = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
    return float(re.search(rf"^\| `{name}` \| online \| \S+ \| (\S+) ", page, re.MULTILINE)[1])


@pytest.fixture(scope="module")
def benchmark(data):
    return benchmark_clips(data / "motion" / "test")


@pytest.mark.parametrize("name", PLUGINS)
def test_accuracy_and_coverage_on_a_sample_of_the_benchmark(name, benchmark):
    estimator = load_estimator(name)
    takes = list(paper_takes(benchmark, estimator.needs, "worn").values())
    summary = sampled_errors(estimator, takes, 1500).summary()
    assert summary["sip"] == pytest.approx(documented_sip(name), abs=1.5)
    assert 80 < summary["coverage"] < 96


@pytest.mark.parametrize("name", [name for name in PLUGINS if name != "tcn_kinematic"])
def test_offline_is_no_worse_than_online(name, benchmark):
    estimator = load_estimator(name)
    clips = {
        key: replace(clip, poses=clip.poses[:180], trans=clip.trans[:180])
        for key, clip in list(benchmark.items())[::10]
    }
    takes = paper_takes(clips, estimator.needs, "worn").values()
    online, offline = (
        Errors.joined([compare(mode(take.frames), take) for take in takes]).summary()
        for mode in (estimator.slide, estimator.run)
    )
    assert offline["sip"] < online["sip"] + 0.25  # Half a minute of motion cannot tell closer ones apart.
    assert offline["jerk"] < online["jerk"]
    assert offline["coverage"] > online["coverage"] - 0.5


def test_dip_does_not_shake_on_real_sensors(data):
    """The truth is the same walk with sensors on upper arms and thighs too, and a stiff spine."""
    setup = read_setup(EXAMPLES / "walk_17_sensors_with_references.yaml")
    recording = read_recording(data / "imu" / "walk_17_sensors", setup)
    ten = frames_of(recording, Needs(tuple(recording.tracks)), setup)
    bones = np.tile(np.eye(3), (len(ten), len(PARENTS), 1, 1))
    measured = {SITES[sensor].joint: ten.orientation[:, index] for index, sensor in enumerate(ten.sensors)}
    for joint, parent in enumerate(PARENTS[1:], start=1):
        bones[:, joint] = measured.get(joint, bones[:, parent])
    take = Take(frames_of(recording, Needs(), setup), bones, None, rest_joints())
    filtered, raw = (
        compare(load_estimator(spec).slide(take.frames), take) for spec in ("dip", "dip,smoothing=0")
    )
    walking = slice(300, None)
    assert filtered.jerk[walking].mean() < 3 * filtered.true_jerk[walking].mean() < raw.jerk[walking].mean()
