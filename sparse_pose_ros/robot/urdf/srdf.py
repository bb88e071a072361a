"""An SRDF's collision exclusions, written into the URDF so that they go wherever its text goes."""

import logging
from xml.etree.ElementTree import SubElement, tostring

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.urdf.description import Description, find_link, parse_urdf, read_description

_log = logging.getLogger(__name__)


def with_exclusions(description: Description, srdf: str) -> Description:
    """The robot with the pairs that this text of an SRDF disables, beside those that it had."""
    semantics, robot = parse_urdf(srdf, "The SRDF"), parse_urdf(description.urdf)
    pairs = [(each.get("link1", ""), each.get("link2", "")) for each in semantics.iter("disable_collisions")]
    if not pairs:
        raise InputError("This has no <disable_collisions>, which is all that is read of an SRDF.")
    links = [link.name for link in description.links]
    unknown = sorted(name for name in set().union(*pairs) if not find_link(name, links))
    known = [pair for pair in pairs if set(pair).isdisjoint(unknown)]
    if not known:
        raise InputError(f"This SRDF is for another robot: {description.name} has no {', '.join(unknown)}.")
    if unknown:
        _log.warning(f"The SRDF's pairs with {', '.join(unknown)} are not used: the robot has no such link.")
    if semantics.find("disable_default_collisions") is not None:
        _log.warning("The SRDF's <disable_default_collisions> are not used.")
    for first, second in known:
        SubElement(robot, "disable_collisions", link1=first, link2=second)
    return read_description(tostring(robot, encoding="unicode"), description.folder)
