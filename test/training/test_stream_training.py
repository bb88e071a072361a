# ruff: noqa: E402
import numpy as np
import pytest
from support.takes import degrees_apart, routine

torch = pytest.importorskip("torch")

from sparse_pose_ros.body.rotations import about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ANKLES, JOINTS, MIRRORED, global_from_local
from sparse_pose_ros.body.standing import ARMS, PART, STANDING, tilts
from sparse_pose_ros.estimators.stream.decoding import BONE_JOINTS, BONES, PER_BONE, TRAVEL, Decoder
from sparse_pose_ros.estimators.stream.features import (
    MIRROR_SIGNS,
    MIRRORED_SENSORS,
    ORIENTATION,
    PELVIS,
    PER_SENSOR,
    STERNUM,
    VALID,
)
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.training.config import load_config
from sparse_pose_ros.training.recipes.stream import generated
from sparse_pose_ros.training.recipes.stream.examples import Material
from sparse_pose_ros.training.recipes.stream.loss import (
    degrees_off,
    estimated_bones,
    orthonormal,
    spread_factors,
)
from sparse_pose_ros.training.recipes.stream.miscalibration import sloppy_pose, spoil
from sparse_pose_ros.training.recipes.stream.network import Recurrent
from sparse_pose_ros.training.recipes.stream.takes import Augmentation, draw_set, draw_take

TIME = np.arange(600) / 60


def test_stepping_the_layers_is_running_them():
    torch.manual_seed(0)
    layers, x, state = Recurrent(5, 4, 8, 8, 6, 1, 1), torch.randn(7, 2, 5), torch.zeros(2, 12)
    for instant, expected in zip(x, layers(x)[0], strict=True):
        found, state = layers.step(instant, state)
        torch.testing.assert_close(found, expected)


def test_any_two_axes_become_a_rotation():
    torch.manual_seed(0)
    rotations = orthonormal(torch.randn(50, 2, 3, dtype=torch.float32))
    torch.testing.assert_close(rotations @ rotations.mT, torch.eye(3).expand(50, 3, 3), atol=1e-4, rtol=0)
    assert (torch.linalg.det(rotations) > 0).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_plugin_decodes_the_limbs_that_training_means(seed):
    rng = np.random.default_rng(seed)
    valid = draw_set(1, 0, rng)[0][0]
    root_from_sensor = matrix_from_rotvec(rng.normal(size=(len(valid), 3))) * valid[:, None, None]
    root = PELVIS if valid[PELVIS] else STERNUM
    root_from_sensor[root] = np.eye(3)
    x = np.zeros((len(valid), PER_SENSOR), dtype=np.float32)
    x[:, VALID], x[:, ORIENTATION] = valid, root_from_sensor.reshape(-1, 9)
    outputs = rng.normal(0, 0.3, (2, len(BONES) * PER_BONE + TRAVEL)).astype(np.float32)
    body = Decoder(valid, root)(outputs, root_from_sensor)

    both = torch.from_numpy(np.array([x, x[MIRRORED_SENSORS] * MIRROR_SIGNS]))
    bones = estimated_bones(torch.from_numpy(outputs)[None], both[None])[0].numpy()
    sigma, below = spread_factors(torch.from_numpy(outputs[:, :-TRAVEL]).reshape(2, -1, PER_BONE)[..., -6:])
    factors = np.tile(np.eye(3), (2, len(BONES), 1, 1))
    factors[..., [1, 2, 2], [0, 0, 1]] = below
    factors *= sigma.numpy()[..., None]
    limbs = [name.startswith("left") for name in BONES]
    for run, joints, flip in (
        (0, BONE_JOINTS, 1),
        (1, np.take(MIRRORED, BONE_JOINTS), np.outer([-1, 1, 1], [-1, 1, 1])),
    ):
        found = global_from_local(body.rotations)[joints], body.covariance[joints]
        meant = inverse(bones[run]), factors[run] @ inverse(factors[run])
        for one, other in zip(found, meant, strict=True):
            np.testing.assert_allclose(one[limbs], other[limbs] * flip, atol=1e-4)


def test_made_up_arms_cover_their_range_with_elbows_that_bend_one_way_and_collars_that_rise():
    rng = np.random.default_rng(0)
    takes = [generated.with_reaches(generated.standing(TIME, rng), TIME, rng) for _ in range(25)]
    bones = np.concatenate([take.world_from_bone[::5] for take in takes])
    collar, upper_arm, forearm = (
        inverse(bones[:, JOINTS.index("spine3")]) @ bones[:, JOINTS.index(f"left_{joint}")]
        for joint in ("collar", "shoulder", "elbow")
    )
    elevation = np.degrees(np.arccos(-upper_arm[:, 1, 0].clip(-1, 1)))
    along = (inverse(upper_arm) @ forearm)[..., 0]
    bend = np.degrees(np.arctan2(along[:, 2], along[:, 0]))
    assert np.percentile(elevation, 10) < 15 and elevation.max() > 140
    assert np.percentile(bend, 1) > -12 and 120 < bend.max() < 165
    assert np.degrees(np.arcsin(collar[elevation > 100, 1, 0])).mean() > 10


def test_a_made_up_squat_keeps_the_feet_in_place():
    rng = np.random.default_rng(1)
    positions = generated.with_squats(generated.standing(TIME, rng), TIME, rng).positions()
    assert np.ptp(positions[:, 0, 2]) > 0.1 and np.ptp(positions[:, ANKLES].mean(axis=1), axis=0).max() < 1e-3


def test_sloppy_poses_are_ten_to_thirty_degrees_off_at_the_arms():
    rng = np.random.default_rng(0)
    lying = np.tile(np.eye(3), (1, 24, 1, 1))
    offsets = np.array([sloppy_pose(lying, rng) for _ in range(40)])
    assert 10 < degrees_apart(offsets[:, ARMS], np.eye(3)).mean() < 30


def test_calibration_straightens_the_legs_of_a_wearer_who_stands_with_bent_knees():
    rng, shanks = np.random.default_rng(0), PART == "knee"
    habit = about_axis(1, np.radians(20) * shanks) @ STANDING
    calibrated = np.array([habit @ sloppy_pose(STANDING[None], rng, habit) for _ in range(40)])
    assert tilts(calibrated)[:, shanks].mean() < 5


def test_every_drawn_set_has_a_root_at_every_step():
    rng = np.random.default_rng(0)
    sets = [draw_set(20, 0.5, rng)[0] for _ in range(300)]
    assert all(valid[:, [PELVIS, STERNUM]].any(axis=1).all() for valid in sets)
    assert np.any(sets, axis=(0, 1)).all()


@pytest.mark.parametrize("mirrored", [False, True])
def test_sensors_are_near_their_targets_unless_the_calibration_is_spoilt(mirrored):
    def error(take):
        example = Material(take).example(mirrored=mirrored)
        x = example["features"][:, None]
        taken_at_their_word = estimated_bones(torch.zeros(len(x), 1, 13 * 24 + 5), x)[:, 0]
        return float(degrees_off(taken_at_their_word, example["bone_from_root"]).mean())

    rng = np.random.default_rng(0)
    perfect = {"ideal": 1.0, "heading": 0.0, "generated": 0.5}
    chances = Augmentation(**load_config("stream")["augmentation"] | perfect)
    takes = [draw_take(Corpus([routine()]), rng, 96, 2, chances) for _ in range(10)]
    assert max(map(error, takes)) < 5
    for take in takes:
        spoil(take.frames, rng)
    assert np.mean([error(take) for take in takes]) > 15
