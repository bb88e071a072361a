"""A corrected or doubted calibration, put into words."""

from collections.abc import Collection

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.calibration.hypotheses import LEAST_ANGLE, Case, Explanation, Mistake
from sparse_pose_ros.sensing.calibration.plausibility import ARM
from sparse_pose_ros.sensing.calibration.search import Conclusion
from sparse_pose_ros.sensing.calibration.slips import Jump

WAYS_ON = (
    "Ways on: record again, starting with two still seconds in a T- or N-pose; name the time of such a pose with "
    "--calibration-time; use a calibration saved from another take, with --calibration; or, if the orientations "
    "are the bones' already, pass --calibration-pose none."
)
NO_ROUGH_POSE = (
    "Nor is there a calm moment of standing, or a walk with sensors on the legs, that could stand in for it. "
)
POOR_FIT = (
    "The calibration is in doubt: the take has no still pose, and the movement fits its best moment poorly. "
    "Name a time at which the wearer stands with --calibration-time, or use another take's --calibration."
)
HEADINGS_UNKNOWN = (
    "Without magnetometers each sensor has its own heading, which is not known yet. Move arms and legs for some "
    "seconds, or calibrate with `two_poses`."
)
_MIRRORED = (
    "The poses may be the wearer's mirror image. Either all sides are swapped and the root sensor is reversed, or the "
    "acceleration has the wrong sign: then change `negate_acceleration`, and with an orientation also `world`, "
    "between enu and ned."
)
_MOST_SUSPECTS = 3
_REMEDIES = {
    Mistake.POSE: "name the pose that was held, or `auto`",
    Mistake.NO_POSE: "calibrate again in a T- or N-pose",
    Mistake.FACING: "check where the {root} sensor sits and which way it faces",
    Mistake.EXCHANGE: "check which sensor is where",
    Mistake.TWIST: "calibrate again with the palms down (T-pose) or inward (N-pose)",
    Mistake.HEADINGS: "calibrate with `two_poses`",
    Mistake.SLIP: "tighten the straps and calibrate again",
}


def rough(pose: str, sites: Collection[str], time: float, walking: Array, sigma: float) -> str:
    """Where a calibration without a still stretch came from. `walking` is as in `RoughPose`."""
    sources = [f"a moment near {pose_name(pose, sites)}, {time:.1f} s into the recording"] * bool(
        walking.mean() < 0.9
    )
    sources += ["the mean posture of the walk"] * bool(walking.any())
    return (
        f"Calibrated roughly, from {', and '.join(sources)}. For want of a still pose, the covariance is widened "
        f"by {np.degrees(sigma):.0f}°."
    )


def corrections(explanation: Explanation, case: Case) -> str:
    """What using this explanation puts right; empty if nothing."""
    clauses = _clauses(explanation, case)
    return f"Corrected, going by the movement: {'; '.join(clauses)}." if clauses else ""


def is_remark(explanation: Explanation, case: Case) -> bool:
    """Whether all that it corrects was expected, and so is no mistake of the user's."""
    expected = {Mistake.HEADINGS} if case.own_headings else set()
    if case.root == "sternum" and explanation.facing == 180:
        expected.add(Mistake.FACING)
    return explanation.mistakes <= expected


def pending(explanation: Explanation, case: Case) -> str:
    """The doubt that goes before a live correction."""
    clauses = _clauses(explanation, case) or [
        f"the pose to go by is the {explanation.start.pose.upper()}-pose"
    ]
    return f"The calibration is about to be corrected: it seems that {' and '.join(clauses)}."


def jump(found: Jump, when: str) -> str:
    """For a sensor that turned as no limb does."""
    return (
        f"{found.sensor} jumped by {found.degrees:.0f}° {when}: its strap may have slipped, or its own filter "
        "reset. Tighten the strap and calibrate again."
    )


def returned(sensors: list[str]) -> str:
    """For sensors that have come back or come late."""
    return (
        f"The heading of {' and '.join(sensors)} is not confirmed yet: a sensor that returns or joins late may "
        "have restarted with another. Move as you did before, or stand with hanging arms. If this stays, "
        "reset the heading or calibrate again."
    )


def saved(doubt: str) -> str:
    """For a doubt that was saved with a calibration."""
    return f"This calibration was in doubt when it was saved, so calibrate again. The doubt was: {doubt}"


def slip(site: str, when: str) -> str:
    """For a sensor that has come to disagree with the others."""
    return (
        f"{site} stopped fitting its bone {when}: its strap may have slipped, or its heading drifted. "
        "Tighten the strap and calibrate again."
    )


def doubt(conclusion: Conclusion, case: Case) -> str:
    """Every cause that the movement leaves likely, and what to do; empty if there is no doubt."""
    suspects, chosen = conclusion.suspects[:_MOST_SUSPECTS], conclusion.chosen
    if chosen.is_mirror_image:
        return _MIRRORED
    if not suspects:
        return HEADINGS_UNKNOWN if case.own_headings and conclusion.score is None else ""
    causes = []
    for suspect in suspects:
        clauses = _clauses(suspect, case)
        if suspect.start.pose != chosen.start.pose and not suspect.start.mistake and not case.given:
            clauses.insert(0, f"the pose was the {suspect.start.pose.upper()}-pose")
        causes.append(" and ".join(clauses) or "the calibration needed no correction")
    mistakes = [mistake for mistake in Mistake if any(mistake in suspect.mistakes for suspect in suspects)]
    remedies = [_REMEDIES[mistake].format(root=case.root) for mistake in mistakes or [Mistake.POSE]]
    opening = "The calibration is in doubt"
    if case.given:
        opening = "The movement does not fit the given calibration, which is used as it is"
    return (
        f"{opening}. Perhaps {'; or '.join(dict.fromkeys(causes))}. "
        f"More movement of the whole body may settle it; otherwise {', or '.join(remedies)}."
    )


def _clauses(explanation: Explanation, case: Case) -> list[str]:
    start, clauses = explanation.start, []
    if start.mistake is Mistake.NO_POSE:
        return [
            "the wearer held neither a T- nor an N-pose when calibrating, or the sensors have moved since"
        ]
    if start.mistake is Mistake.POSE:
        clauses.append(f"the pose held was '{start.pose}', not the named one")
    if explanation.facing:
        clauses.append(_facing(explanation.facing, case.root))
    clauses += _exchanges(explanation.exchanged)
    if sides := explanation.twisted_sides():
        arms = "both forearms were" if len(sides) > 1 else f"the {sides[0]} forearm was"
        twist = next(degrees for degrees in explanation.twists if degrees)
        palms = {-90: "forward", 90: "backward"}.get(twist, "up" if start.pose == "t" else "outward")
        clauses.append(f"{arms} twisted in the pose, with palms {palms}")
    if any(explanation.headings):
        turned = zip(explanation.sites, explanation.headings, strict=True)
        named = ", ".join(f"{site} {-by:+d}°" for site, by in turned if abs(by) >= LEAST_ANGLE / 2)
        clauses.append(f"the sensors do not share a heading ({named or 'all near'} from the {case.root}'s)")
    if slip := explanation.slip:
        clauses.append(
            f"{slip.site} has slipped, its heading has drifted, or it was not where the pose puts it"
        )
    return clauses


def _facing(degrees: int, root: str) -> str:
    if root == "sternum":
        way = (
            "backward"
            if abs(degrees) > 150
            else f"{abs(degrees)}° to the {'left' if degrees > 0 else 'right'}"
        )
        return f"the sternum sensor's +z points {way}, not forward"
    side = f"toward the wearer's {'right' if degrees > 0 else 'left'} hip"
    place = "on the belly, or facing inward" if abs(degrees) > 150 else side
    return f"the pelvis sensor sits {abs(degrees)}° round from the back, {place}"


def _exchanges(exchanged: dict[str, str]) -> list[str]:
    clauses: dict[frozenset[str], str] = {}
    for site, sensor in exchanged.items():
        mutual = exchanged.get(sensor) == site
        clause = f"{site} and {sensor} are swapped" if mutual else f"{sensor}'s sensor is worn as {site}"
        clauses.setdefault(frozenset((site, sensor)), clause)
    return list(clauses.values())


def pose_name(pose: str, sites: Collection[str]) -> str:
    """Without a sensor on the arms, a T-pose cannot be told from an N-pose."""
    return f"the {pose.upper()}-pose" if any(site.endswith(ARM) for site in sites) else "standing upright"
