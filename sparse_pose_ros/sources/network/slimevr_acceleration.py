"""Which reading of its acceleration each SlimeVR sensor gets: one that is set, found, borrowed, or none."""

from collections.abc import Sequence
from typing import Any

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.sensor_names import canonical_sensor
from sparse_pose_ros.sources.network.slimevr_axes import AXES, AxesFinder, free_acceleration
from sparse_pose_ros.sources.network.slimevr_packets import Handshake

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
