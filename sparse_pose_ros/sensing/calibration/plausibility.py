"""How much the movement of two bones looks like a person's.

Each kind of link between two bones has a function of a few thousand numbers, fitted on motion capture to tell
soundly calibrated sensors from wrongly calibrated ones (`training/plausibility.py`). It sees how the bones
stand to each other and to gravity, about which axes they turn, and whether they travel together. Its mean
over a movement's moments is, roughly, the logarithm of the odds that the calibration is sound.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.sensing.sites import SITES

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
