"""What teleoperation is doing and why, for people and for programs."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from sparse_pose_ros.robot.retargeting.follower import Part


class State(IntEnum):
    """As in TeleopStatus."""

    DISENGAGED = 0
    BRAKING = 1
    HOLDING = 2
    PARTLY_FOLLOWING = 3
    RAMPING = 4
    FOLLOWING = 5


class Status(NamedTuple):
    """The state, the same in words, and why each part that does not follow does not."""

    state: State
    message: str
    reasons: dict[str, str]

    @classmethod
    def engaged(
        cls, parts: list[Part], holds: dict[str, str], faults: dict[str, str], idle: list[str], ramping: bool
    ) -> "Status":
        """From the parts that are held, that fail to follow, and that have no sensor."""
        faults = {part: why for part, why in faults.items() if part not in holds}
        reasons = dict.fromkeys(idle, "it has no sensor") | faults | holds
        if not (holds or faults):
            state = State.RAMPING if ramping else State.FOLLOWING
            return cls(state, state.name.capitalize(), reasons)
        message = "; ".join(_grouped("Holding", holds) + _grouped("Not following with", faults))
        return cls(State.HOLDING if len(reasons) == len(parts) else State.PARTLY_FOLLOWING, message, reasons)

    @property
    def is_well(self) -> bool:
        """Whether nothing is amiss."""
        return self.state >= State.RAMPING or self.message == "Disengaged"

    def limbs(self, parts: list[Part]) -> Iterator[tuple[str, list[str], str]]:
        """Each limb, its joints, and why it does not follow with all of them, or an empty text."""
        for limb in dict.fromkeys(part.limb for part in parts):
            own = [part for part in parts if part.limb == limb]
            reasons = (
                [self.reasons.get(part.name, "") for part in own]
                if self.state > State.BRAKING
                else ["disengaged"]
            )
            joints = [joint for part in own for joint in part.joints]
            if len(set(reasons)) == 1:
                yield limb, joints, reasons[0]
            else:
                yield (
                    limb,
                    joints,
                    "; ".join(f"{p.name}: {why}" for p, why in zip(own, reasons, strict=True) if why),
                )


def _grouped(verb: str, reasons: dict[str, str]) -> list[str]:
    """One phrase for each reason, naming all the parts that have it."""
    parts = {why: [part for part in reasons if reasons[part] == why] for why in reasons.values()}
    return [f"{verb} {', '.join(own)}: {why}" for why, own in parts.items()]
