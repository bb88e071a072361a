"""What a user says about their sensors and their body: the contents of the set-up YAML."""

from dataclasses import dataclass, field
from typing import Any, Literal

from sparse_pose_ros.body.skeleton import DEFAULT_HEIGHT
from sparse_pose_ros.sensing.columns import ColumnSettings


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
    world: Literal["enu", "ned"] = "enu"
    quaternion_order: Literal["wxyz", "xyzw"] = "wxyz"
    inverse_orientation: bool = False
    ignore_orientation: bool = False
    """Compute the orientation from the raw signals, whatever the sensor sends as one."""


@dataclass(frozen=True)
class CalibrationSettings:
    """How the wearer calibrates."""

    pose: Literal["t", "n"] = "t"
    pelvis_outward: Literal["+x", "-x", "+y", "-y", "+z", "-z"] = "+z"
    """The pelvis sensor's axis that points backward, away from the body."""
    two_poses: bool = False
    """Follow the pose with a bow. Then sensors need no common heading, and the pelvis no known mounting."""
    countdown: float = 0.0
    """Live: seconds between being asked for a pose and being measured in it."""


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

    def sensor(self, name: str) -> SensorSettings:
        """A sensor's settings, which are REP-145's unless given."""
        return self.sensors.get(name) or SensorSettings()
