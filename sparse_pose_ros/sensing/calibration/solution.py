"""How each sensor sits on its bone and which way its world is turned, from one or two still poses."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, heading_of, inverse
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, global_from_local, still_pose
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import ROOT_SENSOR, ROOT_SENSORS, SITES

LEAST_TILT = np.radians(12)
"""By which every sensor must tilt between the two poses."""
_STEEPEST_OUTWARD = np.radians(50)
_SAME_HEADING = np.radians(35)
_SAME_POSE = np.radians(15)

Stance = dict[str, Array]
"""Each sensor's mean world_from_sensor (3, 3) while the wearer stood still."""


@dataclass(frozen=True)
class Calibration:
    """world_from_bone = Rz(heading) · (the sensor's world)_from_sensor · sensor_from_bone, per sensor."""

    sensor_from_bone: dict[str, Array]
    heading: dict[str, float]
    """Radians that turn each sensor's world into one whose x is the way the wearer faced."""


def bow_pose(first: str) -> Array:
    """(24, 3, 3) local rotations of the second pose: knees bent, leaning forward, looking down.

    The arms hang after a T-pose and point forward after an N-pose. Only the direction in which each
    bone tilts matters, not how far.
    """
    local = still_pose("n")
    pitches = {
        "pelvis": 35,
        "head": 15,
        "hip": -65,
        "knee": 55,
        "ankle": -25,
        "shoulder": -35 if first == "t" else -125,
    }
    for index, joint in enumerate(JOINTS):
        local[index] = about_axis(0, np.radians(pitches.get(joint.rpartition("_")[2], 0))) @ local[index]
    return local


def from_one_pose(stance: Stance, settings: CalibrationSettings) -> Calibration:
    """For sensors that share a heading. The root sensor's mounting tells which way the wearer faces."""
    forward = _forward_by_pelvis(stance, settings) if ROOT_SENSOR in stance else _forward_by_sternum(stance)
    heading = -float(np.arctan2(forward[1], forward[0]))
    return _with_headings(stance, settings.pose, dict.fromkeys(stance, heading))


def _forward_by_sternum(stance: Stance) -> Array:
    forward = stance["sternum"][:, 2]
    if abs(forward[2]) > np.sin(_STEEPEST_OUTWARD):
        raise InputError(
            f"The sternum sensor's +z axis points {'up' if forward[2] > 0 else 'down'}, but should point forward, "
            "away from the body. Turn the sensor, or set calibration.two_poses."
        )
    return forward


def _forward_by_pelvis(stance: Stance, settings: CalibrationSettings) -> Array:
    sign, axis = settings.pelvis_outward
    forward = stance[ROOT_SENSOR][:, "xyz".index(axis)] * (-1 if sign == "+" else 1)
    if abs(forward[2]) > np.sin(_STEEPEST_OUTWARD):
        raise InputError(
            f"The pelvis sensor's {settings.pelvis_outward} axis points {'down' if forward[2] > 0 else 'up'}, "
            "but should point backward, away from the body. Turn the sensor, name the right axis as "
            "calibration.pelvis_outward, or set calibration.two_poses."
        )
    return forward


def from_two_poses(first: Stance, second: Stance, pose: str) -> Calibration:
    """For any mountings and headings: the axis about which each sensor tilted shows how its bone faces."""
    before, after = _upright(still_pose(pose)), _upright(bow_pose(pose))
    headings = {}
    for sensor in first:
        joint = SITES[sensor].joint
        # Where the second pose's vertical lay during the first: by the sensor, and by the model.
        measured, expected = first[sensor] @ second[sensor][2], before[joint] @ after[joint][2]
        if np.hypot(*expected[:2]) < np.sin(LEAST_TILT):
            raise InputError(f"{sensor} does not tilt in a bow, so it cannot be calibrated from two poses.")
        if np.hypot(*measured[:2]) < np.sin(LEAST_TILT):
            raise InputError(
                f"{sensor} tilted by under {np.degrees(LEAST_TILT):.0f}° between the poses. Bow deeper."
            )
        headings[sensor] = float(np.arctan2(expected[1], expected[0]) - np.arctan2(measured[1], measured[0]))
    _refuse_swapped_arms(headings, pose)
    return _with_headings(first, pose, headings)


def with_new_headings(calibration: Calibration, stance: Stance, pose: str) -> Calibration:
    """The same mountings, each sensor's world turned so that its bone faces as the pose says."""
    bones = _upright(still_pose(pose))
    headings = dict(calibration.heading)
    for sensor, world_from_sensor in stance.items():
        turn = bones[SITES[sensor].joint] @ inverse(world_from_sensor @ calibration.sensor_from_bone[sensor])
        if turn[2, 2] < np.cos(np.radians(30)):
            raise InputError(
                f"{sensor} is tilted {np.degrees(np.arccos(max(turn[2, 2], -1))):.0f}° from where the "
                f"{pose.upper()}-pose puts it. Take that pose or, if the sensor has slipped, calibrate afresh."
            )
        headings[sensor] = float(heading_of(turn))
    return Calibration(calibration.sensor_from_bone, headings)


def with_new_sensors(calibration: Calibration, stance: Stance, pose: str) -> Calibration | None:
    """The calibration with the stance's other sensors added, which share the root's heading.

    None unless the sensors that it has show the wearer in that pose, facing any way.
    """
    known = {sensor: rotation for sensor, rotation in stance.items() if sensor in calibration.heading}
    if not set(known) & set(ROOT_SENSORS):
        return None
    bones, root = _upright(still_pose(pose)), _root_of(known)
    turns = {
        sensor: about_axis(2, calibration.heading[sensor])
        @ world_from_sensor
        @ calibration.sensor_from_bone[sensor]
        @ inverse(bones[SITES[sensor].joint])
        for sensor, world_from_sensor in known.items()
    }
    facing = about_axis(2, heading_of(turns[root]))
    if max(float(angle_between(turn, facing)) for turn in turns.values()) > _SAME_POSE:
        return None
    heading = calibration.heading[root]
    mountings = {
        sensor: inverse(about_axis(2, heading) @ world_from_sensor) @ facing @ bones[SITES[sensor].joint]
        for sensor, world_from_sensor in stance.items()
        if sensor not in known
    }
    return Calibration(
        calibration.sensor_from_bone | mountings, calibration.heading | dict.fromkeys(mountings, heading)
    )


def _root_of(sensors: Collection[str]) -> str:
    return next(root for root in ROOT_SENSORS if root in sensors)


def _upright(local: Array) -> Array:
    return ROS_FROM_SMPL @ global_from_local(local)


def _with_headings(stance: Stance, pose: str, headings: dict[str, float]) -> Calibration:
    bones = _upright(still_pose(pose))
    mountings = {
        sensor: inverse(about_axis(2, headings[sensor]) @ world_from_sensor) @ bones[SITES[sensor].joint]
        for sensor, world_from_sensor in stance.items()
    }
    return Calibration(mountings, headings)


def _refuse_swapped_arms(headings: dict[str, float], pose: str) -> None:
    """From a T-pose the arms drop in opposite senses, so swapped ones seem to face backward.

    That tells only if the other sensors, by agreeing, show that all share one heading.
    """
    agreement = {
        sensor: np.cos(heading - headings[_root_of(headings)]) for sensor, heading in headings.items()
    }
    arms = [agreement.pop(sensor, 1.0) for sensor in ("left_forearm", "right_forearm")]
    limit = np.cos(_SAME_HEADING)
    if pose == "t" and len(agreement) > 3 and min(agreement.values()) > limit and max(arms) < -limit:
        raise InputError("left_forearm and right_forearm are swapped: each dropped as the other arm would.")
