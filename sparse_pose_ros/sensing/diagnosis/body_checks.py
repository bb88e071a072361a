"""Mistakes that show only once the calibrated body moves: sensors that disagree on heading, swapped sides,
the wrong calibration pose.

The evidence is statistical and needs some seconds of walking, so these are warnings.
"""

from itertools import compress

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.sensing.frame import Frames, Needs
from sparse_pose_ros.sensing.sites import ROOT_SENSOR

SHORTEST = 6.0
"""Seconds of frames below which nothing is judged."""
_ARMS, _LEGS = ("left_forearm", "right_forearm"), ("left_shank", "right_shank")


def body_warnings(frames: Frames, needs: Needs) -> list[str]:
    """What looks wrong in consecutive calibrated frames."""
    if not needs.calibrated or len(frames) < SHORTEST * needs.rate:
        return []
    steady = frames.valid.mean(axis=0) > 0.9
    sensors = frames.sensors or needs.sensors
    present = list(compress(sensors, steady))
    if ROOT_SENSOR not in present:
        return []
    frames = frames.part(np.flatnonzero(frames.valid[:, steady].all(axis=1)))
    world = frames.acceleration @ inverse(frames.world_from_root)
    acceleration = {sensor: world[:, sensors.index(sensor)] for sensor in present}
    offsets = {
        sensor: _heading_offset(acceleration[ROOT_SENSOR], acceleration[sensor], needs.rate)
        for sensor in present
    }
    turned = ", ".join(f"{sensor} by {degrees:.0f}°" for sensor, degrees in offsets.items() if degrees)
    if turned:
        return [
            f"Sensors seem to disagree with the pelvis on heading: {turned}. If each wakes with its own heading, "
            "set calibration.two_poses; if one has drifted, reset the heading."
        ]
    if not set(_ARMS + _LEGS) <= set(present):
        return []
    bones = {sensor: frames.orientation[:, sensors.index(sensor)] for sensor in present}
    # Both forearms' direction from elbow to wrist, in the root's axes but with x outward.
    pointing = np.stack([bones[_ARMS[0]][:, :, 0], bones[_ARMS[1]][:, :, 0] * (1, -1, -1)], axis=1)
    if (np.percentile(pointing[:, :, 1], [5, 50], axis=0) > [[-0.3], [0.7]]).all():
        return ["left_forearm and right_forearm seem swapped: both arms have gone up, and never down."]
    return _gait_warnings(pointing, frames.world_from_root, bones, acceleration, needs.rate)


def _running_mean(values: Array, size: int) -> Array:
    """scipy's `uniform_filter1d` along the first axis, whose import would delay a restart by 0.2 s."""
    ends = [(size // 2 + 1, (size - 1) // 2), *[(0, 0)] * (values.ndim - 1)]
    sums = np.pad(values, ends, "symmetric").cumsum(axis=0, dtype=float)
    return (sums[size:] - sums[:-size]) / size


def _band(signal: Array, rate: float, shortest: float, longest: float) -> Array:
    """What changes over more than `shortest` seconds and under `longest`."""

    def smooth(values: Array, seconds: float) -> Array:
        size = max(round(seconds * rate), 1)
        return _running_mean(_running_mean(values, size), size)

    return smooth(signal, shortest) - smooth(signal, longest)


def _heading_offset(root: Array, other: Array, rate: float) -> float:
    """Degrees, or zero if small or unsure. Over seconds, all parts of a body start, stop and turn together."""
    a, b = (_band(world[:, :2].astype(float), rate, 1.2, 5.0) @ np.array([1, 1j]) for world in (root, other))
    shared, own = np.vdot(a, b), np.vdot(a, a).real
    if own / rate < 0.5 or not 0.6 * own < abs(shared) < 1.7 * own:
        return 0.0
    degrees, coherence = float(np.degrees(np.angle(shared))), abs(shared) / np.sqrt(own * np.vdot(b, b).real)
    return (
        degrees
        if (coherence > 0.9 and abs(degrees) > 35) or (coherence > 0.75 and abs(degrees) > 65)
        else 0.0
    )


def _correlation(a: Array, b: Array) -> float:
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-9))


def _gait_warnings(
    pointing: Array,
    world_from_root: Array,
    bones: dict[str, Array],
    acceleration: dict[str, Array],
    rate: float,
) -> list[str]:
    # How far forward the left limb points, less the right.
    arms = _band(pointing[:, 0, 2] - pointing[:, 1, 2], rate, 0.1, 1.2)
    legs = _band(bones[_LEGS[1]][:, 2, 1] - bones[_LEGS[0]][:, 2, 1], rate, 0.1, 1.2)
    # Gait: the legs scissor, forward by the quick swing of one, while the pelvis stays upright.
    walking = (_running_mean(legs**2, round(1.2 * rate)) > 0.3**2) & (world_from_root[:, 2, 1] > 0.9)
    if walking.sum() < 4 * rate:
        return []
    outward = pointing[walking, :, 0].mean(axis=0)
    if outward.min() > 0.8 or outward.max() < -0.8:
        held = "n" if outward[0] > 0 else "t"
        return [f"The wearer seems to walk with level arms. Should the calibration pose be set to '{held}'?"]
    swings = [np.linalg.norm(_band(acceleration[leg], rate, 0.05, 2.0), axis=1) for leg in _LEGS]
    swing = _band(swings[0] - swings[1], rate, 0.25, 1.2)
    # The pelvis is pushed away from the standing foot, toward the side of the swinging one.
    sway = _band((acceleration[ROOT_SENSOR] * world_from_root[:, :, 0]).sum(axis=1), rate, 0.25, 1.2)
    sides = _correlation(swing[walking], sway[walking])
    # An arm swings against the leg of its own side.
    phase = _correlation(arms[walking], legs[walking]) if arms[walking].std() > 0.12 else 0.0
    legs_swapped, out_of_step = sides < -0.5, phase > 0.6
    arms_swapped = phase < -0.6 if legs_swapped else out_of_step
    if out_of_step and abs(sides) <= 0.5:
        return [
            "The forearm sensors or the shank sensors seem swapped left and right: arms swing with the wrong legs."
        ]
    swapped = [pair for pair, wrong in ((_ARMS, arms_swapped), (_LEGS, legs_swapped)) if wrong]
    return [f"{left} and {right} seem swapped, going by the wearer's gait." for left, right in swapped]
