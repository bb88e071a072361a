"""How each SlimeVR sender means its acceleration: as it is set, or as the motion shows.

Senders differ, and their packets do not say: the axes are turned about z by any right angle, and iPhones send
g with gravity. Read rightly, the acceleration in the world averages out, since a body never gets very fast.
Read wrongly, it does not once the sensor swings or turns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sensing.samples import GRAVITY
from sparse_pose_ros.sources.network.slimevr_packets import Handshake

_READINGS = {
    **{str(degrees): (about_axis(2, np.radians(degrees)).round(), 0.0) for degrees in (0, 90, 180, -90)},
    "g": (GRAVITY * np.eye(3), GRAVITY),
    "-g": (-GRAVITY * np.eye(3), GRAVITY),
}
"""For each way to read a packet: the matrix that takes it to m/s² in the sensor's axes, and the gravity in it."""
AXES = tuple(_READINGS)
"""The degrees by which to turn it about z; or `g` with gravity, which is `-g` if it points down at rest."""

# Packets carry no time and come in bursts, so these count packets, of which there are about 100 a second.
_SMOOTHING, _MEMORY = 100, 3000
# A wrong reading can cost half as much as the right one, where a walker turns round.
_CLEARLY, _MARGIN = 3.0, 30.0
_LARGEST_DRIFT_M_PER_S2 = 2.0
"""m/s². A reading that leaves more than this is wrong, even if it is the best."""


def free_acceleration(axes: str, sent: Array, world_from_sensor: Array) -> Array:
    """(3,) m/s² in the sensor's axes, without gravity, from what was sent and one of AXES."""
    matrix, gravity = _READINGS[axes]
    return matrix @ sent - gravity * world_from_sensor[2]


class AxesFinder:
    """Weighs some of AXES against one IMU's packets. `found` is None until one is clearly the best."""

    def __init__(self, candidates: Sequence[str] = AXES) -> None:
        self.found: str | None = None
        self._candidates = list(candidates)
        self._matrices, self._gravity = (
            np.array([_READINGS[each][at] for each in candidates]) for at in (0, 1)
        )
        self._smoothed, self._drift = np.zeros(
            (2, len(candidates), 3)
        )  # The world's, smoothed once and twice.
        self._costs = np.zeros(len(candidates))

    def add(self, sent: Array, world_from_sensor: Array) -> None:
        """Take a packet's acceleration. A reading's cost is the recent sum of squares of its drift."""
        in_world = self._matrices @ sent @ world_from_sensor.T
        in_world[:, 2] -= self._gravity
        self._smoothed += (in_world - self._smoothed) / _SMOOTHING
        self._drift += (self._smoothed - self._drift) / _SMOOTHING
        squares = np.square(self._drift).sum(axis=1)
        self._costs += squares - self._costs / _MEMORY
        best, second = np.argsort(self._costs)[:2]
        if (
            self._costs[second] > _CLEARLY * self._costs[best] + _MARGIN
            and squares[best] < _LARGEST_DRIFT_M_PER_S2**2
        ):
            self.found = self._candidates[best]

    def allows(self, axes: str) -> bool:
        """Whether its own packets say little against a reading that others have found."""
        if axes not in self._candidates:
            return False
        return bool(self._costs[self._candidates.index(axes)] < 1.5 * self._costs.min() + _MARGIN / 3)


Make = tuple[Handshake, int]
"""A tracker's handshake without its address, and the IMU's number on it. IMUs of one make are built alike."""

_PHONE_AXES = ("0", "g", "-g")
"""Android and iOS give acceleration in the axes of their rotation."""


class Accelerations:
    """`option` is `auto`, `none` or one of AXES; or has these by sensor name."""

    def __init__(self, option: Any, sensors: Sequence[str]) -> None:
        self.required = False
        """Whether the estimator cannot do without, so that a guess is better than nothing."""
        self._settings = _settings(option, sensors)
        self._finders: dict[str, tuple[Make, AxesFinder]] = {}
        self._borrowed: dict[str, str] = {}

    def read(self, sensor: str, make: Make, sent: Array, world_from_sensor: Array) -> Array | None:
        """(3,) m/s² in the sensor's axes, without gravity; None while it is not known how to read it."""
        if self._settings[sensor] == "auto":
            if sensor not in self._finders or self._finders[sensor][0] != make:
                self._finders[sensor] = make, AxesFinder(_PHONE_AXES if _is_phone(make) else AXES)
                self._borrowed.pop(sensor, None)
            self._finders[sensor][1].add(sent, world_from_sensor)
            self._borrow(sensor)
        axes, _ = self._axes(sensor)
        return None if axes == "none" else free_acceleration(axes, sent, world_from_sensor)

    def status(self) -> dict[str, str]:
        """Each sensor's axes, as the option would give them, and where they come from."""
        return {f"{name}: acceleration": "{} ({})".format(*self._axes(name)) for name in self._settings}

    def _borrow(self, sensor: str) -> None:
        """A sensor that hardly turns, as on the pelvis, takes what two or more of its make agree on."""
        make, finder = self._finders[sensor]
        found = [
            other.found for its_make, other in self._finders.values() if its_make == make and other.found
        ]
        if len(set(found)) != 1:
            self._borrowed.pop(sensor, None)
        elif len(found) > 1 and finder.allows(found[0]):
            self._borrowed[sensor] = found[0]

    def _axes(self, sensor: str) -> tuple[str, str]:
        if self._settings[sensor] != "auto":
            return self._settings[sensor], "set"
        if sensor not in self._finders:
            return "none", "none has come"
        make, finder = self._finders[sensor]
        if finder.found:
            return finder.found, "found from the motion"
        if borrowed := self._borrowed.get(sensor):
            return borrowed, "like the other trackers"
        if self.required:
            usual = "0" if _is_phone(make) else "180" if make[0].protocol >= 22 else "-90"
            return usual, "guessed from the firmware; swing it to find out"
        return "none", "its axes are not yet known; swing it to find out"


def _is_phone(make: Make) -> bool:
    return make[0].firmware.startswith(b"owoTrack")


def _settings(option: Any, sensors: Sequence[str]) -> dict[str, str]:
    settings = dict.fromkeys(sensors, "auto")
    if not isinstance(option, dict):
        return dict.fromkeys(sensors, _setting(option))
    for typed, value in option.items():
        if (name := canonical_sensor(str(typed))) not in settings:
            raise InputError(f"The option 'acceleration' names '{typed}', which is no sensor with an id.")
        settings[name] = _setting(value)
    return settings


def _setting(value: Any) -> str:
    text = str(value).lower().removeprefix("+")
    text = {"270": "-90", "-180": "180"}.get(text, text)
    if text not in (known := ("auto", "none", *AXES)):
        raise unknown_name("value of the option 'acceleration'", text, known)
    return text
