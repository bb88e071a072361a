"""Total Capture (Trumble et al., 2017) as the University of Surrey distributes it: Xsens sensors and Vicon.

Vicon's world has y up and counts in inches. Quaternions are (w, x, y, z) in a `.sensors` file, and
(x, y, z, w) in all others.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, matrix_from_quaternion
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import line_blocks, problem, shown
from sparse_pose_ros.formats.data_sets.capture import RATE, Capture, on_bone, without_blanks
from sparse_pose_ros.formats.motion import Reference
from sparse_pose_ros.formats.segments import both_sides, motion_from_segments
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.sites import SITES

_LIMBS = {"UpArm": "upper_arm", "LowArm": "forearm", "UpLeg": "thigh", "LowLeg": "shank", "Foot": "foot"}
SENSORS = {"Head": "head", "Sternum": "sternum", "Pelvis": "pelvis"} | {
    f"{side[0].upper()}_{theirs}": f"{side}_{ours}"
    for theirs, ours in _LIMBS.items()
    for side in ("left", "right")
}
VICON_JOINTS = both_sides(
    {
        "pelvis": "Hips", "spine1": "Spine", "spine2": "Spine1", "spine3": "Spine3", "neck": "Neck", "head": "Head",
        "left_collar": "LeftShoulder", "left_shoulder": "LeftArm", "left_elbow": "LeftForeArm",
        "left_wrist": "LeftHand", "left_hip": "LeftUpLeg", "left_knee": "LeftLeg", "left_ankle": "LeftFoot",
    }
)  # fmt: skip
_VICON_BONE_FROM_SMPL = np.array([[-1.0, 0, 0], [0, 0, -1], [0, -1, 0]])
"""In the T-pose every Vicon bone has x to the right, y backward and z down."""
_WORLD_FROM_VICON = ROS_FROM_SMPL
_INCH = 0.0254


@dataclass(frozen=True)
class TotalCaptureFiles:
    """The files of one take."""

    sensors: Path
    bone_calibration: Path
    world_calibration: Path
    orientations: Path
    positions: Path


def read_total_capture(files: TotalCaptureFiles, *, first_frame: bool) -> Capture:
    """One take, calibrated by the data set's own files.

    With `first_frame`, as Huang et al. do it: each sensor is taken to agree with its bone in the first frame.
    """
    quaternions, positions = _read_vicon(files.orientations, 4), _read_vicon(files.positions, 3)
    length = min(len(quaternions), len(positions))
    bones = _WORLD_FROM_VICON @ _matrices(quaternions[:length]) @ _VICON_BONE_FROM_SMPL
    rotations, places = (
        dict(zip(VICON_JOINTS, values.swapaxes(0, 1), strict=True))
        for values in (bones, positions[:length] @ _WORLD_FROM_VICON.T * _INCH)
    )
    mountings, worlds = _read_calibration(files.bone_calibration), _read_calibration(files.world_calibration)
    tracks = {}
    for sensor, track in _read_sensors(files.sensors).items():
        assert track.orientation is not None
        for path, calibration in ((files.bone_calibration, mountings), (files.world_calibration, worlds)):
            if sensor not in calibration:
                raise InputError(f"{path} has no line for the sensor on the {sensor}.")
        world = _WORLD_FROM_VICON @ worlds[sensor]
        sensor_from_bone = inverse(mountings[sensor]) @ _VICON_BONE_FROM_SMPL
        if first_frame:
            bone = rotations[JOINTS[SITES[sensor].joint]][min(round(track.time[0] * RATE), length - 1)]
            sensor_from_bone = inverse(world @ matrix_from_quaternion(track.orientation[0])) @ bone
        tracks[sensor] = on_bone(track, sensor_from_bone, world)
    return Capture(tracks, Reference(motion_from_segments(rotations, places, RATE), np.arange(length) / RATE))


def _read_sensors(path: Path) -> dict[str, Track]:
    """After a line of counts, each frame has a line with its number from one, and a line for each sensor.

    That holds its name, quaternion and acceleration and, in the `AuxFields` files, gyroscope and magnetometer.
    """
    rows: dict[str, list[list[float]]] = {}
    frame = 0.0
    for line, words in _lines(path):
        if len(words) == 1:
            (frame,) = _numbers(path, line, words, (1,))
        elif words[0] in SENSORS:
            known = rows.setdefault(SENSORS[words[0]], [])
            if known and frame <= known[-1][0]:
                raise problem(
                    path, line, f"{words[0]} is in frame {frame:g} twice, or the frames do not rise."
                )
            known.append(
                [frame, *_numbers(path, line, words[1:], (len(known[0]) - 1,) if known else (7, 13))]
            )
    tracks = {}
    for sensor, values in ((sensor, np.array(listed)) for sensor, listed in rows.items()):
        rate = values[:, 8:11] if values.shape[1] > 8 else None
        track = without_blanks(Track((values[:, 0] - 1) / RATE, values[:, 1:5], values[:, 5:8], rate))
        if len(track.time) > 1:
            tracks[sensor] = track
    if not tracks:
        raise InputError(f"{path} has no readings of Total Capture's sensors: {', '.join(SENSORS)}.")
    return tracks


def _read_calibration(path: Path) -> dict[str, Array]:
    """After a count, a line for each sensor: its name and a quaternion."""
    return {
        SENSORS[words[0]]: _matrices(_known(path, line, _numbers(path, line, words[1:], (4,)), 4)[0])
        for line, words in _lines(path)
        if words[0] in SENSORS
    }


def _read_vicon(path: Path, width: int) -> Array:
    """(T, VICON_JOINTS, width). After a line of joint names, each frame has `width` numbers for each of them."""
    lines = _lines(path)
    heading = next((index for index, (_, words) in enumerate(lines) if "Hips" in words), None)
    names = [] if heading is None else lines[heading][1]
    if heading is None or (missing := [name for name in VICON_JOINTS.values() if name not in names]):
        raise InputError(f"{path} has no joint {'Hips' if heading is None else ', '.join(missing)}.")
    frames = [
        _known(path, line, _numbers(path, line, words, (width * len(names),)), width)
        for line, words in lines[heading + 1 :]
    ]
    if len(frames) < 2:
        raise InputError(f"{path} has fewer than two frames.")
    return np.array(frames)[:, [names.index(name) for name in VICON_JOINTS.values()]]


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that has any."""
    numbered = (each for first, lines, _ in line_blocks(path) for each in enumerate(lines, first))
    return [(number, line.split()) for number, line in numbered if line.strip()]


def _numbers(path: Path, line: int, words: list[str], counts: tuple[int, ...]) -> list[float]:
    if len(words) not in counts:
        raise problem(path, line, f"it has {len(words)} numbers, not {' or '.join(map(str, counts))}.")
    numbers = []
    for word in words:
        try:
            numbers.append(float(word))
        except ValueError:
            raise problem(path, line, f"{shown(word)} is not a number.") from None
    return numbers


def _known(path: Path, line: int, numbers: list[float], width: int) -> Array:
    """(N, width) positions or quaternions, of which none may be blank."""
    values = np.reshape(numbers, (-1, width))
    if not np.isfinite(values).all() or (width == 4 and not values.any(axis=1).all()):
        raise problem(path, line, "it holds a NaN or a zero quaternion.")
    return values


def _matrices(xyzw: Array) -> Array:
    return matrix_from_quaternion(np.roll(xyzw, 1, axis=-1))
