"""What calibration does to the bones: the small errors of any pose that a person holds, and outright mistakes."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, other_side
from sparse_pose_ros.body.standing import ARMS, PART, STANDING, facing, tilts
from sparse_pose_ros.estimators.stream.features import SENSORS
from sparse_pose_ros.evaluation.wear import turn_headings
from sparse_pose_ros.sensing.frame import Frames
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.training.recipes.stream.generated import arm_bones

_LIMBS = np.isin(PART, ("hip", "knee", "shoulder", "elbow"))
_T_POSE = np.tile(ROS_FROM_SMPL, (len(JOINTS), 1, 1)).astype(np.float32)
# Means and standard deviations, in degrees, of the seven angles of an arm that is meant to be in each pose.
_N_ARM = ([6, 8, -8, 13, 8, 0, 0], [6, 5, 13, 8, 15, 10, 6])
_T_ARM = ([12, 84, 0, 8, 0, 0, 0], [11, 7, 16, 6, 15, 10, 6])
_FROM_HABIT = np.where(ARMS[:, None], (3, 4, 8), (1.5, 2.5, 3))
"""(24, 3) degrees of roll, pitch and yaw by which one day's stance differs from the wearer's usual one."""
_AS_USUAL = 0.65
"""The share of wearers whose arms hang as usual. The others hold a T, or an N of their own."""


def sloppy_pose(
    world_from_bone: Array, rng: np.random.Generator, habit: Array | None = None, own_arms: bool = False
) -> Array:
    """(24, 3, 3) bone_from_calibrated, for a wearer whose calibration pose was as people's are.

    They stand with elbows a little bent and arms a little out, or let a T droop, and calibration takes that for
    straight. `habit` is how they usually stand; its arms count only if the instants (T, 24, 3, 3) show their own.
    """
    stance, meant = _some_pose(world_from_bone, rng)
    if habit is not None:
        today = matrix_from_rotvec(rng.normal(0, np.radians(_FROM_HABIT))) @ habit
        if own_arms and rng.random() < _AS_USUAL:
            stance, meant = today, STANDING
        else:
            stance = np.where(ARMS[:, None, None], stance, today)
    facing_error = about_axis(2, rng.normal(0, np.radians(4)))
    return (inverse(stance) @ facing_error @ meant).astype(np.float32)


def _some_pose(world_from_bone: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A pose as it was held and as it was meant. Often it is simply the most relaxed of the instants."""
    if rng.random() < 0.6 and (relaxed := _relaxed_stance(world_from_bone)) is not None:
        return relaxed, STANDING
    meant, (mean, sigma) = (STANDING, _N_ARM) if rng.random() < 0.6 else (_T_POSE, _T_ARM)
    angles = np.radians(mean + (0.8 * rng.normal(size=7) + 0.6 * rng.normal(size=(2, 7))) * sigma)
    stance = matrix_from_rotvec(rng.normal(0, np.radians([1.5, 3, 3]), (len(JOINTS), 3))) @ meant
    for part, bones in zip(("shoulder", "elbow", "wrist"), arm_bones(angles), strict=True):
        stance[part == PART] = ROS_FROM_SMPL @ bones
    return stance, meant


def spoil(frames: Frames, rng: np.random.Generator) -> None:
    """Make one of the mistakes after which no pose can be right. The frames hold all 17 sensors."""
    kind = rng.integers(5)
    joints = [SITES[sensor].joint for sensor in SENSORS]
    if kind == 0:  # The wearer faced another way than calibration took them to.
        meant = (STANDING if rng.random() < 0.5 else _T_POSE)[joints]
        wrong = about_axis(2, np.float32(rng.choice([-1, 1]) * rng.uniform(0.6, np.pi)))
        _remount(frames, inverse(meant) @ wrong @ meant)
    elif kind == 1:  # Each sensor woke with its own heading.
        turn_headings(frames, np.r_[0, rng.normal(0, rng.uniform(0.5, 2), len(SENSORS) - 1)])
    elif kind == 2:  # Straps slipped, or the pose was quite another.
        slipped = rng.random((len(SENSORS), 1)) < rng.uniform(0.3, 1)
        _remount(frames, matrix_from_rotvec(rng.normal(0, 0.5, (len(SENSORS), 3)) * slipped).astype("f4"))
    elif kind == 3:  # A T-pose was taken for an N-pose, or the reverse.
        turn = inverse(_T_POSE[joints]) @ STANDING[joints]
        _remount(frames, turn if rng.random() < 0.5 else inverse(turn))
    else:
        _exchange_limbs(frames, rng)


def _relaxed_stance(world_from_bone: Array) -> Array | None:
    """The instant that is nearest to an N-pose, turned to face x; None if none is near."""
    worst = tilts(world_from_bone)[:, _LIMBS | np.isin(PART, ("pelvis", "head"))].max(axis=1)
    if worst.min() > 26:
        return None
    stance = world_from_bone[worst.argmin()]
    return inverse(facing(stance[0])) @ stance


def _remount(frames: Frames, bone_from_sensor: Array) -> None:
    root_from_new = bone_from_sensor[0]
    frames.world_from_root = frames.world_from_root @ root_from_new
    frames.orientation = root_from_new.T @ frames.orientation @ bone_from_sensor
    frames.acceleration = frames.acceleration @ root_from_new


def _exchange_limbs(frames: Frames, rng: np.random.Generator) -> None:
    """Left for right in the arms or the legs, or arms for legs."""
    arm, leg = ("upper_arm", "forearm", "hand"), ("thigh", "shank", "foot")
    if rng.random() < 0.3:
        pairs = [
            (f"{side}_{a}", f"{side}_{b}")
            for side in ("left", "right")
            for a, b in zip(arm, leg, strict=True)
        ]
    else:
        pairs = [
            (f"left_{part}", other_side(f"left_{part}")) for part in (arm if rng.random() < 0.5 else leg)
        ]
    source = dict(pairs) | {b: a for a, b in pairs}
    order = [SENSORS.index(source.get(sensor, sensor)) for sensor in SENSORS]
    meant = (STANDING if rng.random() < 0.5 else _T_POSE)[[SITES[sensor].joint for sensor in SENSORS]]
    frames.orientation = frames.orientation[:, order] @ (inverse(meant[order]) @ meant)
    frames.acceleration = frames.acceleration[:, order]
