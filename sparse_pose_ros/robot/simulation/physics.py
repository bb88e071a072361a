"""A robot's joints under MuJoCo's physics: gravity, inertia, effort limits and self-contact, with the base fixed."""

import math
from itertools import combinations
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.description.model import compile_model, model_xml, numbers
from sparse_pose_ros.robot.retargeting.clearance import Clearance
from sparse_pose_ros.robot.retargeting.kinematics import Kinematics

_STIFFNESS_RAD_PER_S = 50.0
"""rad/s: the natural frequency of each critically damped servo. It trails by 40 ms, and an arm sags by about 1°."""
_ROTOR_SHARE, _LEAST_ROTOR = 0.3, 0.01
"""The inertia that a joint's gears add: a share of that of its load, and at least this in kg m² or kg."""
_LONGEST_STEP = 0.005


class Physics:
    """The `Joints` of a URDF, mimics included. A URDF has no servo gains, so they are set from the inertia."""

    def __init__(self, robot: Kinematics, posture: Array) -> None:
        self._mujoco, self._coupling = robot.mujoco, robot.coupling
        self.names = [joint.name for joint in robot.coupling.joints]
        self._free = [self.names.index(name) for name in robot.names]
        xml = model_xml(robot.description, robot.hulls)
        SubElement(xml, "option", integrator="implicitfast")
        _add_servos(xml, robot, _greatest_inertia(robot))
        _allow_overlaps(xml, robot, posture)
        self._model = compile_model(xml)
        self._data = self._mujoco.MjData(self._model)
        self.position, self.velocity = self._data.qpos, self._data.qvel
        self.position[:] = robot.coupling.movable(posture)

    def advance(self, set_points: Array, dt: float) -> None:
        """Let `dt` seconds pass. A mimic's own set point is ignored."""
        self._data.ctrl[:] = self._coupling.movable(set_points[self._free])
        steps = math.ceil(dt / _LONGEST_STEP - 1e-9)
        self._model.opt.timestep = dt / steps
        self._mujoco.mj_step(self._model, self._data, steps)


def _greatest_inertia(robot: Kinematics) -> Array:
    """(M,) what each joint has to move, in the worst of some postures."""
    mujoco, count = robot.mujoco, len(robot.coupling.joints)
    greatest, column = np.zeros((2, count))
    for posture in (
        robot.zero,
        *np.random.default_rng(0).uniform(robot.span[0], robot.span[1], (20, len(robot.names))),
    ):
        robot.place(posture)
        mujoco.mj_fwdPosition(robot.model, robot.data)
        for index, unit in enumerate(np.eye(count)):
            mujoco.mj_mulM(robot.model, robot.data, column, unit)
            greatest[index] = max(greatest[index], column[index])
    return greatest


def _add_servos(xml: Element, robot: Kinematics, loads: Array) -> None:
    actuators = SubElement(xml, "actuator")
    for element, joint, load in zip(list(xml.iter("joint")), robot.coupling.joints, loads, strict=True):
        rotor = max(_ROTOR_SHARE * load, _LEAST_ROTOR)
        element.set("armature", numbers(rotor))
        if np.isfinite(joint.range).all() and joint.range[0] < joint.range[1]:
            element.set("range", numbers(joint.range))
        gains = {
            "kp": numbers((load + rotor) * _STIFFNESS_RAD_PER_S**2),
            "kv": numbers(2 * (load + rotor) * _STIFFNESS_RAD_PER_S),
        }
        servo = SubElement(actuators, "position", gains, joint=joint.name)
        if joint.effort > 0:
            servo.set("forcerange", numbers((-joint.effort, joint.effort)))


def _allow_overlaps(xml: Element, robot: Kinematics, posture: Array) -> None:
    """Links whose hulls overlap by design, such as neighbours, pass through each other."""
    solid = Clearance(robot, list(range(len(robot.names))), [posture], 0.01).pairs()
    contact = SubElement(xml, "contact")
    overlapping = {
        (robot.hulls[a].link, robot.hulls[b].link)
        for a, b in combinations(range(len(robot.hulls)), 2)
        if (a, b) not in solid and robot.hulls[a].link != robot.hulls[b].link
    }
    for first, second in overlapping:
        SubElement(contact, "exclude", body1=f"link {first}", body2=f"link {second}")
