"""From takes to the network's inputs and targets, and from those to batches."""

from collections.abc import Iterator

import numpy as np
import torch

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import JOINTS, MIRRORED, leg_scale
from sparse_pose_ros.estimators.stream.decoding import BONE_JOINTS
from sparse_pose_ros.estimators.stream.features import (
    MIRROR_SIGNS,
    MIRRORED_SENSORS,
    PER_SENSOR,
    RATE,
    STERNUM,
    STRIDE,
    History,
    by_site,
    features,
    of_root,
    whole_history,
)
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.training.recipe import Batch

EVERY_STEP = slice(0, None, STRIDE)
_FEET = [[JOINTS.index(f"{side}_{part}") for part in ("ankle", "foot")] for side in ("left", "right")]
_SENSOR_JOINTS = [site.joint for site in SITES.values()]
_PLANTED_SPEED = 0.3  # m/s
_FLIP = np.array([-1, 1, 1], dtype=np.float32)


class Material:
    """A take at every STRIDE-th frame, from which examples for many sets of sensors are cheap to make."""

    def __init__(self, take: Take, trusted: bool = True) -> None:
        readings = by_site(take.frames, take.frames.sensors or SIX_SENSORS)
        self._history = History(*(values[EVERY_STEP].copy() for values in whole_history(*readings)))
        self._valid, self._has_acceleration = (flags[EVERY_STEP] for flags in readings[2:])
        self.steps = len(self._valid)
        self._bone_from_world = np.ascontiguousarray(inverse(take.world_from_bone[EVERY_STEP]))
        self._travel = travel_targets(take)
        self._trusted = np.full((self.steps, 1), trusted)

    def example(
        self, worn: Array | bool = True, with_acceleration: Array | bool = True, *, mirrored: bool
    ) -> Batch:
        """Features and targets for the left side of the body, or of its mirror image.

        The flags (steps, 17) choose among the take's sensors and accelerometers.
        """
        valid = self._valid & worn
        # Only the sensors that are ever valid need working out. The two roots must keep their places.
        used = valid.any(axis=0) | (np.arange(valid.shape[1]) <= STERNUM)
        history = History(*(values[:, used] for values in self._history))
        with_acceleration = np.broadcast_to(with_acceleration, valid.shape)[:, used]
        history.means[~with_acceleration, :3] = 0
        x = np.zeros((*valid.shape, PER_SENSOR), dtype=np.float32)
        x[:, used] = features(history, valid[:, used], self._has_acceleration[:, used] & with_acceleration)
        world_from_root = inverse(
            of_root(self._bone_from_world[:, _SENSOR_JOINTS[: STERNUM + 1]], valid)
        ).copy()
        joints = np.take(MIRRORED, BONE_JOINTS) if mirrored else BONE_JOINTS
        bones = self._bone_from_world[:, joints] @ world_from_root
        velocity = (self._travel["velocity"][:, None] @ of_root(self._history.world_from_bone, valid)[:, 0])[
            :, 0
        ]
        if mirrored:
            x = x[:, MIRRORED_SENSORS] * MIRROR_SIGNS
            bones, velocity = bones * np.outer(_FLIP, _FLIP), velocity * _FLIP
        return tensors(
            features=x,
            bone_from_root=bones,
            contacts=self._travel["contacts"][:, int(mirrored), None],
            velocity=velocity,
            clearance=self._travel["clearance"],
            trusted=self._trusted,
        )


def travel_targets(take: Take) -> dict[str, Array]:
    """At every step, for a body of the default size: which feet stand, the velocity in the world, and the height of
    the lowest joint above its usual one."""
    scale = leg_scale(take.joints)
    velocity = np.gradient(take.positions[EVERY_STEP], axis=0) * (RATE / STRIDE)
    lowest = take.positions[EVERY_STEP, :, 2].min(axis=1)
    return {
        "contacts": np.linalg.norm(velocity[:, _FEET], axis=-1).min(axis=-1) < _PLANTED_SPEED,
        "velocity": velocity[:, 0] / scale,
        "clearance": np.clip(lowest - np.median(lowest) - 0.02, 0, 0.5)[:, None] / scale,
    }


def tensors(**arrays: Array) -> Batch:
    """The arrays as float32 tensors."""
    return {
        name: torch.from_numpy(np.ascontiguousarray(values, np.float32)) for name, values in arrays.items()
    }


def side_by_side(examples: Iterator[Batch], takes: int, steps: int) -> Iterator[Batch]:
    """Batches (steps, takes, ...) without end. Each column goes through one example and then takes the next.

    A batch's `continued` (takes, 1) is zero for the columns that have just begun an example.
    """
    columns: list[list[Batch]] = [[] for _ in range(takes)]
    while True:
        continued = torch.tensor([[float(bool(column))] for column in columns])
        for column in columns:
            if not column:
                whole = next(examples)
                for start in range(0, len(whole["features"]) - steps + 1, steps):
                    column.append({name: values[start : start + steps] for name, values in whole.items()})
        pieces = [column.pop(0) for column in columns]
        batch = {name: torch.stack([piece[name] for piece in pieces], 1) for name in pieces[0]}
        yield batch | {"continued": continued}
