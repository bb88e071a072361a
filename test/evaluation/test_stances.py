from dataclasses import replace

import numpy as np
import pytest
from support.takes import degrees_apart

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import about_axis, inverse, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import local_from_global, rest_joints
from sparse_pose_ros.body.standing import ARMS, PART, STANDING, facing
from sparse_pose_ros.evaluation.corpus import Corpus, read_clips
from sparse_pose_ros.evaluation.stances import Stances, person_of, straightened


def crooked(seed):
    """A stance that faces x, with every bone but the pelvis some degrees from the N-pose."""
    turns = np.random.default_rng(seed).normal(0, np.radians(5), (24, 3))
    turns[0] = 0
    return matrix_from_rotvec(turns) @ STANDING


def holding(world_from_bone, heading=0.0):
    pose = rotvec_from_matrix(local_from_global(about_axis(2, heading) @ world_from_bone))
    return Motion(np.tile(pose, (180, 1, 1)), np.zeros((180, 3)), 60.0, rest_joints())


@pytest.mark.parametrize(
    ("name", "person"),
    [("cmu_13_04", "cmu_13"), ("CMU/13/13_04_poses", "CMU/13"), ("p4_squat", "p4"), ("walk", "walk")],
)
def test_a_clips_name_tells_its_person(name, person):
    assert person_of(name) == person


def test_each_person_has_their_own_stance_in_all_their_clips_whichever_way_they_face():
    lying = holding(about_axis(1, np.pi / 2) @ STANDING)
    clips = {"p1_a": holding(crooked(1), 2.0), "p1_b": lying, "p2_a": holding(crooked(2)), "p3_a": lying}
    stances = Stances(clips)
    assert degrees_apart(stances.of("p1_b"), crooked(1)).max() < 0.1
    assert degrees_apart(stances.of("p2_a"), crooked(2)).max() < 0.1
    assert stances.of("p3_a") is None


@pytest.mark.parametrize("pose", ["t", "n"])
def test_calibrating_in_ones_own_stance_makes_it_straight_but_a_t_pose_leaves_the_arms(pose):
    bones, _ = straightened(holding(crooked(1), 2.0), crooked(1), pose).at(np.zeros(1))
    expected = np.where((ARMS & (pose == "t"))[:, None, None], crooked(1), STANDING)
    assert degrees_apart(bones[0], about_axis(2, 2.0) @ expected).max() < 0.1


def test_a_mirrored_excerpt_comes_with_the_mirrored_stance():
    corpus, rng = Corpus([holding(crooked(1), 1.0)]), np.random.default_rng(0)
    stances = []
    for _ in range(8):
        excerpt, stance = corpus.draw_with_stance(rng, 60.0, 60, 1, pause=False)
        bones = excerpt.world_from_bone[0]
        assert degrees_apart(inverse(facing(bones[0])) @ bones, stance).max() < 0.1
        stances.append(stance)
    assert degrees_apart(stances, crooked(1)).max() > 5


def test_a_walk_alone_shows_the_legs_stance_better_than_the_n_pose_does(data):
    clips = read_clips(data / "motion" / "val")
    speeds = {
        name: np.linalg.norm(np.diff(clip.trans, axis=0), axis=1) * clip.rate for name, clip in clips.items()
    }
    walks = {name: clip for name, clip in clips.items() if speeds[name].min() > 0.5}
    from_walks = Stances(walks)
    # With no travel, nothing counts as a walk.
    from_standing = Stances({name: replace(clip, trans=0 * clip.trans) for name, clip in clips.items()})
    pairs = [(from_walks.of(name), from_standing.of(name)) for name in {person_of(name) for name in walks}]
    guessed, stood = np.array([pair for pair in pairs if all(each is not None for each in pair)]).swapaxes(
        0, 1
    )
    legs = np.isin(PART, ("hip", "knee"))
    assert degrees_apart(guessed, stood)[:, legs].mean() < degrees_apart(STANDING, stood)[:, legs].mean() / 2
