"""A saved calibration: YAML with each sensor's mounting and heading."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml

from sparse_pose_ros.body.rotations import matrix_from_quaternion, quaternion_from_matrix
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.common.yaml_file import read_dataclass, read_yaml
from sparse_pose_ros.sensing.calibration.solve import Calibration
from sparse_pose_ros.sensing.sites import SITES

FORMAT_VERSION = 3
"""Format 2 adds `sensor`, and 3 `doubt`, `unconfirmed` and `sigma`. The lowest that can hold it is written."""


@dataclass(frozen=True)
class _Sensor:
    sensor_from_bone: list[float]
    """(w, x, y, z)"""
    heading: float
    """Radians."""
    sensor: str | None = None
    """The name of the sensor that is really at this site, if it is another's."""


@dataclass(frozen=True)
class _File:
    format_version: int
    sensors: dict[str, _Sensor]
    doubt: str = ""
    unconfirmed: list[str] = field(default_factory=list)
    sigma: float = 0.0


def write_calibration(path: Path, calibration: Calibration) -> None:
    """Store a calibration."""
    sensors = {
        sensor: {
            "sensor_from_bone": quaternion_from_matrix(mounting).tolist(),
            "heading": calibration.heading[sensor],
        }
        | ({"sensor": calibration.exchanged[sensor]} if sensor in calibration.exchanged else {})
        for sensor, mounting in calibration.sensor_from_bone.items()
    }
    doubts = {
        "doubt": calibration.doubt,
        "unconfirmed": list(calibration.unconfirmed),
        "sigma": calibration.sigma,
    }
    version = 3 if any(doubts.values()) else 2 if calibration.exchanged else 1
    text = yaml.safe_dump(
        {"format_version": version, "sensors": sensors}
        | {key: value for key, value in doubts.items() if value},
        allow_unicode=True,
        sort_keys=False,
        default_flow_style=None,
        width=200,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_calibration(path: Path) -> Calibration:
    """Read a stored calibration."""
    content = read_yaml(path)
    version = content.get("format_version") if isinstance(content, dict) else None
    if version is None:
        raise InputError(f"{path} is not a calibration file: it has no format_version.")
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has calibration format {version}; this release reads 1 to {FORMAT_VERSION}."
        )
    file = read_dataclass(path, _File)
    sensors = file.sensors
    if not 0 <= file.sigma < np.pi:
        raise InputError(f"{path}: sigma is in radians, from 0 to π; it cannot be {file.sigma}.")
    for name in file.unconfirmed:
        if name not in sensors:
            raise unknown_name(f"unconfirmed sensor in {path}", name, sensors)
    for name, sensor in sensors.items():
        if name not in SITES:
            raise unknown_name(f"sensor in {path}", name, SITES)
        unit = len(sensor.sensor_from_bone) == 4 and abs(np.linalg.norm(sensor.sensor_from_bone) - 1) < 0.01
        if not (unit and np.isfinite(sensor.heading)):
            raise InputError(
                f"{path}: {name} needs a unit quaternion as sensor_from_bone, and a finite heading."
            )
    worn = {name: sensor.sensor or name for name, sensor in sensors.items()}
    if sorted(worn.values()) != sorted(worn):
        raise InputError(f"{path}: each of its sensors must be named as the `sensor` of exactly one site.")
    return Calibration(
        {name: matrix_from_quaternion(np.array(sensor.sensor_from_bone)) for name, sensor in sensors.items()},
        {name: sensor.heading for name, sensor in sensors.items()},
        {site: sensor for site, sensor in worn.items() if sensor != site},
        file.doubt,
        tuple(file.unconfirmed),
        file.sigma,
    )
