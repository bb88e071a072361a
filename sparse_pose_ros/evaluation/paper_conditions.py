"""The faults that the papers add to their inputs, for training and for the benchmark."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.evaluation.benchmark import clip_rng, whole_take
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, Wear
from sparse_pose_ros.sensing.frame import Frames, Needs, normalise_to_root

MEAN_OVER_SIGMA = (8 / np.pi) ** 0.5
"""The mean length of a 3-D Gaussian vector, in standard deviations per axis."""
MISPLACED = replace(CONDITIONS["worn"], mounting=13.5)
"""Worn sensors with Shin's misplacement."""
USUAL_CAMERA_ERROR = 0.041
"""Metres by which `camera_noise` moves a keypoint, on average."""


def camera_noise(world_from_root: Array, rng: np.random.Generator) -> Array:
    """(T, 24, 3) Shin's errors of joint centres: 12 mm of jitter, peaks of 250 mm in 3 %, a bias of 25 mm."""
    shape = (len(world_from_root), len(JOINTS))
    sigma = np.where(rng.random((*shape, 1)) < 0.03, np.hypot(0.25, 0.012), 0.012)
    bias = rng.normal(0, 0.025 / MEAN_OVER_SIGMA, (len(JOINTS), 3)) @ inverse(world_from_root)
    return sigma * rng.standard_normal((*shape, 3)) + bias


def add_camera_noise(take: Take, rng: np.random.Generator, mean: float = USUAL_CAMERA_ERROR) -> None:
    """Add `camera_noise` to a take's keypoints, if it has any, scaled to this `mean` error in metres."""
    if take.frames.keypoints is not None:
        take.frames.keypoints += camera_noise(take.world_from_bone[:, 0], rng) * (mean / USUAL_CAMERA_ERROR)


def disturb(frames: Frames, headings: Array, turns: Array | None = None) -> None:
    """Turn every sensor, the root's too, about the vertical by `headings`, (S,) or (T, S) radians, and
    about its own axes by the rotation vectors `turns` (T, S, 3)."""
    root = frames.world_from_root
    yaw = about_axis(2, headings)
    world_from_bone = yaw @ root[:, None] @ frames.orientation
    if turns is not None:
        world_from_bone = world_from_bone @ matrix_from_rotvec(turns)
    acceleration = (yaw @ root[:, None] @ frames.acceleration[..., None])[..., 0]
    frames.world_from_root = world_from_bone[:, 0]
    frames.orientation, frames.acceleration = normalise_to_root(
        world_from_bone[:, 0], world_from_bone, acceleration
    )


def paper_takes(
    clips: dict[str, Motion],
    needs: Needs,
    condition: str,
    wear: Wear | None = None,
    camera_error: float = USUAL_CAMERA_ERROR,
) -> dict[str, Take]:
    """The benchmark's takes. Without calibration, `worn` includes Shin's misplacement and camera noise."""
    worn = condition == "worn"
    wear = wear or (MISPLACED if worn and not needs.calibrated else CONDITIONS[condition])
    takes = {}
    for name, clip in clips.items():
        rng = clip_rng(name)
        takes[name] = whole_take(clip, needs, wear, rng)
        if worn:
            add_camera_noise(takes[name], rng, camera_error)
    return takes
