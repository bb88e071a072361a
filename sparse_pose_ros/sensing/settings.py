"""What a user says about their sensors and their body: the contents of the set-up YAML."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import DEFAULT_HEIGHT
from sparse_pose_ros.validation import ABOVE_ZERO


@dataclass(frozen=True)
class ColumnSettings:
    """Each setting is needed only where the file is ambiguous, and overrides what the file suggests."""

    rename: dict[str, str] = field(default_factory=dict)
    """For a heading, or a column's number counted from one: a heading that is understood, or `ignore`."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    rate: Annotated[float, ABOVE_ZERO] | None = None
    """Samples a second, for a table with a counter or with no time at all."""
    angle_unit: Literal["deg", "rad"] | None = None
    euler_order: Literal["zyx", "zxy", "yxz", "yzx", "xyz", "xzy"] | None = None
    """The sensor's axes in the order of turning: `zyx` is yaw about z, pitch about the new y, then roll."""
    matrix_order: Literal["rows", "columns"] | None = None
    """Whether a matrix's first index counts the rows of world_from_sensor, or its columns."""


@dataclass(frozen=True)
class SensorSettings:
    """Where one sensor's data comes from, and how it departs from REP-145."""

    id: str | None = None
    """What the source calls it: a device id, a file name or its end, a tracker's address."""
    topic: str | None = None
    """Its sensor_msgs/Imu topic, live or in a bag."""
    magnetometer_topic: str | None = None
    acceleration_unit: Literal["m/s2", "g"] = "m/s2"
    angular_velocity_unit: Literal["rad/s", "deg/s"] = "rad/s"
    gravity: Literal["included", "removed"] = "included"
    acceleration_frame: Literal["sensor", "world"] = "sensor"
    world: Literal["enu", "ned", "y_up"] = "enu"
    quaternion_order: Literal["wxyz", "xyzw"] = "wxyz"
    inverse_orientation: bool = False
    ignore_orientation: bool = False
    """Compute the orientation from the raw signals, whatever the sensor sends as one."""
    ignore_acceleration: bool = False
    negate_acceleration: bool = False
    """For an accelerometer that reads -1 g upward."""
    counts_per_g: Annotated[float, ABOVE_ZERO] | None = None
    """For raw counts: what the accelerometer reads for 1 g. It takes the place of `acceleration_unit`."""
    counts_per_deg_s: Annotated[float, ABOVE_ZERO] | None = None
    """The same for the gyro, in place of `angular_velocity_unit`."""
    time_offset: float = 0.0
    """Seconds to add to its stamps."""


_STANDARD = SensorSettings()


@dataclass(frozen=True)
class CalibrationSettings:
    """How the wearer calibrates."""

    pose: Literal["auto", "t", "n", "none"] = "auto"
    """`auto` tells a T-pose from an N-pose by the movement. `none` is for data that is already on the bones."""
    pelvis_outward: Literal["+x", "-x", "+y", "-y", "+z", "-z"] = "+z"
    """The pelvis sensor's axis that points backward, away from the body."""
    two_poses: bool = False
    """Follow the pose with a bow. Then sensors need no common heading, and the pelvis no known mounting."""
    countdown: float = 0.0
    """Live: seconds between being asked for a pose and being measured in it."""

    @property
    def asked_pose(self) -> Literal["t", "n"]:
        """The pose that the wearer is asked for: the T-pose, unless the N-pose is named."""
        return "n" if self.pose == "n" else "t"


@dataclass(frozen=True)
class TrackerSettings:
    """A headset, a controller or any other tracker that gives one joint's position."""

    topic: str
    """Its geometry_msgs/PoseStamped topic, live or in a bag."""
    offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Metres from the joint to the tracker, in the tracker's own axes."""


@dataclass(frozen=True)
class Setup:
    """One wearer and their sensors."""

    height: float = DEFAULT_HEIGHT
    sensors: dict[str, SensorSettings] = field(default_factory=dict)
    calibration: CalibrationSettings = CalibrationSettings()
    source: dict[str, Any] = field(default_factory=dict)
    """For live use: `type` names a source plugin, and the other keys are that plugin's options."""
    columns: ColumnSettings = field(default_factory=ColumnSettings)
    """For tables of samples whose headings leave something open."""
    arm_span: float | None = None
    leg_length: float | None = None
    shoulder_width: float | None = None
    positions: dict[str, TrackerSettings] = field(default_factory=dict)
    """By joint."""

    @property
    def size(self) -> BodySize:
        """The wearer's measurements."""
        return BodySize(self.height, self.arm_span, self.leg_length, self.shoulder_width)

    def sensor(self, name: str) -> SensorSettings:
        """A sensor's settings, which are REP-145's unless given."""
        return self.sensors.get(name) or _STANDARD
