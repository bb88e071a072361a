"""Sensors as people really wear them: from known motion to the frames that an estimator would receive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter, sosfiltfilt

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_rotvec,
    orthonormal,
    rotate,
    twist_about_x,
)
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.sensing.frame import Frames, Needs, normalise_to_root
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES, SIX_SENSORS
from sparse_pose_ros.sensing.synthesis import Readings, synthesise, usual_offsets

_FOREARMS = [JOINTS.index("left_elbow"), JOINTS.index("right_elbow")]
_HANDS = [JOINTS.index("left_wrist"), JOINTS.index("right_wrist")]
_MARKER_GLITCH_M_PER_S2 = 80.0


@dataclass(frozen=True)
class Wear:
    """Standard deviations of what goes wrong. All but the noise and the wobble are drawn once per take."""

    mounting: float = 0.0
    """Degrees per axis between a sensor and its bone."""
    forearm_twist: float | None = None
    """Degrees by which each forearm, sensor and truth alike, is turned about its own axis, on top of a
    uniform share of the wrist's twist. None leaves the forearms as captured."""
    gain: float = 0.0
    bias: float = 0.0
    noise: float = 0.0
    """Of acceleration: a fraction, m/s² and m/s²."""
    placement: float = 0.0
    """Metres along the bone from the usual place; half as much across it."""
    wobble: float = 0.0
    """Ringing of soft tissue after an impact, as a fraction of the acceleration that sets it off."""
    leak: float = 0.0
    """m/s² of gravity that is left in the acceleration, because the sensor's tilt wanders over some seconds."""
    skew: float = 0.0
    """Seconds by which the accelerometers are late or early against the orientations, so that turning leaks gravity."""
    shaking: bool = False
    """Take all above 6 Hz, which is mostly the markers' noise, out of the motion, and let the sensors shake instead."""


CONDITIONS = {
    "ideal": Wear(),
    "worn": Wear(mounting=3.5, forearm_twist=20.0, gain=0.1, bias=0.2, noise=0.5),
}
STRAPPED = replace(CONDITIONS["worn"], noise=0.05, shaking=True)
"""For measuring smoothness. Under `worn`, the truth's own noise hides the sensors'."""
_BANDS_HZ = (6, 10, 15, 22)
_SHAKING = {
    ("thigh", "shank", "foot"): [[0.13, 0.045, 0.024, 0.014], [0.51, 0.43, 0.2, 0.13]],
    ("arm", "hand"): [[0.048, 0.013, 0.005, 0.003], [0.22, 0.078, 0.025, 0.013]],
    ("",): [[0.068, 0.036, 0.018, 0.009], [0.55, 0.33, 0.13, 0.082]],
}
"""By the end of a sensor's name: its RMS angular velocity and acceleration in the bands that begin at _BANDS_HZ, for
each m/s² of its acceleration below them. From the shanks, forearms and pelvis of the recording `walk_17_sensors`."""


@dataclass(slots=True)
class Take:
    """Frames, and the truth at the same T instants."""

    frames: Frames
    world_from_bone: Array
    """(T, 24, 3, 3)"""
    positions: Array
    """(T, 24, 3) the joints in the world."""
    joints: Array
    """(24, 3) T-pose."""


def wear_sensors(
    excerpt: Excerpt, needs: Needs, wear: Wear, rng: np.random.Generator, redefined: Array | None = None
) -> Take:
    """The take of an excerpt sampled at `needs.rate`, less its first and last instant.

    Keypoints, if needed, are the true joint centres: a camera's faults are the caller's to add.
    `redefined` (24, 3, 3) turns each bone's axes, for sensors and truth alike, without moving the body.
    """
    count = len(needs.sensors)
    if wear.shaking:
        excerpt = _without_marker_noise(excerpt, needs.rate)
    positions = excerpt.positions()
    bones = excerpt.world_from_bone if redefined is None else excerpt.world_from_bone @ redefined
    if wear.forearm_twist is not None:
        bones = _twist_forearms(bones, np.radians(wear.forearm_twist), rng)
    offsets = usual_offsets(needs.sensors)
    spread = np.where(np.abs(offsets) == np.abs(offsets).max(axis=1, keepdims=True), 1, 0.5) * wear.placement
    offsets = offsets + (rng.normal(size=(count, 3)) * spread).astype(np.float32)
    if redefined is not None:  # The sensors stay where they are on the body.
        offsets = rotate(inverse(redefined[[SITES[sensor].joint for sensor in needs.sensors]]), offsets)
    readings = synthesise(bones, positions, needs.rate, needs.sensors, offsets)
    if wear.shaking:
        _shake(readings, needs, rng)

    bone_from_sensor = matrix_from_rotvec(rng.normal(0, np.radians(wear.mounting), (count, 3))).astype(
        np.float32
    )
    orientation = readings.world_from_bone @ bone_from_sensor
    angular_velocity = rotate(inverse(bone_from_sensor), readings.angular_velocity)
    acceleration = _measure(readings.acceleration, orientation, wear, needs.rate, rng)
    if wear.leak or wear.skew:
        acceleration += _leaked_gravity(rotate(orientation, angular_velocity), wear, needs.rate, rng)

    length = len(orientation)
    if needs.calibrated:
        root = orientation[:, _root_index(needs.sensors)].copy()
        orientation, acceleration = normalise_to_root(root, orientation, acceleration)
    else:
        acceleration = rotate(
            inverse(orientation), acceleration + np.float32(GRAVITY) * np.eye(3, dtype="f4")[2]
        )
        root = np.tile(np.eye(3, dtype=np.float32), (length, 1, 1))
        orientation = np.tile(root[:, None], (1, count, 1, 1))
    keypoints = positions[1:-1].copy() if "keypoints" in needs.signals else None
    valid = np.ones((length, count), dtype=bool)
    time = np.arange(length) / needs.rate
    frames = Frames(time, root, orientation, acceleration, angular_velocity, valid, keypoints, needs.sensors)
    return Take(frames, bones[1:-1], positions[1:-1], excerpt.joints)


def only_sensors(frames: Frames, sensors: Sequence[str], *, acceleration: bool = True) -> Frames:
    """The calibrated frames that some of their sensors would give, with or without accelerometers."""
    columns = [(frames.sensors or SIX_SENSORS).index(sensor) for sensor in sensors]
    old_from_new = frames.orientation[:, columns[_root_index(sensors)]]
    measured = frames.acceleration[:, columns] * acceleration
    return Frames(
        frames.time,
        frames.world_from_root @ old_from_new,
        *normalise_to_root(old_from_new, frames.orientation[:, columns], measured),
        angular_velocity=frames.angular_velocity[:, columns],
        valid=frames.valid[:, columns],
        sensors=tuple(sensors),
        doubted=frames.doubted,
    )


def with_sensors(take: Take, sensors: Sequence[str], *, acceleration: bool = True) -> Take:
    """The take with `only_sensors`."""
    return replace(take, frames=only_sensors(take.frames, sensors, acceleration=acceleration))


def turn_headings(frames: Frames, angles: Array) -> None:
    """Turn sensors about the world's vertical by `angles`, (S,) or (T, S) radians, zero for the root's."""
    root = frames.world_from_root[:, None]
    turn = inverse(root) @ about_axis(2, angles.astype(root.dtype)) @ root
    frames.orientation, frames.acceleration = turn @ frames.orientation, rotate(turn, frames.acceleration)


def lose_sensor(frames: Frames, sensor: int, when: slice = slice(None)) -> None:
    """Mark one sensor as lost, as the calibrator would."""
    frames.valid[when, sensor] = False
    frames.orientation[when, sensor] = np.eye(3)
    frames.acceleration[when, sensor] = frames.angular_velocity[when, sensor] = 0


def _without_marker_noise(excerpt: Excerpt, rate: float) -> Excerpt:
    sections = butter(4, _BANDS_HZ[0], fs=rate, output="sos")
    bones, trans = (
        sosfiltfilt(sections, each, axis=0, padlen=min(len(each) - 1, 30)).astype(np.float32)
        for each in (excerpt.world_from_bone, excerpt.trans)
    )
    return Excerpt(orthonormal(bones[..., :2, :].reshape(-1, 6)).reshape(bones.shape), trans, excerpt.joints)


def _shake(readings: Readings, needs: Needs, rng: np.random.Generator) -> None:
    """Add noise with the spectra of _SHAKING, in proportion to each sensor's acceleration around that time."""
    count = len(readings.acceleration)
    band = np.searchsorted(_BANDS_HZ, np.fft.rfftfreq(count, 1 / needs.rate), "right")
    rms = np.array(
        [next(rows for ends, rows in _SHAKING.items() if name.endswith(ends)) for name in needs.sensors]
    )
    gains = np.pad(rms, [(0, 0), (0, 0), (1, 0)])[..., band] * np.sqrt(
        len(band) / np.bincount(band)[band] / 3
    )
    white = np.fft.rfft(rng.standard_normal((3, *rms.shape[:2], count)))
    turning, acceleration = np.fft.irfft(white * gains, count).transpose(2, 3, 1, 0)
    level = np.sqrt(
        uniform_filter1d(np.square(readings.acceleration).sum(axis=-1), round(needs.rate / 2), axis=0).clip(0)
    )[..., None]
    readings.world_from_bone = readings.world_from_bone @ matrix_from_rotvec(
        level * turning.cumsum(axis=0) / needs.rate
    ).astype(np.float32)
    readings.angular_velocity += level * turning
    readings.acceleration += level * acceleration


def _root_index(sensors: Sequence[str]) -> int:
    return next(sensors.index(root) for root in ROOT_SENSORS if root in sensors)


def _twist_forearms(world_from_bone: Array, sigma: float, rng: np.random.Generator) -> Array:
    wrist = inverse(world_from_bone[:, _FOREARMS]) @ world_from_bone[:, _HANDS]
    angle = np.unwrap(twist_about_x(wrist), axis=0) * rng.uniform(size=2) + rng.normal(0, sigma, 2)
    twisted = world_from_bone.copy()
    twisted[:, _FOREARMS] = world_from_bone[:, _FOREARMS] @ about_axis(0, angle.astype(np.float32))
    return twisted


def _leaked_gravity(turning: Array, wear: Wear, rate: float, rng: np.random.Generator) -> Array:
    """(T, S, 3) what is left when gravity is taken out at a slightly wrong tilt. `turning` is in the world's axes."""
    kept = np.exp(-1 / (rate * rng.uniform(1, 5)))
    kicks = rng.standard_normal(turning.shape, dtype=np.float32)
    kicks[1:] *= np.sqrt(1 - kept**2)
    tilt = lfilter([wear.leak / GRAVITY], [1, -kept], kicks, axis=0) + rng.normal(0, wear.skew) * turning
    return np.cross(tilt, (0, 0, GRAVITY))


def _measure(
    acceleration: Array, world_from_sensor: Array, wear: Wear, rate: float, rng: np.random.Generator
) -> Array:
    count = acceleration.shape[1]
    size = np.linalg.norm(acceleration, axis=-1, keepdims=True)
    measured = acceleration * (_MARKER_GLITCH_M_PER_S2 / np.maximum(size, _MARKER_GLITCH_M_PER_S2))
    if wear.wobble:
        # Tissue swings about the bone and comes back, so this is the second difference of a damped ringing.
        pole, angle = 0.75, 2 * np.pi * min(rng.uniform(6, 18) / rate, 0.45)
        kicks = rng.standard_normal(acceleration.shape, dtype=np.float32) * np.minimum(size, 30) * wear.wobble
        measured += lfilter([0.5, -1, 0.5], [1, -2 * pole * np.cos(angle), pole**2], kicks, axis=0)
    measured *= 1 + rng.normal(0, wear.gain, (count, 1))
    measured += rotate(world_from_sensor, rng.normal(0, wear.bias, (count, 3)).astype(np.float32))
    return measured + wear.noise * rng.standard_normal(acceleration.shape, dtype=np.float32)
