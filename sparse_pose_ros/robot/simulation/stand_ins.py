"""The robots that the `example_robot` node can be."""

from pathlib import Path
from typing import NamedTuple

from sparse_pose_ros.robot.description.frames import stand
from sparse_pose_ros.robot.description.locations import open_robot, with_srdf
from sparse_pose_ros.robot.description.urdf import Description
from sparse_pose_ros.robot.limits import read_limits
from sparse_pose_ros.robot.mapping import Controller, Mapping
from sparse_pose_ros.robot.simulation.robot import Joints, Servos


class StandIn(NamedTuple):
    """A robot to simulate."""

    description: Description
    joints: Joints
    controllers: dict[str, Controller]
    """Each with its joints."""
    height: float = 0.0
    """Of its root link above the floor, in metres."""


def example_robot(urdf: Path, lag: float = 0.03, sag: float = 0.0) -> StandIn:
    """The package's own two arms, without physics. The left takes trajectories, and the right positions."""
    description = open_robot(str(urdf))
    names = description.movable
    left, right = ([name for name in names if name.startswith(side)] for side in ("left", "right"))
    controllers = {
        "left_arm_controller": Controller(left),
        "right_arm_controller": Controller(right, "forward_position"),
    }
    return StandIn(description, Servos(names, read_limits(description.urdf, names), lag, sag), controllers)


def physical_robot(name: str, mapping: Mapping) -> StandIn:
    """A robot by name or path, in a natural posture, with the controllers that the mapping expects."""
    # Imported here, so that the example robot starts without scipy and MuJoCo.
    from sparse_pose_ros.robot.description.hulls import robot_hulls
    from sparse_pose_ros.robot.retargeting.kinematics import Kinematics
    from sparse_pose_ros.robot.retargeting.plan import make_plan
    from sparse_pose_ros.robot.simulation.physics import Physics

    description = with_srdf(open_robot(name), mapping.srdf)
    if mapping.joints:
        robot = Kinematics(description, robot_hulls(description))
        posture, following = robot.zero, mapping.listed
    else:
        plan = make_plan(description, mapping)
        robot, posture = plan.robot, plan.goal.rest
        following = mapping.listed or plan.joints(plan.floats(mapping.base, by_default=False))
    read_limits(description.urdf, following)
    controllers = {
        controller: Controller(list(each.joints or following), each.type)
        for controller, each in mapping.controllers.items()
    }
    robot.place(robot.zero)
    heights = robot.extent(0)[:, 2]
    return StandIn(description, Physics(robot, posture), controllers, stand(heights.min(), heights.max())[0])
