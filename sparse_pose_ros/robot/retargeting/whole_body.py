"""A live reference for a controller that balances."""

from collections import abc
from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import LONGEST_GAP_S, Pose
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.retargeting.floating_base import FloatingBase
from sparse_pose_ros.robot.retargeting.follower import LONGEST_STEP_S
from sparse_pose_ros.robot.retargeting.plan import Plan
from sparse_pose_ros.robot.retargeting.retargeter import Retargeter
from sparse_pose_ros.robot.wearer import Root, Wearer


class WholeBody:
    """It runs beside the commands, whose legs stand still."""

    def __init__(self, plan: Plan, mapping: Mapping) -> None:
        self.retargeter = Retargeter(plan, mapping, legs=True)
        assert self.retargeter.base is not None
        self.base: FloatingBase = self.retargeter.base
        self._wearer: Wearer | None = None
        self._continues = True
        self._stepped_at: float | None = None

    def observe(self, wearer: Wearer, continues: bool) -> None:
        """Take each pose."""
        self._wearer, self._continues = wearer, self._continues and continues

    def stop(self) -> None:
        """The next step starts at the robot's measured posture."""
        self._stepped_at = None

    def hold(self) -> None:
        """The next step starts a ramp from where the reference stands."""
        self.retargeter.start(self.retargeter.command)

    def step(self, measured: abc.Mapping[str, float], pose: Pose, now: float) -> None:
        """Advance to the latest angles, with the root and the contacts of this `pose`."""
        assert self._wearer is not None
        retargeter = self.retargeter
        if self._stepped_at is None:
            retargeter.start(np.array(list(map(measured.get, retargeter.names, retargeter.command))))
        elif now - self._stepped_at > LONGEST_GAP_S:
            self.hold()
        retargeter.observe(replace(self._wearer, root=Root.of(pose)), self._continues)
        retargeter.step(dt := min(now - (self._stepped_at or now), LONGEST_STEP_S))
        self.base.settle(retargeter.posture, dt)
        self._stepped_at, self._continues = now, True
