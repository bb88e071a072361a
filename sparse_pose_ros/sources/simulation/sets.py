"""Which sensors the simulated wearer has on."""

from collections.abc import Sequence

from sparse_pose_ros.body.skeleton import extra_joints_for
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.sensing.frame import ANY_SET, Needs
from sparse_pose_ros.sensing.sites import SITES, SIX_SENSORS
from sparse_pose_ros.sources.simulation.sensors import Mounting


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


def worn_for(needs: Needs, chosen: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Mounting, bool]:
    """The sensors, their mounting, and whether a camera watches.

    Unless some were `chosen`, the sensors are the six and any others of the estimator's usual set.
    """
    sensors = chosen or tuple(dict.fromkeys((*SIX_SENSORS, *needs.sensors)))
    return sensors, "worn" if needs.sensed.calibrated else "aligned", "keypoints" in needs.signals


def shows_wrists(sensors: Sequence[str]) -> bool:
    """Whether the wrists' motion is measured."""
    return "left_wrist" in extra_joints_for(sensors)
