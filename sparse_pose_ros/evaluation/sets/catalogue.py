"""The sets of sensors that the docs compare."""

from typing import NamedTuple

from sparse_pose_ros.sensing.sites import SITES


class SensorSet(NamedTuple):
    """Sensors in the order of SITES, and whether they have accelerometers."""

    sensors: tuple[str, ...]
    acceleration: bool = True

    def plus(self, sensor: str) -> "SensorSet":
        """With one more sensor."""
        return self._replace(sensors=tuple(name for name in SITES if name in (*self.sensors, sensor)))


def worn_on(places: str, *, acceleration: bool = True) -> SensorSet:
    """The set for places such as `pelvis forearm`. A limb's name stands for both sides."""
    chosen = (name for name in SITES if name.removeprefix("left_").removeprefix("right_") in places.split())
    return SensorSet(tuple(chosen), acceleration)


SETS = {
    "the six": worn_on("pelvis head forearm shank"),
    "five: no head": worn_on("pelvis forearm shank"),
    "the six, orientation only": worn_on("pelvis head forearm shank", acceleration=False),
    "pelvis, head, hands, feet": worn_on("pelvis head hand foot"),
    "pelvis, forearms": worn_on("pelvis forearm"),
    "sternum, upper arms, forearms, hands": worn_on("sternum upper_arm forearm hand"),
    "sternum, thighs, shanks": worn_on("sternum thigh shank"),
    "the six and upper arms": worn_on("pelvis head forearm shank upper_arm"),
    "all 17": SensorSet(tuple(SITES)),
}
