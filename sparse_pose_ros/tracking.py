"""Samples in, poses out, without ROS and without threads. What is exported here is all that this takes."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.joint_angles import angle_names, angles_with_covariance
from sparse_pose_ros.body.pose import Pose, estimated_joints
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.estimators.runner import PluginError, Runner
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.formats.setup_yaml import read_setup, setup_for
from sparse_pose_ros.sensing.frame import Frame
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.live_health import overall_health, sensor_health
from sparse_pose_ros.sensing.pipeline import SensorPipeline
from sparse_pose_ros.sensing.samples import SIGNAL_SIZES, Keypoints, Sample, events_of
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES

__all__ = [
    "Health",
    "InputError",
    "Keypoints",
    "Level",
    "Pose",
    "Sample",
    "Tracker",
    "joint_angles",
    "read_samples",
]

_FAULT_SHOWN_S = 1.0  # Seconds for which an estimator's fault stays in `health`.
_log = logging.getLogger(__name__)


class Tracker:
    """One wearer's pose from their sensors' samples. It calibrates by itself when they hold the pose."""

    def __init__(
        self, setup: Setup | str | PathLike[str] | None = None, estimator: str | Estimator = DEFAULT_ESTIMATOR
    ) -> None:
        """`setup` is the path of a set-up YAML, or a `Setup`; `estimator` is named as for `sparse-pose`."""
        setup = _as_setup(setup) or Setup()
        plugin = load_estimator(estimator) if isinstance(estimator, str) else estimator
        self._sensors = SensorPipeline(plugin.needs, setup)
        self._runner = Runner(plugin, setup.size)
        self._said: set[str] = {""}
        self._epoch = -1
        self._arrival, self._pushed_at = 0.0, time.monotonic()
        self._fault, self._faulty_at = "", -math.inf

    def push(self, sample: Sample | Keypoints, arrival: float | None = None) -> list[Pose]:
        """Take one sample, and return the poses that it completes: mostly none or one.

        Without `arrival`, the samples' times must be on one clock. With it (seconds on any steady clock of
        yours), each sensor may have its own, or none.
        """
        sample = _checked(sample)
        if isinstance(sample, Keypoints):
            self._runner.observe(sample)
            if "keypoints" not in self._sensors.needs.signals:
                return []
        elif sample.sensor not in self._sensors.needs.usable:
            self._say_once(self._sensors.needs.name_unused([sample.sensor]))
        self._arrival, self._pushed_at = sample.time if arrival is None else arrival, time.monotonic()
        if isinstance(sample, Keypoints):
            frames = self._sensors.push_keypoints(sample, self._arrival)
        else:
            frames = self._sensors.push(sample, self._arrival)
        poses = [pose for frame in frames if (pose := self._estimate(frame))]
        self._sensors.review(self._arrival)
        self._say_once(self._runner.warning)
        return poses

    def calibrate(self) -> None:
        """Ask for a new calibration, which the next samples complete. If it fails, the one before is kept."""
        self._sensors.keeper.request()

    def reset_heading(self) -> None:
        """As `calibrate`, but only each sensor's heading is measured anew."""
        self._sensors.keeper.request(headings_only=True)

    @property
    def calibrated(self) -> bool:
        """Whether there is a calibration, and no new one is being waited for."""
        return self._sensors.keeper.procedure is None

    @property
    def prompt(self) -> str:
        """What the wearer should do now, or how the last calibration went."""
        return self._sensors.keeper.prompt

    @property
    def doubt(self) -> str:
        """What the wearer's movement says against the calibration. A robot should hold while this is not empty."""
        return self._sensors.keeper.doubt

    def save_calibration(self, path: str | PathLike[str]) -> None:
        """Write the calibration in use, with any doubt about it, as the nodes and `sparse-pose estimate` do."""
        if (calibration := self._sensors.keeper.to_save()) is None:
            raise InputError("There is no calibration yet to save.")
        write_calibration(Path(path), calibration)

    def load_calibration(self, path: str | PathLike[str]) -> None:
        """Use a saved calibration. That is right only while the sensors have not moved on the body."""
        self._sensors.keeper.adopt(read_calibration(Path(path)))

    def health(self) -> Health:
        """The most important thing to say of the whole."""
        now = self._now()
        if abs(now - self._faulty_at) < _FAULT_SHOWN_S:
            return Health(Level.ERROR, self._fault)
        health = overall_health(self._sensors, now, sensor_health(self._sensors, now))
        return (
            Health(Level.WARN, self._runner.warning) if self._runner.warning and not health.level else health
        )

    def sensor_health(self) -> dict[str, Health]:
        """The same of each sensor."""
        return sensor_health(self._sensors, self._now())

    def _estimate(self, frame: Frame) -> Pose | None:
        if self._epoch != self._sensors.epoch:
            self._epoch = self._sensors.epoch
            self._runner.restart(at_origin=True)
        try:
            return self._runner.step(frame)
        except PluginError as error:
            if abs(self._arrival - self._faulty_at) >= _FAULT_SHOWN_S:
                _log.warning("%s", error)
            self._fault, self._faulty_at = str(error), self._arrival
            return None

    def _say_once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            _log.warning("%s", warning)

    def _now(self) -> float:
        """On the clock of the arrivals, which runs on when they stop."""
        return self._arrival + time.monotonic() - self._pushed_at


def joint_angles(pose: Pose) -> dict[str, tuple[float, float]]:
    """Each angle of `joint_states` by name, with its standard deviation; both in radians."""
    joints, rotations, covariance = estimated_joints(pose)
    angles, covariance = angles_with_covariance(rotations, covariance, joints)
    sigmas = np.sqrt(covariance.diagonal(axis1=1, axis2=2).clip(min=0)).ravel()
    return dict(zip(angle_names(joints), zip(angles.tolist(), sigmas.tolist(), strict=True), strict=True))


def read_samples(
    path: str | PathLike[str], setup: Setup | str | PathLike[str] | None = None
) -> Iterator[Sample | Keypoints]:
    """The samples of a recording in any format that `sparse-pose estimate` reads, in the order of time."""
    return events_of(read_recording(Path(path), _as_setup(setup) or setup_for(Path(path), None)))


def _as_setup(setup: Setup | str | PathLike[str] | None) -> Setup | None:
    return setup if setup is None or isinstance(setup, Setup) else read_setup(Path(setup))


def _checked(sample: Sample | Keypoints) -> Sample | Keypoints:
    """A copy with arrays of floats, since a caller may give lists, or write its next reading into the same array."""
    if not math.isfinite(sample.time):
        raise InputError(f"A sample's time must be seconds, not {sample.time}.")
    if isinstance(sample, Sample) and sample.sensor not in SITES:
        raise unknown_name("sensor", sample.sensor, SITES)
    shapes = (
        {"positions": (24, 3)}
        if isinstance(sample, Keypoints)
        else {n: (s,) for n, s in SIGNAL_SIZES.items()}
    )
    arrays = {
        name: np.array(value, dtype=float) for name in shapes if (value := getattr(sample, name)) is not None
    }
    for name, array in arrays.items():
        if array.shape != shapes[name]:
            raise InputError(f"A sample's {name} must have the shape {shapes[name]}, not {array.shape}.")
    return replace(sample, time=float(sample.time), **arrays)  # type: ignore[arg-type]
