"""What an estimator asks for, and what it then receives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sensing.sites import ROOT_SENSOR, ROOT_SENSORS, SITES, SIX_SENSORS

SIGNALS = ("orientation", "acceleration", "angular_velocity", "keypoints", "bone_axes")
FEWEST_SENSORS = 3
"""In a set that an estimator with optional sensors is given, unless its usual set is smaller."""


@dataclass(frozen=True)
class Needs:
    """The input that an estimator needs."""

    sensors: tuple[str, ...] = SIX_SENSORS
    """The usual set. Each is required unless it is also `optional`."""
    signals: tuple[str, ...] = ("orientation", "acceleration")
    """Some of SIGNALS. Without `orientation` frames hold raw readings: in the sensors' own axes or, with
    `bone_axes`, in those of their bones, which takes a calibration."""
    rate: float = 60.0
    """Frames per second."""
    look_ahead: int = 0
    """How many later frames it must see before it gives a frame's pose."""
    optional: tuple[str, ...] = ()
    """Sensors, and perhaps the signal `acceleration`, that it uses when they are there and can do without."""

    def __post_init__(self) -> None:
        for kind, names, known in (
            ("sensor", self.sensors, SITES),
            ("signal", self.signals, SIGNALS),
            ("optional input", self.optional, (*SITES, "acceleration")),
        ):
            for name in names:
                if name not in known:
                    raise unknown_name(kind, name, known)
        if not (0 < self.rate <= 1000 and self.look_ahead >= 0):
            raise InputError(f"An estimator needs a rate up to 1000 Hz and a look-ahead of 0 or more: {self}")
        if self.calibrated and ROOT_SENSOR not in self.usable:
            raise InputError(f"An estimator that takes orientations needs the {ROOT_SENSOR} sensor too.")

    @property
    def calibrated(self) -> bool:
        """Whether frames are calibrated and root-normalised."""
        return "orientation" in self.signals

    @property
    def sensed(self) -> "Needs":
        """What the sensors must give, from which `as_raw` makes these needs' frames if they ask for `bone_axes`."""
        if "bone_axes" not in self.signals or self.calibrated:
            return self
        return replace(self, signals=("orientation", *self.signals))

    @property
    def in_sensor_axes(self) -> "Needs":
        """The same needs without `bone_axes`."""
        return replace(self, signals=tuple(each for each in self.signals if each != "bone_axes"))

    @cached_property
    def required(self) -> tuple[str, ...]:
        """The sensors that it cannot do without."""
        return tuple(name for name in self.sensors if name not in self.optional)

    @cached_property
    def usable(self) -> tuple[str, ...]:
        """Every sensor that it can use, in the order that frames have them."""
        if not any(name in SITES for name in self.optional):
            return self.sensors
        return tuple(name for name in SITES if name in self.sensors or name in self.optional)

    @cached_property
    def roots(self) -> tuple[str, ...]:
        """The sensors of which a frame needs at least one. The first that is valid is the frame's root."""
        if ROOT_SENSOR in self.required:
            return (ROOT_SENSOR,)
        on_trunk = tuple(name for name in ROOT_SENSORS if name in self.usable)
        return on_trunk if self.calibrated else self.required[:1] or self.usable

    def choose(self, available: Collection[str]) -> tuple[str, ...]:
        """Those of the available sensors to use. If they cannot work, raises InputError naming one to add."""
        chosen = tuple(name for name in self.usable if name in available)
        fewest = min(FEWEST_SENSORS, len(self.sensors))
        if missing := [name for name in self.required if name not in chosen]:
            raise InputError(f"There is no sensor {', '.join(missing)}, which the estimator needs")
        if self.roots and not set(self.roots) & set(chosen):
            raise InputError(f"There is no sensor on the trunk: add {' or '.join(self.roots)}")
        if len(chosen) < fewest:
            limbs = [name for name in (*SIX_SENSORS[2:], *self.usable) if name in self.usable]
            more = [name for name in dict.fromkeys(limbs) if name not in chosen][: fewest - len(chosen)]
            raise InputError(f"The estimator needs at least {fewest} sensors: add {' and '.join(more)}")
        return chosen

    def name_unused(self, sensors: Collection[str]) -> str:
        """A sentence on those of the sensors that it cannot use; empty if it can use all."""
        unused = [name for name in sensors if name not in self.usable]
        return f"The estimator does not use {', '.join(unused)}." if unused else ""

    def wearing(self, sensors: Sequence[str]) -> "Needs":
        """The same needs, with this as the usual set."""
        return replace(self, sensors=tuple(sensors))


ANY_SET = Needs(optional=(*SITES, "acceleration"))
"""The needs of an estimator that takes whatever the wearer has."""


def sensor_set(given: str | Sequence[str], needs: Needs = ANY_SET) -> tuple[str, ...]:
    """The sensors that a user named, in the order of SITES: `all`, a list, or names with commas between.

    A set that cannot meet the `needs` is refused.
    """
    words = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(words, list | tuple) or not all(isinstance(word, str) for word in words):
        raise InputError(f"The sensors must be a list of names, or 'all', not {given!r}.")
    for word in words:
        if word not in (*SITES, "all"):
            raise unknown_name("sensor", word, (*SITES, "all"))
    sensors = tuple(name for name in SITES if name in words or "all" in words)
    needs.choose(sensors)
    return sensors


def sensors_named(text: str | None, needs: Needs) -> tuple[str, ...] | None:
    """The sensors of `--sensors`, each of which the estimator must be able to use. None stands for all."""
    if text is None or text == "all":
        return None
    sensors = sensor_set(text, needs)
    for name in sensors:
        if name not in needs.usable:
            raise unknown_name("sensor of this estimator", name, needs.usable)
    return sensors


@dataclass(slots=True)
class Frame:
    """One instant of S sensors. Bones have SMPL's axes.

    Every number but an unseen keypoint is finite. A sensor that is not `valid` has the identity for its
    orientation and zero for its vectors. In uncalibrated frames both rotations are the identity, and
    both vectors are raw: in the sensor's own axes or its bone's, with gravity.
    """

    time: float
    world_from_root: Array
    """(3, 3) the root sensor's bone in a z-up world whose x is the way the wearer faced at calibration.

    That is the pelvis. For an estimator whose pelvis sensor is optional, it is the sternum's bone in frames
    without a valid pelvis."""
    orientation: Array
    """(S, 3, 3) root_from_bone."""
    acceleration: Array
    """(S, 3) m/s² in the root's axes, gravity removed. The root's own acceleration is not subtracted. A sensor
    without an accelerometer has exactly zero."""
    angular_velocity: Array
    """(S, 3) rad/s in each bone's own axes."""
    valid: Array
    """(S,) bool."""
    keypoints: Array | None = None
    """(24, 3) as in `Keypoints`, for estimators that ask for them."""
    sensors: tuple[str, ...] | None = None
    """The names of the S sensors; None stands for `Needs.sensors`. With optional sensors they may change."""
    doubted: bool = False
    """Whether the wearer's movement contradicts the calibration."""


@dataclass(slots=True)
class Frames:
    """Frames over time: the fields of `Frame`, each but `sensors` with a leading axis of length T."""

    time: Array
    world_from_root: Array
    orientation: Array
    acceleration: Array
    angular_velocity: Array
    valid: Array
    keypoints: Array | None = None
    sensors: tuple[str, ...] | None = None
    doubted: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int) -> Frame:
        doubted = self.doubted is not None and bool(self.doubted[index])
        return Frame(float(self.time[index]), *self._at(index), self.sensors, doubted)

    def part(self, index: slice | Array) -> "Frames":
        """The frames that a slice, a mask or an array of indices selects."""
        doubted = None if self.doubted is None else self.doubted[index]
        return Frames(self.time[index], *self._at(index), self.sensors, doubted)

    def _at(self, index: int | slice | Array) -> tuple[Array, Array, Array, Array, Array, Array | None]:
        return (
            self.world_from_root[index],
            self.orientation[index],
            self.acceleration[index],
            self.angular_velocity[index],
            self.valid[index],
            None if self.keypoints is None else self.keypoints[index],
        )


AnyFrames = TypeVar("AnyFrames", Frame, Frames)


def normalise_to_root(
    world_from_root: Array, world_from_bone: Array, acceleration: Array
) -> tuple[Array, Array]:
    """Orientations (..., S, 3, 3) and world accelerations (..., S, 3) in the axes of the root (..., 3, 3)."""
    return inverse(world_from_root)[..., None, :, :] @ world_from_bone, acceleration @ world_from_root


def as_raw(frames: AnyFrames) -> AnyFrames:
    """From calibrated frames, the raw readings of sensors that lie along their bones' axes."""
    force = frames.acceleration + GRAVITY * frames.world_from_root[..., None, 2, :]
    return replace(
        frames,
        world_from_root=np.broadcast_to(np.eye(3), frames.world_from_root.shape).copy(),
        orientation=np.broadcast_to(np.eye(3), frames.orientation.shape).copy(),
        acceleration=rotate(inverse(frames.orientation), force) * frames.valid[..., None],
    )


def joined_frames(parts: Sequence[Frames]) -> Frames:
    """Frames of one set of sensors, one part after another."""
    names = ("time", "world_from_root", "orientation", "acceleration", "angular_velocity", "valid")
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    keypoints = [part.keypoints for part in parts if part.keypoints is not None]
    return Frames(
        **columns, keypoints=np.concatenate(keypoints) if keypoints else None, sensors=parts[0].sensors
    )
