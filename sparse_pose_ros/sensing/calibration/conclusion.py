"""What follows from a search: which calibration to use, and what remains in doubt."""

from dataclasses import dataclass, field

import numpy as np

from sparse_pose_ros.sensing.calibration.cases import Case
from sparse_pose_ros.sensing.calibration.explanation import Explanation, Mistake
from sparse_pose_ros.sensing.calibration.judge import Judge, Work
from sparse_pose_ros.sensing.calibration.movement import Movement, moments_of
from sparse_pose_ros.sensing.calibration.plausibility import ARM
from sparse_pose_ros.sensing.calibration.search import Search
from sparse_pose_ros.sensing.calibration.solution import bones_in

_MOMENTS = 48
# The lead over the calibration in use that it takes to correct a mistake, and not only to name it.
_SURE = 2.0
# The lead over a shared heading that it takes to turn a bone far. Free headings can also explain away an odd posture.
_SURE_OF_HEADINGS = 8.0
_CLOSE = 1.5  # How far a rival may trail the best, and still leave a doubt.
_WORTH_NAMING = 5.0  # The same, to be named in one.
_SOON_AFTER = 20.0  # Seconds.
_LIKE_THE_POSE = np.radians(25)
_DIFFERENT = 25.0  # Degrees by which a rival must move some bone to matter.


@dataclass(frozen=True)
class Conclusion:
    """The explanation to use, and those that the movement leaves possible or prefers."""

    chosen: Explanation
    suspects: list[Explanation] = field(default_factory=list)
    """Likeliest first; empty if there is no doubt."""
    score: float | None = None
    """Of the best explanation; None if there was too little movement to say anything."""


def conclude(movement: Movement, case: Case, in_use: Explanation | None = None) -> Work[Conclusion]:
    """`in_use` is kept unless something clearly fits better: live, every change interrupts the poses."""
    if len(case.sites) < 2 or not movement.is_telling():
        return Conclusion(in_use or case.first_guess())
    judge = Judge(moments_of(movement.after_the_pose(), _MOMENTS), case.sites, case.root)
    search = Search(judge, case.starts, case.own_headings)
    yield from search.best_of([in_use or case.first_guess()])
    yield from search.run()
    yield from search.prefer(_deliberate(search.best, case))
    return _decide(search, case, in_use)


def _decide(search: Search, case: Case, in_use: Explanation | None = None) -> Conclusion:
    """Choose among the explanations that a search has tried."""
    judge, scores = search.judge, search.scores
    ranked = sorted(scores, key=lambda each: -scores[each])
    expected = {Mistake.HEADINGS} if case.own_headings else set()
    best, plain = ranked[0], next(each for each in ranked if each.mistakes <= expected)
    chosen = next(each for each in ranked if each.mistakes <= case.correctable)
    if Mistake.HEADINGS in chosen.mistakes - expected:
        shared = next(each for each in ranked if each.mistakes <= case.correctable - {Mistake.HEADINGS})
        matters = judge.apart(chosen, shared).max() > _DIFFERENT
        if matters and scores[chosen] < scores[shared] + _SURE_OF_HEADINGS:
            chosen = shared
    if scores[chosen] < max(scores[plain] + _SURE, scores[best] - _WORTH_NAMING):
        chosen = plain
    if in_use and (
        scores[chosen] < scores[in_use] + _SURE or judge.apart(chosen, in_use).max() < _DIFFERENT / 2
    ):
        chosen = in_use

    # Where no mistake has been shown, only an explanation that does better is a reason for doubt.
    least = scores[chosen] if chosen.mistakes <= expected else scores[best] - _CLOSE
    rivals: dict[object, Explanation] = {}
    for each in ranked:
        if scores[each] < scores[best] - _WORTH_NAMING or (not rivals and scores[each] <= least):
            break
        kind = each.mistakes, each.start.pose
        if kind not in rivals and np.max(judge.apart(each, chosen)) > _DIFFERENT:
            rivals[kind] = each
    return Conclusion(chosen, list(rivals.values()), scores[best])


def _deliberate(explanation: Explanation, case: Case) -> Explanation:
    """With the T-pose that follows, if there is one. People also stand with hanging arms when they only wait."""
    old = explanation.start
    if old.pose != "n" or explanation.slip or old.mistake is Mistake.NO_POSE:
        return explanation
    mountings = np.array(list(explanation.calibration().sensor_from_bone.values()))
    arms = np.array([site.endswith(ARM) for site in case.sites])
    wanted = np.array([bones_in("t")[site][2] for site in case.sites])
    for start in case.starts:
        if arms.any() and start.pose == "t" and not start.mistake and 0 < start.time - old.time < _SOON_AFTER:
            bones = start.stance[list(explanation.sources)] @ mountings
            upright = (bones[:, 2] * wanted).sum(axis=1) > np.cos(_LIKE_THE_POSE)
            level = np.abs(bones[arms, 2, 0]) < np.sin(_LIKE_THE_POSE)
            # Both arms' x axes point to the left, unless the arms are held forward.
            in_line = np.linalg.norm(bones[arms, :, 0].mean(axis=0)) > np.cos(1.3 * _LIKE_THE_POSE)
            if upright[~arms].all() and level.all() and (in_line or any(explanation.headings)):
                return explanation._replace(start=start)
    return explanation
