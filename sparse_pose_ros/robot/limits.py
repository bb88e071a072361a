"""Position and velocity limits, from a robot's URDF."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError, unknown_name

MAX_URDF_BYTES = 16 * 2**20


class Limit(NamedTuple):
    """In radians, or metres for a prismatic joint. What the URDF leaves unlimited is infinite."""

    lower: float
    upper: float
    velocity: float

    def slowed_to(self, velocity: float) -> "Limit":
        """This limit, with no more than that velocity."""
        return self._replace(velocity=min(self.velocity, velocity))


def nearest_turn(position: Array, other: Array, limits: Sequence[Limit]) -> Array:
    """`position` (N,), with each continuous joint's angle taken within half a turn of `other`."""
    continuous = [math.isinf(limit.lower) for limit in limits]
    return position - 2 * np.pi * np.round((position - other) / (2 * np.pi)) * continuous


def parse_urdf(urdf: str) -> ElementTree.Element:
    """The URDF's outer element."""
    if len(urdf) > MAX_URDF_BYTES:
        raise InputError(f"The robot's URDF is larger than {MAX_URDF_BYTES >> 20} MiB.")
    if "<!ENTITY" in urdf:
        raise InputError("The robot's URDF defines XML entities, which are not read.")
    try:
        return ElementTree.fromstring(urdf.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"The robot's URDF is not XML: {error}.") from error


def read_limits(urdf: str, joints: Iterable[str]) -> list[Limit]:
    """The limits of the named joints. Soft limits, where the URDF has them, narrow the range."""
    robot = parse_urdf(urdf)
    # Only direct children: <transmission> and <ros2_control> hold elements called <joint> too.
    elements = {joint.get("name", ""): joint for joint in robot.findall("joint")}
    limits = []
    for name in joints:
        if name not in elements:
            raise unknown_name("joint of the robot", name, elements)
        try:
            limits.append(_limit(elements[name]))
        except ValueError as error:
            raise InputError(f"The robot's joint {name} cannot be driven: {error}.") from error
    return limits


def _limit(joint: ElementTree.Element) -> Limit:
    kind, hard, soft = joint.get("type"), joint.find("limit"), joint.find("safety_controller")
    if kind not in ("revolute", "prismatic", "continuous"):
        raise ValueError(f"its type is {kind}")
    if joint.find("mimic") is not None:
        raise ValueError("it mimics another joint")
    velocity = _number(hard, "velocity", math.inf)
    if velocity <= 0:
        raise ValueError(f"its velocity limit is {velocity:g}")
    if kind == "continuous":
        return Limit(-math.inf, math.inf, velocity)
    if hard is None:
        raise ValueError("it has no <limit>, and so no room to move")
    lower = max(_number(hard, "lower", 0.0), _number(soft, "soft_lower_limit", -math.inf))
    upper = min(_number(hard, "upper", 0.0), _number(soft, "soft_upper_limit", math.inf))
    if lower >= upper:
        raise ValueError(f"its limits, {lower:g} to {upper:g}, leave no room")
    return Limit(lower, upper, velocity)


def _number(element: ElementTree.Element | None, attribute: str, default: float) -> float:
    text = None if element is None else element.get(attribute)
    if text is None:
        return default
    if not math.isfinite(value := float(text)):
        raise ValueError(f"its {attribute} is {text}")
    return value
