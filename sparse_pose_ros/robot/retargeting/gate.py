"""Which of the wearer's limbs are followed, and how far each is through its ramp."""

from collections.abc import Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array, angle_between
from sparse_pose_ros.body.skeleton import JOINTS
from sparse_pose_ros.robot.driver import LOST, UNCERTAIN
from sparse_pose_ros.robot.wearer import JUMP, LIMB_BONES, RELEASE_SHARE, Wearer


class Gate:
    """Arrays are (L,), in the order of `limbs`. A limb is as uncertain as its least certain joint."""

    def __init__(
        self, limbs: Sequence[str], max_sigma: float | None, ramp_time: float, jump: float = JUMP
    ) -> None:
        self.limbs = list(limbs)
        self._max_sigma, self._ramp_time, self._jump = max_sigma, ramp_time, jump
        self._bones = np.array([np.isin(np.arange(len(JOINTS)), LIMB_BONES[limb]) for limb in limbs])
        self.wearer: Wearer | None = None
        self.sigma, self.progress = np.zeros((2, len(limbs)))
        self._uncertain, self._lost, self._jumped, self.idle = np.zeros((4, len(limbs)), dtype=bool)

    def observe(self, wearer: Wearer, continues: bool) -> None:
        """Take each pose."""
        if self.wearer is not None:
            jumped = angle_between(wearer.links, self.wearer.links) > self._jump
            self._jumped |= (self._bones & jumped).any(axis=1) | (not continues)
        self.wearer = wearer
        self.sigma = (self._bones * wearer.sigma).max(axis=1)
        most = [self._max_sigma or wearer.tolerance(limb) for limb in self.limbs]
        self._uncertain = self.sigma > most * np.where(self._uncertain, RELEASE_SHARE, 1.0)
        self._lost = np.array([wearer.has_lost(limb) for limb in self.limbs])
        if wearer.sensing is not None and "head" in self.limbs:
            self.idle[self.limbs.index("head")] = not wearer.sensing[LIMB_BONES["head"]].any()

    def advance(self, dt: float, hold: bool) -> Array:
        """Let `dt` seconds pass, and tell which limbs are held in them."""
        held = self._uncertain | self._lost | self._jumped | self.idle | (hold or self.wearer is None)
        self._jumped = np.zeros_like(held)
        self.progress = np.where(held, 0.0, np.minimum(self.progress + dt / self._ramp_time, 1.0))
        return held

    def held(self) -> dict[str, str]:
        """The limbs that the last pose does not let move, each with the reason. An idle head is not among them."""
        states = zip(self.limbs, self._lost, self._uncertain & ~self.idle, strict=True)
        return {limb: LOST if lost else UNCERTAIN for limb, lost, uncertain in states if lost or uncertain}
