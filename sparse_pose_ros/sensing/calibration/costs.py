"""The evidence that it takes to believe in each mistake. Its unit is that of `Judge.total`."""

import math

from sparse_pose_ros.body.skeleton import other_side
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Mistake
from sparse_pose_ros.sensing.calibration.judge import Judge
from sparse_pose_ros.sensing.calibration.plausibility import ARM, part_of

HEADINGS = 7.0
_EACH_HEADING = 1.6
# More, unless a sensor that moves is 45° off. Magnetic headings are often some way apart, and the heading of a
# sensor that hardly moves shows only in its sway, which is easily misread.
_SMALL_HEADINGS = 10.0
_FACING = 8.0
_COMMON_FACINGS = {"pelvis": {180: 5.0, 90: 6.0}, "sternum": {180: 1.0, 90: 6.0}}
_SIDES, _EXCHANGE = 4.0, 7.0
_PALMS_FORWARD, _TWIST = {"t": 3.0, "n": 4.0}, 8.0
_SLIP = 14.0
_NO_POSE = 8.0
# More for each hand, since one that works bent or turned fits a passing posture better than a true pose.
_EACH_HAND = 4.0


def cost_of(explanation: Explanation, judge: Judge, own_headings: bool) -> float:
    """Of its start and all its mistakes. Headings are free if the sensors are known to have their own."""
    cost = explanation.start.cost + _exchanges(explanation, judge) + _twists(explanation)
    if explanation.start.mistake is Mistake.NO_POSE:
        cost += _NO_POSE * judge.breadth() + _EACH_HAND * sum(site.endswith("hand") for site in judge.sites)
    if explanation.slip:
        cost += _SLIP * judge.breadth(explanation.slip.site)
    if explanation.facing:
        cost += _COMMON_FACINGS[judge.root].get(abs(explanation.facing), _FACING) * judge.breadth(judge.root)
    turned = [
        (source, by) for source, by in zip(explanation.sources, explanation.headings, strict=True) if by
    ]
    if turned and not own_headings:
        shown = judge.show_their_heading(explanation.start)
        large = any(abs(by) >= 45 and shown[source] for source, by in turned)
        cost += HEADINGS + _EACH_HEADING * len(turned) + _SMALL_HEADINGS * (not large)
    return cost


def _exchanges(explanation: Explanation, judge: Judge) -> float:
    """Swapping all of two arms' sensors is one mistake, and so is exchanging two parts on both sides."""
    pairs = explanation.exchanged.items()
    if any(judge.links_at[site] < judge.links_at[name] and not judge.is_heard(name) for site, name in pairs):
        return math.inf  # A silent sensor would always seem best at the site with the fewest links.
    limbs = {site.endswith(ARM) for site, name in pairs if name == other_side(site)}
    parts = {frozenset((part_of(site), part_of(name))) for site, name in pairs if name != other_side(site)}
    return _SIDES * len(limbs) + _EXCHANGE * len(parts)


def _twists(explanation: Explanation) -> float:
    if not any(explanation.twists):
        return 0.0
    forearms = [
        by for site, by in zip(explanation.sites, explanation.twists, strict=True) if "forearm" in site
    ]
    return _PALMS_FORWARD[explanation.start.pose] if forearms == [-90, -90] else _TWIST
