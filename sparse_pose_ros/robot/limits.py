"""A robot's joint limits: where they come from, and which next step they allow."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.yaml_file import read_yaml
from sparse_pose_ros.robot.description.urdf import MOVABLE, Joint, read_joints
from sparse_pose_ros.validation import ABOVE_ZERO, checked

_RATES = {
    "velocity": "velocity",
    "acceleration": "acceleration",
    "deceleration": "acceleration",
    "jerk": "jerk",
}
"""The field of `Limit` that each of the names in a URDF or a MoveIt file bounds."""


class Limit(NamedTuple):
    """Of one joint, in radians or metres, and seconds. What is not limited is infinite."""

    lower: float = -math.inf
    upper: float = math.inf
    velocity: float = math.inf
    acceleration: float = math.inf
    jerk: float = math.inf
    prismatic: bool = False

    def within(self, other: "Limit") -> "Limit":
        """The tighter of each."""
        lower, upper, velocity, acceleration, jerk = (
            max(self.lower, other.lower),
            *map(min, self[1:5], other[1:5]),
        )
        return Limit(lower, upper, velocity, acceleration, jerk, self.prismatic)


class Step(NamedTuple):
    """What N joints may do in the next `dt` seconds. All arrays are (N,)."""

    dt: float
    position: Array
    velocity: Array
    lower: Array
    upper: Array
    """The least and the greatest displacement."""
    braking: Array
    """The displacement that slows all joints in proportion, so that the robot stops along the line it is on."""


class Limits:
    """The fields of `Limit` for N joints, each (N,)."""

    def __init__(self, each: Sequence[Limit]) -> None:
        self.each = list(each)
        self.lower, self.upper, self.velocity, self.acceleration, self.jerk, prismatic = np.array(each).T
        self.prismatic = prismatic > 0

    def nearest_turn(self, position: Array, other: Array) -> Array:
        """`position`, with each continuous joint's angle taken within half a turn of `other`."""
        return position - 2 * np.pi * np.round((position - other) / (2 * np.pi)) * np.isinf(self.lower)

    def step(
        self, position: Array, velocity: Array, dt: float, room: tuple[Array, Array] | None = None
    ) -> Step:
        """The next step, after which each joint can still stop within its range and within the `room`'s positions.

        If the room has shrunk faster than a joint can brake, it brakes as hard as it may.
        """
        lowest, highest = (self.lower, self.upper) if room is None else room
        down, up = (
            np.minimum(stoppable(each, self.acceleration, dt), self.velocity * dt)
            for each in (
                position - np.maximum(lowest, self.lower),
                np.minimum(highest, self.upper) - position,
            )
        )
        change = self.acceleration * dt
        slowest, fastest = (velocity - change) * dt, (velocity + change) * dt
        lower, upper = np.clip(-down, slowest, fastest), np.clip(up, slowest, fastest)
        braking = velocity * dt * (1 - 1 / max((np.abs(velocity) / change).max(), 1.0))
        return Step(dt, position, velocity, lower, upper, np.clip(braking, lower, upper))


def stoppable(distance: Array, deceleration: float | Array, dt: float) -> Array:
    """The longest step of `dt` seconds after which one can still brake to a stop within `distance`.

    That is v · dt, for the v that solves v · dt + v² / (2 · deceleration) = distance.
    """
    distance = np.minimum(np.maximum(distance, 0.0), 1e9)
    return 2 * distance * dt / (dt + np.sqrt(dt**2 + 2 * distance / deceleration))


def read_limits(urdf: str, joints: Iterable[str]) -> list[Limit]:
    """The limits of the named joints."""
    return [limit_of(joint) for joint in read_joints(urdf, joints)]


def limit_of(joint: Joint) -> Limit:
    """Of a joint that is to be driven. A velocity limit of 0 is unknown, and so limits nothing."""
    try:
        return _limit(joint)
    except ValueError as error:
        raise InputError(f"The robot's joint {joint.name} cannot be driven: {error}.") from error


def read_moveit_limits(path: Path) -> dict[str, Limit]:
    """The limits by joint in a MoveIt `joint_limits.yaml`, also if that is wrapped as a ROS parameter file."""
    content = read_yaml(path)
    while isinstance(content, dict) and len(content) == 1 and "joint_limits" not in content:
        (content,) = content.values()
    joints = content.get("joint_limits") if isinstance(content, dict) else None
    if not isinstance(joints, dict):
        raise InputError(f"{path} has no section 'joint_limits' with an entry for each joint.")
    try:
        return {
            name: _moveit_limit(name, checked(keys, dict[str, Any], name)) for name, keys in joints.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _moveit_limit(joint: str, keys: dict[str, Any]) -> Limit:
    def value(key: str, hint: Any, default: Any = None) -> Any:
        return checked(keys.get(key, default), hint, f"{joint}.{key}")

    limit = Limit()
    if value("has_position_limits", bool, False):
        limit = Limit(value("min_position", float), value("max_position", float))
    for name, field in _RATES.items():
        if value(f"has_{name}_limits", bool, False):  # Pilz writes its deceleration as a negative number.
            limit = limit.within(_only(field, value(f"max_{name}", Annotated[float, abs, ABOVE_ZERO])))
    return limit


def _limit(joint: Joint) -> Limit:
    if joint.kind not in MOVABLE:
        raise ValueError(f"its type is {joint.kind}")
    if joint.mimic:
        raise ValueError("it mimics another joint")
    limit = Limit(prismatic=joint.kind == "prismatic")
    for name, most in joint.rates:
        if most > 0:
            limit = limit.within(_only(_RATES[name], most))
        elif (name, most) != ("velocity", 0):
            raise ValueError(f"its {name} limit is {most:g}")
    if joint.kind == "continuous":
        return limit
    if math.isinf(joint.range[0]):
        raise ValueError("it has no <limit>, and so no room to move")
    limit = limit.within(Limit(*joint.range)).within(Limit(*joint.soft_range))
    if limit.lower >= limit.upper:
        raise ValueError(f"its limits, {limit.lower:g} to {limit.upper:g}, leave no room")
    return limit


def _only(field: str, value: float) -> Limit:
    return Limit()._replace(**{field: value})  # type: ignore[arg-type]
