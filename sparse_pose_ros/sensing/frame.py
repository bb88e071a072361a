"""What an estimator asks for, and what it then receives."""

from dataclasses import dataclass

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.sensing.sites import ROOT_SENSOR, SITES, SIX_SENSORS

SIGNALS = ("orientation", "acceleration", "angular_velocity", "keypoints")


@dataclass(frozen=True)
class Needs:
    """The input that an estimator needs."""

    sensors: tuple[str, ...] = SIX_SENSORS
    signals: tuple[str, ...] = ("orientation", "acceleration")
    """Some of SIGNALS. Without `orientation` there is no calibration, and frames hold raw readings."""
    rate: float = 60.0
    """Frames per second."""
    look_ahead: int = 0
    """How many later frames it must see before it gives a frame's pose."""

    def __post_init__(self) -> None:
        for kind, names, known in (("sensor", self.sensors, SITES), ("signal", self.signals, SIGNALS)):
            for name in names:
                if name not in known:
                    raise unknown_name(kind, name, known)
        if not (0 < self.rate <= 1000 and self.look_ahead >= 0):
            raise InputError(f"An estimator needs a rate up to 1000 Hz and a look-ahead of 0 or more: {self}")
        if self.calibrated and ROOT_SENSOR not in self.sensors:
            raise InputError(f"An estimator that takes orientations needs the {ROOT_SENSOR} sensor too.")

    @property
    def calibrated(self) -> bool:
        """Whether frames are calibrated and root-normalised."""
        return "orientation" in self.signals


@dataclass(slots=True)
class Frame:
    """One instant of S sensors, in the order of `Needs.sensors`. Bones have SMPL's axes.

    Every number but an unseen keypoint is finite. A sensor that is not `valid` has the identity for its
    orientation and zero for its vectors. In uncalibrated frames both rotations are the identity, and
    both vectors are raw: in the sensor's own axes, with gravity.
    """

    time: float
    world_from_root: Array
    """(3, 3) the pelvis in a z-up world whose x is the way the wearer faced at calibration."""
    orientation: Array
    """(S, 3, 3) root_from_bone."""
    acceleration: Array
    """(S, 3) m/s² in the root's axes, gravity removed. The root's own acceleration is not subtracted."""
    angular_velocity: Array
    """(S, 3) rad/s in each bone's own axes."""
    valid: Array
    """(S,) bool."""
    keypoints: Array | None = None
    """(24, 3) as in `Keypoints`, for estimators that ask for them."""


@dataclass(slots=True)
class Frames:
    """Frames over time: the fields of `Frame`, each with a leading axis of length T."""

    time: Array
    world_from_root: Array
    orientation: Array
    acceleration: Array
    angular_velocity: Array
    valid: Array
    keypoints: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: int) -> Frame:
        return Frame(float(self.time[index]), *self._at(index))

    def part(self, index: slice | Array) -> "Frames":
        """The frames that a slice, a mask or an array of indices selects."""
        return Frames(self.time[index], *self._at(index))

    def _at(self, index: int | slice | Array) -> tuple[Array, Array, Array, Array, Array, Array | None]:
        return (
            self.world_from_root[index],
            self.orientation[index],
            self.acceleration[index],
            self.angular_velocity[index],
            self.valid[index],
            None if self.keypoints is None else self.keypoints[index],
        )


def normalise_to_root(
    world_from_root: Array, world_from_bone: Array, acceleration: Array
) -> tuple[Array, Array]:
    """Orientations (..., S, 3, 3) and world accelerations (..., S, 3) in the axes of the root (..., 3, 3)."""
    return inverse(world_from_root)[..., None, :, :] @ world_from_bone, acceleration @ world_from_root
