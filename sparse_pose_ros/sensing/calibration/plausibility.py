"""How much the movement of two bones looks like a person's.

Each kind of link between two bones has a function of a few thousand numbers, fitted on motion capture to tell
soundly calibrated sensors from wrongly calibrated ones (`training/plausibility.py`). It sees how the bones
stand to each other and to gravity, about which axes they turn, and whether they travel together. Its mean
over a movement's moments is, roughly, the logarithm of the odds that the calibration is sound.

Only slow signals are kept. Soft tissue and impacts, which differ most between people and straps, are fast.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, angle_between, inverse, matrix_from_quaternion
from sparse_pose_ros.sensing.alignment import Aligned
from sparse_pose_ros.sensing.readings import ACCELERATION, QUATERNION
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import small_turn

RATE = 15.0
"""Instants per second, roughly, at which movement is kept."""
_BANDS = ((0.07, 0.3), (0.3, 0.8))  # Seconds: a band is the difference of two Gaussian smoothings.
_REACH_S = 2.0  # Seconds to either side of a moment that its velocities draw on.
_SHORTEST, _LEAVING = 3.0, 0.7  # Seconds.
_LEAST_TILT = np.radians(20)
_NOISE_RAD_PER_S = 0.15  # rad/s of turning that is not counted as movement.
_LEG_SECONDS, _STANDING_RADIANS = 2.0, np.radians(10)
_LEG_RADIANS_PER_SECOND = (0.3, 0.12)  # In either band. A leg that tilts more slowly only fidgets.


@dataclass(slots=True)
class Movement:
    """S sensors at T instants, each in its own z-up world."""

    time: Array
    orientation: Array
    """(T, S, 3, 3) world_from_sensor."""
    acceleration: Array
    """(T, S, 3) m/s² in the world's axes without gravity, averaged over the instant; zero if not measured."""
    valid: Array
    """(T, S) bool."""

    @classmethod
    def joined(cls, parts: Sequence["Movement"]) -> "Movement":
        """One part after another."""
        columns = zip(*((p.time, p.orientation, p.acceleration, p.valid) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def part(self, at: slice) -> "Movement":
        """Some of the instants."""
        return Movement(self.time[at], self.orientation[at], self.acceleration[at], self.valid[at])

    def between(self, start: float, stop: float = np.inf) -> "Movement":
        """The instants from `start` to `stop`."""
        return self.part(slice(*np.searchsorted(self.time, [start, stop])))

    @property
    def period(self) -> float:
        """Seconds between instants, gaps aside."""
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else 1 / RATE

    def unbroken(self) -> Array:
        """(T - 1, S) whether a sensor was heard at both ends of each step, with no gap in time between."""
        return self.valid[1:] & self.valid[:-1] & (np.diff(self.time) < 1.6 * self.period)[:, None]

    def turning(self) -> Array:
        """(T - 1, S) radians by which each sensor turned in each step, beyond what noise and sway give."""
        steps = angle_between(self.orientation[1:], self.orientation[:-1])
        return np.maximum(steps - _NOISE_RAD_PER_S * self.period, 0) * self.unbroken()

    def after_the_pose(self) -> "Movement":
        """Without the leaving of the first posture, if enough remains.

        Every explanation makes that look like its own idea of the pose, so it is evidence for none.
        """
        moved = (
            (angle_between(self.orientation, self.orientation[0]) > _LEAST_TILT) & self.valid & self.valid[0]
        )
        rest = self.between(self.time[moved.any(axis=1).argmax()] + _LEAVING)
        return rest if len(rest.time) * self.period > _SHORTEST / 2 else self

    def is_telling(self) -> bool:
        """Whether it lasts long enough, and some sensor tilts far enough, to test a calibration by."""
        if len(self.time) * self.period < _SHORTEST:
            return False
        up = self.orientation[:, :, 2]
        first = up[self.valid.argmax(axis=0), np.arange(up.shape[1])]
        return bool(
            (((up * first).sum(axis=-1) < np.cos(_LEAST_TILT)) & self.valid).sum() * self.period > 0.5
        )


@dataclass(slots=True)
class Moments:
    """S sensors at N instants that are spread evenly over the movement, so that a rest counts little."""

    time: Array
    vectors: Array
    """(S, 3, 12, N) twelve vectors in the sensor's world: its three axes; its angular velocity; its velocity
    in either band of frequencies; and the rate of change of its three axes in either band."""
    valid: Array
    """(S, N) bool."""
    accelerometer: Array
    """(S,) whether the sensor measures acceleration."""

    def without_resting_legs(self, sites: Sequence[str], stance: Array) -> "Moments":
        """Legs that are crossed or tucked look like swapped or turned sensors.

        So a leg counts only while it stands as in the `stance` (S, 3, 3), or tilts for longer than sitting down takes.
        """
        tilting = np.linalg.norm(self.vectors[:, 2, 6:].reshape(len(sites), len(_BANDS), 3, -1), axis=2)
        moves = (tilting > np.array(_LEG_RADIANS_PER_SECOND)[:, None]).any(axis=1)
        seconds = (moves[:, 1:] & moves[:, :-1]) @ np.diff(self.time)
        moves &= seconds[:, None] > min(_LEG_SECONDS, np.ptp(self.time) / 2)
        stands = np.einsum("sa,san->sn", stance[:, 2], self.vectors[:, 2, :3]) > np.cos(_STANDING_RADIANS)
        return replace(
            self, valid=self.valid & (moves | stands | [[not site.endswith(LEG)] for site in sites])
        )


def ticks_per_instant(rate: float) -> int:
    """How many of `rate` ticks a second make one instant of movement."""
    return max(round(rate / RATE), 1)


def movement_of(aligned: Aligned, rate: float) -> Movement:
    """Ticks at `rate`, thinned to about RATE."""
    size = ticks_per_instant(rate)
    count, sensors = len(aligned.time) // size, len(aligned.sensors)
    whole, middles = slice(count * size), slice(size // 2, count * size, size)
    return Movement(
        aligned.time[middles],
        matrix_from_quaternion(aligned.rows[middles, :, QUATERNION].astype(np.float32)),
        aligned.rows[whole, :, ACCELERATION].reshape(count, size, sensors, 3).mean(axis=1, dtype=np.float32),
        np.logical_and.reduce(aligned.valid[whole].reshape(count, size, sensors), axis=1),
    )


def moments_of(movement: Movement, count: int) -> Moments:
    """`count` moments of a movement of at least three instants."""
    period, orientation, unbroken = movement.period, movement.orientation, movement.unbroken()
    progress = np.cumsum(np.sqrt(movement.turning().mean(axis=1) / period) + 0.03)
    at = np.searchsorted(progress, (np.arange(count) + 0.5) / count * progress[-1]).clip(1, len(progress) - 1)

    smooth = np.pad(unbroken[1:] & unbroken[:-1], ((1, 1), (0, 0)))
    reach = np.arange(-round(_REACH_S / period), round(_REACH_S / period) + 1)
    around = (at[:, None] + reach).clip(0, len(smooth) - 1)
    changes = np.zeros((*smooth.shape, 3, 4), dtype=np.float32)
    changes[..., 0] = movement.acceleration
    changes[1:-1, ..., 1:] = np.diff(orientation, 2, axis=0) / period**2
    changes[~smooth] = 0
    bands = _integrators(reach * period) @ changes[around].reshape(count, len(reach), -1)
    fast, slow = bands.reshape(count, len(_BANDS), *changes.shape[1:]).swapaxes(0, 1)

    spin = small_turn(inverse(orientation[at + 1]), inverse(orientation[at - 1])) / (2 * period)
    columns = [orientation[at], spin[..., None], fast[..., :1], slow[..., :1], fast[..., 1:], slow[..., 1:]]
    vectors = np.moveaxis(np.concatenate(columns, axis=-1), 0, -1)
    return Moments(
        movement.time[at],
        np.ascontiguousarray(vectors, dtype=np.float32),
        smooth[at].T,
        np.abs(movement.acceleration).max(axis=(0, 2)) > 0,
    )


def _integrators(offsets: Array) -> Array:
    """(2, L) weights that take accelerations at these offsets in seconds to the velocity in either band.

    They are antisymmetric, so an accelerometer's constant bias drops out.
    """
    bells = np.exp(-0.5 * (offsets / np.array(_BANDS)[..., None]) ** 2)
    bells /= bells.sum(axis=-1, keepdims=True)
    band = bells[:, 0] - bells[:, 1]
    return ((band / 2 - band.cumsum(axis=1)) * (offsets[1] - offsets[0])).astype(np.float32)


WEIGHTS = Path(__file__).with_name("plausibility.npz")
TRUNK = "trunk"
"""Stands for the pelvis or, where that has no sensor, the sternum."""
ARM, LEG = ("upper_arm", "forearm", "hand"), ("thigh", "shank", "foot")
KINDS = (
    *((TRUNK, part) for part in ("head", "shoulder", *ARM, *LEG)),
    ("pelvis", "sternum"),
    *pairwise(ARM),
    *pairwise(LEG),
    *((part, part) for part in ("forearm", "shank", "hand", "foot")),
    ("shank", "forearm"),
)
"""The pairs of parts that are linked. A part paired with itself means its right and its left."""

_AXES, _SPIN, _VELOCITY, _SWING = slice(0, 3), slice(3, 4), slice(4, 6), slice(6, 8)
# Mirrors the world's y and a bone's x. An angular velocity, being an axis, changes its sense too.
_MIRROR = np.outer([1, -1, 1], [-1, 1, 1, -1, 1, 1, 1, 1]).astype(np.float32)[..., None]
_SCALES = np.array([1.5, 0.3, 0.15, 1.0, 0.4], dtype=np.float32)[:, None]  # Usual sizes, in SI units.


class Link(NamedTuple):
    """Two sites whose bones are judged together."""

    first: str
    second: str
    kind: tuple[str, str]

    @property
    def mirrored(self) -> bool:
        """Whether it is on the right side, and so is judged by its mirror image."""
        return self.second.startswith("right")


def part_of(site: str) -> str:
    """A site's name without its side."""
    return site.removeprefix("left_").removeprefix("right_")


def links_of(sites: Sequence[str], root: str) -> list[Link]:
    """The links among these sites. Every site but the root is the second of one that starts at the root."""
    links = []
    for kind in KINDS:
        for side in ("left_", "right_") if kind[0] != kind[1] and kind[1] not in SITES else ("left_",):
            first, second = (root if p == TRUNK else p if p in SITES else side + p for p in kind)
            links.append(Link(f"right_{kind[0]}" if kind[0] == kind[1] else first, second, kind))
    return [link for link in links if link.first in sites and link.second in sites]


def place(vectors: Array, site: str, sensor_from_bone: Array, heading: Array) -> Array:
    """(H, 3, 8, N) a bone under H calibrations, from its sensor's `Moments.vectors` (H, 3, 12, N).

    The eight vectors are the bone's axes, its angular velocity and, in either band, the velocity of the joint
    that turns it and the rate of change of its long axis.
    """
    along = 0 if part_of(site) in (*ARM, "shoulder") else 1
    lever = SITES[site].offset[along]
    long_axis = sensor_from_bone[:, :, along]
    mix = np.zeros((len(heading), 8, 12), dtype=np.float32)
    mix[:, _AXES, _AXES] = sensor_from_bone.swapaxes(1, 2)
    mix[:, 3:6, 3:6] = np.eye(3)
    for band, changes in enumerate((slice(6, 9), slice(9, 12))):
        mix[:, _VELOCITY.start + band, changes] = -lever * long_axis
        mix[:, _SWING.start + band, changes] = np.sign(lever) * long_axis
    bone = mix[:, None] @ vectors
    return (about_axis(2, heading).astype(np.float32) @ bone.reshape(len(bone), 3, -1)).reshape(bone.shape)


def mirror(bone: Array) -> Array:
    """A placed bone's mirror image."""
    return bone * _MIRROR


def features(first: Array, second: Array, accelerometers: Array) -> Array:
    """(H, F, N) what is judged of two placed bones. `accelerometers` (H,) says whether both have one."""
    heard = np.ones((len(first), 1, 5, 1), dtype=np.float32)
    heard[:, 0, 1:3] = accelerometers[:, None, None]
    motion = [bone[:, :, _SPIN.start :] * (heard / _SCALES) for bone in (first, second)]

    def seen_from(bone: Array, vectors: Array) -> Array:
        return np.einsum("hian,hivn->havn", bone[:, :, _AXES], vectors)

    def squashed(vectors: Array) -> Array:
        return vectors / np.sqrt(np.sqrt(1 + np.square(vectors).sum(axis=1, keepdims=True)))

    (ax, ay), (bx, by) = (each[:, :2, 1:3].swapaxes(0, 1) for each in motion)
    energy = ax**2 + ay**2 + bx**2 + by**2 + 0.05
    relative = motion[1].copy()
    relative[:, :, :3] -= motion[0][:, :, :3]
    parts = [
        first[:, 2, _AXES],
        second[:, 2, _AXES],
        seen_from(first, second[:, :, _AXES]),
        squashed(seen_from(first, motion[0][:, :, :3])),
        squashed(seen_from(second, motion[1][:, :, :3])),
        squashed(seen_from(first, relative)),
        2 * (ax * bx + ay * by) / energy,
        2 * (ax * by - ay * bx) / energy,
        np.broadcast_to(heard[:, 0, 1:2], (len(first), 1, first.shape[-1])),
    ]
    return np.concatenate([part.reshape(len(first), -1, first.shape[-1]) for part in parts], axis=1)


def plausibility(link: Link, first: Array, second: Array, accelerometers: Array) -> Array:
    """(H, N) for two placed bones: above zero where a moment speaks for the calibration."""
    if link.mirrored:
        first, second = mirror(first), mirror(second)
    values = features(first, second, accelerometers)
    *hidden, last = _layers()[link.kind]
    for weights, bias in hidden:
        values = np.maximum(weights @ values + bias, 0)
    return (last[0] @ values + last[1])[:, 0]


def layer_name(kind: tuple[str, str], index: int) -> str:
    """The key in WEIGHTS of one layer: its matrix, with the bias as a last column."""
    return f"{kind[0]}.{kind[1]}.{index}"


@cache
def _layers() -> dict[tuple[str, str], list[tuple[Array, Array]]]:
    with np.load(WEIGHTS) as file:
        stored = {kind: [file[layer_name(kind, i)].astype(np.float32) for i in range(3)] for kind in KINDS}
    return {kind: [(each[:, :-1].copy(), each[:, -1:]) for each in layers] for kind, layers in stored.items()}
