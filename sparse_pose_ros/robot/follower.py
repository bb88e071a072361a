"""Each joint following one human angle, within its limits and without jumps."""

from collections import abc

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.robot.angles import HUMAN_ANGLES, human_angles, limb_of
from sparse_pose_ros.robot.driver import LOST, UNCERTAIN, UNMEASURED, ramp
from sparse_pose_ros.robot.limits import nearest_turn, read_limits
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.wearer import JUMP, RELEASE_SHARE, Wearer


class Follower:
    """The `Driver` of a mapping that names angles. A held joint stands still, and ramps again when released."""

    def __init__(self, urdf: str, mapping: Mapping) -> None:
        self._mapping, joints = mapping, mapping.joints.values()
        self.names = list(mapping.joints)
        self.limits = [each.slowed_to(mapping.max_velocity) for each in read_limits(urdf, self.names)]
        self._lower, self._upper, self._velocity = np.array(self.limits).T
        self._human = [HUMAN_ANGLES.index(joint.human) for joint in joints]
        self._limbs = [limb_of(joint.human) for joint in joints]
        self._scale, self._offset = np.array([(joint.scale, joint.offset) for joint in joints]).T
        self._max_sigma = [joint.max_sigma or mapping.max_sigma for joint in joints]
        self._angles: Array | None = None
        self._target, self._sigma = np.zeros((2, len(joints)))
        self._uncertain, self._lost, self._jumped = np.zeros((3, len(joints)), dtype=bool)
        self.start(np.zeros(len(joints)))

    def start(self, command: Array) -> None:
        self.command = self._ramp_start = np.clip(command, self._lower, self._upper)
        self._progress = np.zeros(len(command))

    def observe(self, wearer: Wearer, continues: bool = True) -> None:
        angles, sigma = human_angles(wearer, self._angles if continues else None)
        if self._angles is not None:
            self._jumped |= (np.abs(angles - self._angles)[self._human] > JUMP) | (not continues)
        self._angles, self._sigma = angles, sigma[self._human]
        self._target = self._scale * angles[self._human] + self._offset
        most = [
            given or wearer.tolerance(limb) for given, limb in zip(self._max_sigma, self._limbs, strict=True)
        ]
        self._uncertain = self._sigma > most * np.where(self._uncertain, RELEASE_SHARE, 1.0)
        self._lost = np.array([wearer.has_lost(limb) for limb in self._limbs])

    def step(self, dt: float, hold: bool = False, measured: abc.Mapping[str, float] | None = None) -> None:
        held = self._uncertain | self._lost | self._jumped | hold
        self._jumped = np.zeros_like(held)
        self._ramp_start = np.where(held, self.command, self._ramp_start)
        self._progress = np.where(held, 0.0, np.minimum(self._progress + dt / self._mapping.ramp_time, 1.0))
        target = np.clip(nearest_turn(self._target, self.command, self.limits), self._lower, self._upper)
        wanted = self._ramp_start + ramp(self._progress) * (target - self._ramp_start)

        if measured is not None:  # A robot that is blocked must not find a distant command waiting.
            robot = nearest_turn(np.array([measured[name] for name in self.names]), self.command, self.limits)
            behind = np.minimum(robot - self._mapping.max_lag, self.command)
            wanted = np.clip(wanted, behind, np.maximum(robot + self._mapping.max_lag, self.command))
        reach = self._velocity * dt
        wanted = np.clip(wanted, self.command - reach, self.command + reach)
        self.command = np.clip(wanted, self._lower, self._upper)

    def ramping(self) -> bool:
        return bool(self._progress.min() < 1)

    def held(self) -> dict[str, str]:
        return {
            name: LOST if lost else UNMEASURED if np.isinf(sigma) else UNCERTAIN
            for name, lost, uncertain, sigma in zip(
                self.names, self._lost, self._uncertain, self._sigma, strict=True
            )
            if lost or uncertain
        }

    def sigmas(self) -> dict[str, float]:
        return dict(zip(self.names, self._sigma.tolist(), strict=True))
