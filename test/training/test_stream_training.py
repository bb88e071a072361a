import numpy as np
import pytest
from support.takes import degrees_apart, routine

torch = pytest.importorskip("torch")

from sparse_pose_ros.body.ground import ANKLES  # noqa: E402
from sparse_pose_ros.body.rotations import inverse  # noqa: E402
from sparse_pose_ros.body.skeleton import JOINTS  # noqa: E402
from sparse_pose_ros.estimators.stream.features import PELVIS, STERNUM  # noqa: E402
from sparse_pose_ros.evaluation.corpus import Corpus  # noqa: E402
from sparse_pose_ros.training.config import load_config  # noqa: E402
from sparse_pose_ros.training.recipes.stream.bones import orthonormal  # noqa: E402
from sparse_pose_ros.training.recipes.stream.examples import Material  # noqa: E402
from sparse_pose_ros.training.recipes.stream.generated import arms, body  # noqa: E402
from sparse_pose_ros.training.recipes.stream.layers import Recurrent  # noqa: E402
from sparse_pose_ros.training.recipes.stream.loss import degrees_off, estimated_bones  # noqa: E402
from sparse_pose_ros.training.recipes.stream.miscalibration import sloppy_pose, spoil  # noqa: E402
from sparse_pose_ros.training.recipes.stream.sets import draw_set  # noqa: E402
from sparse_pose_ros.training.recipes.stream.takes import Augmentation, draw_take  # noqa: E402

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


def test_made_up_arms_cover_their_range_with_elbows_that_bend_one_way_and_collars_that_rise():
    rng = np.random.default_rng(0)
    takes = [arms.with_reaches(body.standing(TIME, rng), TIME, rng) for _ in range(25)]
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
    positions = body.with_squats(body.standing(TIME, rng), TIME, rng).positions()
    assert np.ptp(positions[:, 0, 2]) > 0.1 and np.ptp(positions[:, ANKLES].mean(axis=1), axis=0).max() < 1e-3


def test_sloppy_poses_are_ten_to_thirty_degrees_off_at_the_arms():
    rng = np.random.default_rng(0)
    lying = np.tile(np.eye(3), (1, 24, 1, 1))
    offsets = np.array([sloppy_pose(lying, rng) for _ in range(40)])
    assert 10 < degrees_apart(offsets[:, body.ARMS], np.eye(3)).mean() < 30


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
