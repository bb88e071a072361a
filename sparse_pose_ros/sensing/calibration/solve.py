"""Solving for each sensor's mounting and heading: from one or two still poses, or from bones that are known."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    heading_of,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
)
from sparse_pose_ros.body.skeleton import JOINTS, ROS_FROM_SMPL, global_from_local, still_pose
from sparse_pose_ros.body.standing import RELAXED_TURNS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.calibration.plausibility import ARM, Movement
from sparse_pose_ros.sensing.calibration.pose import Stance
from sparse_pose_ros.sensing.readings import QUATERNION, unusable_quaternions
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import CalibrationSettings
from sparse_pose_ros.sensing.sites import ROOT_SENSOR, ROOT_SENSORS, SITES, root_of

LEAST_TILT = np.radians(12)
"""By which every sensor must tilt between the two poses."""
_STEEPEST_OUTWARD = np.radians(50)
_SAME_HEADING = np.radians(35)
_SAME_POSE = np.radians(15)
_FOREARM_SIGMA = np.radians(9)  # Of either measure of the forearms' pitch in the pose.
_SQUARE_RADIANS, _UPRIGHT_RADIANS, _HANGING_RADIANS = np.radians([25, 20, 55])
_LEAST_HANGING_SECONDS = 1.0


@dataclass(frozen=True)
class Calibration:
    """world_from_bone = Rz(heading) · (the sensor's world)_from_sensor · sensor_from_bone, per sensor."""

    sensor_from_bone: dict[str, Array]
    heading: dict[str, float]
    """Radians that turn each sensor's world into one whose x is the way the wearer faced."""
    exchanged: dict[str, str] = field(default_factory=dict)
    """For each site that wears another site's sensor, that sensor's name. The other fields go by site."""
    doubt: str = ""
    """What the movement had said against it when it was saved."""
    unconfirmed: tuple[str, ...] = ()
    """The sensors that were lost when it was saved, or had returned and were not cleared yet."""
    sigma: float = 0.0
    """Radians by which its bones may be off, about each axis, for want of a still pose."""

    def sensors_at(self, sites: Sequence[str]) -> tuple[str, ...]:
        """The names of the sensors that these sites wear."""
        return tuple(self.exchanged.get(site, site) for site in sites)

    def sites_of(self, sensors: Sequence[str]) -> tuple[str, ...]:
        """Those of the named sites that it covers, and whose sensors are among them too."""
        return tuple(
            site for site in sensors if site in self.heading and self.exchanged.get(site, site) in sensors
        )

    def by_site(self, stance: Stance) -> Stance:
        """A stance with exchanged sensors under the names of their sites."""
        sites = {sensor: site for site, sensor in self.exchanged.items()}
        return {sites.get(sensor, sensor): rotation for sensor, rotation in stance.items()}


class NoPoseError(InputError):
    """A still stretch cannot have been the pose."""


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


def forward_axis(sensors: Collection[str], settings: CalibrationSettings) -> Array:
    """(3,) the root sensor's axis that points forward, if it is worn as the settings say."""
    backward = settings.pelvis_outward if ROOT_SENSOR in sensors else "-z"
    return np.eye(3)["xyz".index(backward[1])] * (-1 if backward[0] == "+" else 1)


def facing_of(stance: Stance, settings: CalibrationSettings) -> float:
    """The heading of sensors that share one, going by the root sensor's mounting."""
    x, y, z = stance[root_of(stance)] @ forward_axis(stance, settings)
    if abs(z) <= np.sin(_STEEPEST_OUTWARD):
        return -float(np.arctan2(y, x))
    if ROOT_SENSOR not in stance:
        raise NoPoseError(
            f"The sternum sensor's +z axis points {'up' if z > 0 else 'down'}, but should point forward, away from "
            "the body. Stand upright and check that it is not swapped with another; or turn it, or set "
            "calibration.two_poses."
        )
    raise NoPoseError(
        f"The pelvis sensor's {settings.pelvis_outward} axis points {'down' if z > 0 else 'up'}, but should point "
        "backward, away from the body. Stand upright and check that it is not swapped with another; or turn it, "
        "name the right axis as calibration.pelvis_outward, or set calibration.two_poses."
    )


def can_be_a_pose(stance: Stance, settings: CalibrationSettings) -> bool:
    """Whether the root sensor is upright enough to tell the facing."""
    try:
        facing_of(stance, settings)
    except NoPoseError:
        return False
    return True


def tilts_in_a_bow(sensor: str) -> bool:
    """Feet stay flat. They get the root's heading, which the movement may correct."""
    return not sensor.endswith("foot")


def from_two_poses(first: Stance, second: Stance, pose: str) -> Calibration:
    """For any mountings and headings: the axis about which each sensor tilted shows how its bone faces."""
    before, after = _upright(still_pose(pose)), _upright(bow_pose(pose))
    headings = {}
    for sensor in first:
        joint = SITES[sensor].joint
        # Where the second pose's vertical lay during the first: by the sensor, and by the model.
        measured, expected = first[sensor] @ second[sensor][2], before[joint] @ after[joint][2]
        if not tilts_in_a_bow(sensor):
            continue
        if np.hypot(*measured[:2]) < np.sin(LEAST_TILT):
            raise InputError(
                f"{sensor} tilted by under {np.degrees(LEAST_TILT):.0f}° between the poses. Bow deeper."
            )
        headings[sensor] = float(np.arctan2(expected[1], expected[0]) - np.arctan2(measured[1], measured[0]))
    _refuse_swapped_arms(headings, pose)
    return _with_headings(
        first, pose, {sensor: headings.get(sensor, headings[root_of(first)]) for sensor in first}
    )


def nearest_pose(calibration: Calibration, stance: Stance) -> str:
    """`t` or `n`, by how the calibrated bones are tilted."""
    ups = {
        site: rotation[2] @ calibration.sensor_from_bone[site]
        for site, rotation in calibration.by_site(stance).items()
        if site in calibration.heading
    }
    return max("tn", key=lambda pose: sum(up @ bones_in(pose)[site][2] for site, up in ups.items()))


def turned_in_pose(calibration: Calibration, pose: str, turns: Mapping[str, Array]) -> Calibration:
    """If in the pose these sites' bones were in truth turned by these rotation vectors, in the world's axes."""
    bones = bones_in(pose)
    mountings = {
        site: calibration.sensor_from_bone[site] @ bones[site].T @ matrix_from_rotvec(turn) @ bones[site]
        for site, turn in turns.items()
    }
    return replace(calibration, sensor_from_bone=calibration.sensor_from_bone | mountings)


def relaxed_arms(
    calibration: Calibration, movement: Movement, sensors: tuple[str, ...], odds: float
) -> dict[str, Array]:
    """Turns for `turned_in_pose`, if the arms of an N-pose hung relaxed; none if they were held straight.

    `odds` is the logarithm of the odds for relaxed arms beforehand. Two things show how far forward the forearms
    pointed: the sensors' own axes, and where the forearms hang in the `movement` of these `sensors`.
    """
    sites = list(calibration.heading)
    usual = {site: RELAXED_TURNS[SITES[site].joint] for site in sites if site.endswith(ARM)}
    forearms = [site for site in usual if site.endswith("forearm")]
    if not forearms:
        return usual if odds > 0 else {}
    strapped = _strapped_turns(calibration, forearms)
    hanging = _hanging_pitch(calibration, movement, sensors, forearms)
    relaxed = usual[forearms[0]][1]
    pitches = [np.mean([turn[1] for turn in strapped.values()])] if strapped else []
    pitches += [] if hanging is None else [relaxed - hanging]
    if odds + sum(pitch**2 - (pitch - relaxed) ** 2 for pitch in pitches) / (2 * _FOREARM_SIGMA**2) <= 0:
        return {}
    for site in usual:
        if (forearm := site.replace("hand", "forearm")) in strapped:
            usual[site] = (usual[site] + strapped[forearm]) / 2
    return usual


def _strapped_turns(calibration: Calibration, forearms: list[str]) -> dict[str, Array]:
    """The turns that lay each forearm along its sensor's nearest axis, if all limbs' sensors are strapped on so."""
    turns = {}
    for site, mounting in calibration.sensor_from_bone.items():
        if site.endswith(("arm", "thigh", "shank")):
            axes = bones_in("n")[site] @ mounting.T
            nearest = np.abs(axes[2]).argmax()
            if abs(axes[2, nearest]) < np.cos(_SQUARE_RADIANS * (1.5 if site in forearms else 1)):
                return {}
            turns[site] = nearest, np.cross([0, 0, 1], axes[:, nearest] / np.sign(axes[2, nearest]))
    if len({nearest for nearest, _ in turns.values()}) > 1:  # Random mountings seldom agree in that too.
        return {}
    return {site: turns[site][1] for site in forearms}


def _hanging_pitch(
    calibration: Calibration, movement: Movement, sensors: tuple[str, ...], forearms: list[str]
) -> float | None:
    """Radians by which forearms that hang beside an upright, moving body point further back than in the N-pose."""
    sites = [root_of(calibration.heading), *forearms]
    columns = [sensors.index(name) for name in calibration.sensors_at(sites)]
    from_pose = np.array([calibration.sensor_from_bone[site] @ bones_in("n")[site].T for site in sites])
    headings = about_axis(2, np.array([calibration.heading[site] for site in sites]))
    turns = headings @ movement.orientation[1:, columns] @ from_pose
    up = (about_axis(2, -heading_of(turns[:, :1])) @ turns)[..., 2]
    usable = movement.turning().any(axis=1) & (up[:, 0, 2] > np.cos(_UPRIGHT_RADIANS))
    hangs = usable[:, None] & movement.valid[1:, columns[1:]] & (up[:, 1:, 2] > np.cos(_HANGING_RADIANS))
    if hangs.mean(axis=1).sum() * movement.period < _LEAST_HANGING_SECONDS:
        return None
    return float(np.median(np.arcsin(up[:, 1:, 0][hangs].clip(-1, 1))))


def with_new_headings(calibration: Calibration, stance: Stance, pose: str) -> Calibration:
    """The same mountings, each sensor's world turned so that its bone faces as the pose says."""
    headings = dict(calibration.heading)
    for sensor, world_from_sensor in calibration.by_site(stance).items():
        turn = bones_in(pose)[sensor] @ inverse(world_from_sensor @ calibration.sensor_from_bone[sensor])
        if turn[2, 2] < np.cos(np.radians(30)):
            raise InputError(
                f"{sensor} is tilted {np.degrees(np.arccos(max(turn[2, 2], -1))):.0f}° from where the "
                f"{pose.upper()}-pose puts it. Take that pose or, if the sensor has slipped, calibrate afresh."
            )
        headings[sensor] = float(heading_of(turn))
    return replace(calibration, heading=headings)


def with_new_sensors(calibration: Calibration, stance: Stance, pose: str) -> Calibration | None:
    """The calibration with the stance's other sensors added, which share the root's heading.

    None unless the sensors that it has show the wearer in that pose, facing any way.
    """
    stance = calibration.by_site(stance)
    known = {sensor: rotation for sensor, rotation in stance.items() if sensor in calibration.heading}
    if not set(known) & set(ROOT_SENSORS):
        return None
    bones, root = bones_in(pose), root_of(known)
    turns = {
        sensor: about_axis(2, calibration.heading[sensor])
        @ world_from_sensor
        @ calibration.sensor_from_bone[sensor]
        @ inverse(bones[sensor])
        for sensor, world_from_sensor in known.items()
    }
    facing = about_axis(2, heading_of(turns[root]))
    if max(float(angle_between(turn, facing)) for turn in turns.values()) > _SAME_POSE:
        return None
    heading = calibration.heading[root]
    mountings = {
        sensor: inverse(about_axis(2, heading) @ world_from_sensor) @ facing @ bones[sensor]
        for sensor, world_from_sensor in stance.items()
        if sensor not in known
    }
    return Calibration(
        calibration.sensor_from_bone | mountings,
        calibration.heading | dict.fromkeys(mountings, heading),
        calibration.exchanged,
    )


@cache
def bones_in(pose: str) -> dict[str, Array]:
    """Each site's world_from_bone in the T- or N-pose, for a wearer who faces the world's x."""
    bones = _upright(still_pose(pose))
    return {name: bones[site.joint] for name, site in SITES.items()}


def _upright(local: Array) -> Array:
    return ROS_FROM_SMPL @ global_from_local(local)


def _with_headings(stance: Stance, pose: str, headings: dict[str, float]) -> Calibration:
    bones = bones_in(pose)
    mountings = {
        sensor: inverse(about_axis(2, headings[sensor]) @ world_from_sensor) @ bones[sensor]
        for sensor, world_from_sensor in stance.items()
    }
    return Calibration(mountings, headings)


def _refuse_swapped_arms(headings: dict[str, float], pose: str) -> None:
    """From a T-pose the arms drop in opposite senses, so swapped ones seem to face backward.

    That tells only if the other sensors, by agreeing, show that all share one heading.
    """
    agreement = {
        sensor: np.cos(heading - headings[root_of(headings)]) for sensor, heading in headings.items()
    }
    arms = [agreement.pop(sensor, 1.0) for sensor in ("left_forearm", "right_forearm")]
    limit = np.cos(_SAME_HEADING)
    if pose == "t" and len(agreement) > 3 and min(agreement.values()) > limit and max(arms) < -limit:
        raise InputError("left_forearm and right_forearm are swapped: each dropped as the other arm would.")


_MOST_INSTANTS = 2000
_HEADINGS = np.radians(np.arange(-180, 180, 0.5))
_FAVOUR = 2e-5  # Where no bone tilts, all headings fit alike. This much favours that of the bones' own world.


def on_the_bones(sensors: Sequence[str]) -> Calibration:
    """For orientations that are the bones' already."""
    return Calibration({name: np.eye(3) for name in sensors}, dict.fromkeys(sensors, 0.0))


def fitted_to_bones(aligned: Aligned, bones: Mapping[str, Track]) -> Calibration | None:
    """The calibration that brings each sensor nearest to its bone; None unless every bone is given.

    The sensors share one heading, except for any that fits far better with its own.
    """
    pairs = {}
    for index, name in enumerate(aligned.sensors):
        bone = bones.get(name)
        if bone is None or bone.orientation is None:
            return None
        known = np.flatnonzero(~unusable_quaternions(bone.orientation))
        known = known[:: len(known) // _MOST_INSTANTS + 1]
        after = np.searchsorted(aligned.time, bone.time[known]).clip(1, len(aligned.time) - 1)
        ticks = after - (bone.time[known] < (aligned.time[after - 1] + aligned.time[after]) / 2)
        heard = aligned.valid[ticks, index] & (np.abs(aligned.time[ticks] - bone.time[known]) < 0.02)
        if not heard.any():
            return None
        sensor = matrix_from_quaternion(aligned.rows[ticks[heard], index, QUATERNION])
        pairs[name] = sensor, matrix_from_quaternion(bone.orientation[known[heard]])
    shared, heading = fit_mountings(list(pairs.values()))
    calibration = Calibration(dict(zip(pairs, shared, strict=True)), dict.fromkeys(pairs, heading))
    for (name, pair), mounting in zip(pairs.items(), shared, strict=True):
        (own,), own_heading = fit_mountings([pair])
        if _misfit(pair, own, own_heading) < _misfit(pair, mounting, heading) / 2:
            calibration.sensor_from_bone[name], calibration.heading[name] = own, own_heading
    return calibration


def fit_mountings(pairs: Sequence[tuple[Array, Array]]) -> tuple[Array, float]:
    """sensor_from_bone (S, 3, 3) and one heading, from S pairs of world_from_sensor and world_from_bone (N, 3, 3).

    They minimise the sum over sensors of the mean of ‖Rz(heading) · world_from_sensor · mounting − world_from_bone‖².
    """
    products = np.array([np.einsum("nia,njb->ijab", sensor, bone) / len(bone) for sensor, bone in pairs])
    left, sizes, right = np.linalg.svd(np.einsum("hji,sijab->hsab", about_axis(2, _HEADINGS), products))
    sense = np.linalg.det(left @ right)
    sizes[..., 2] *= sense
    left[..., 2] *= sense[..., None]
    best = (sizes.sum(axis=(1, 2)) + _FAVOUR * np.cos(_HEADINGS)).argmax()
    return left[best] @ right[best], float(_HEADINGS[best])


def _misfit(pair: tuple[Array, Array], mounting: Array, heading: float) -> float:
    return float(angle_between(about_axis(2, heading) @ pair[0] @ mounting, pair[1]).mean())
