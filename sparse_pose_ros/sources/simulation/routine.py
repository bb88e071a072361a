"""The demo's scripted routine: calibration pose, reach, wave, squat, and a walk back to the start.

The body is described by channels, in degrees but for `forward` and `left`, which shift the pelvis in metres.
Pelvis, trunk and head each `turn` to the left, `lean` forward and `roll` to the right. A hanging arm can
`raise` forward, `spread` sideways and `twist` outward, bend its `elbow` and turn its `palm` inward. A hand can
`flex` toward its palm and `tilt` toward its thumb.
"""

from collections import defaultdict
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sparse_pose_ros.body.joint_angles import LINK_FROM_BONE
from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, about_axis, inverse, matrix_from_rotvec, rotvec_from_matrix
from sparse_pose_ros.body.skeleton import JOINTS, PARENTS, rest_joints
from sparse_pose_ros.sources.simulation.routine_legs import (
    HIPS,
    Step,
    ease,
    feet,
    leg_rotations,
    pelvis_height,
)

_STEP_LENGTHS = (0.42, 0.56, *[0.58] * 9, 0.54, 0.42, 0.0)
_STEP_TIME = 0.58
_SWING_TIME = 0.5
_HALF_WIDTH = 0.07
_TOE_OUT = np.radians(5)

_DISTANCES = np.cumsum(_STEP_LENGTHS)
_ALONG = np.linspace(0, _DISTANCES[-1], 2001)
_TURNED = 2 * np.pi * _ALONG / _DISTANCES[-1]
_HEADING = _TURNED - 0.4 * np.sin(2 * _TURNED)  # Both halves turn alike, so the path closes.
_MOVED = _ALONG[1] * np.array([np.cos(_HEADING), np.sin(_HEADING)]).cumsum(axis=1)
_PATH = (*(_MOVED - _MOVED[:, :1]), _HEADING)


def _beside_path(distance: Array, left: Array | float) -> tuple[Array, Array, Array]:
    """x and y of the points `left` metres beside the path, and the path's heading there."""
    x, y, heading = (np.interp(distance, _ALONG, values) for values in _PATH)
    return x - left * np.sin(heading), y + left * np.cos(heading), heading


def _landings(start: float) -> Array:
    return start + _SWING_TIME + _STEP_TIME * np.arange(len(_STEP_LENGTHS))


def footsteps(start: float) -> list[Step]:
    """The steps of a walk whose left foot lifts at `start`. The last two put the feet under the hips."""
    steps = []
    for index, (distance, land) in enumerate(zip(_DISTANCES, _landings(start), strict=True)):
        foot = index % 2
        side = 1 - 2 * foot
        home = index >= len(_DISTANCES) - 2
        x, y, heading = _beside_path(distance, HIPS[foot, 1] if home else side * _HALF_WIDTH)
        place = (float(x), float(y), float(heading) + (0 if home else side * _TOE_OUT))
        steps.append(Step(foot, land - _SWING_TIME, land, place))
    return steps


def walking(time: Array, start: float) -> dict[str, Array]:
    """What the walk adds to the routine's channels at the evenly spaced `time` (T,)."""
    landings = _landings(start)
    between_feet = (_DISTANCES + np.append(0, _DISTANCES[:-1])) / 2
    distance = np.interp(time, np.append(start + 0.05, landings), np.append(0, between_feet))
    distance = gaussian_filter1d(distance, 0.15 / (time[1] - time[0]))

    phase = np.pi * (time - landings[0]) / _STEP_TIME  # Zero when the left heel strikes.
    stepping = ease(time, start - 0.6, start) - ease(time, landings[-1] - 0.2, landings[-1] + 0.5)
    striding = ease(time, start - 0.2, start + 1.0) - ease(time, landings[-1] - 1.2, landings[-1] + 0.2)
    left_ahead = striding * np.cos(phase + 0.2)
    on_left = stepping * np.sin(phase)
    left_loaded = striding * np.sin(phase + 0.7)
    x, y, heading = _beside_path(distance + 0.025 * striding, 0.022 * on_left)
    turning = np.gradient(heading, time)
    channels = {
        "forward": x,
        "left": y,
        "knees": striding * (5 + 7 * np.sin(2 * phase)),
        "pelvis_turn": np.degrees(heading) - 4 * left_ahead,
        "pelvis_roll": 3 * left_loaded,
        "pelvis_lean": 2 * striding,
        "trunk_turn": 7 * left_ahead + 3 * turning,
        "trunk_roll": -4 * left_loaded - 1.5 * turning,
        "head_turn": -3 * left_ahead + 9 * turning,
        "head_lean": 4 * striding,
    }
    for side, sign in (("left", -1), ("right", 1)):
        channels[f"{side}_raise"] = sign * 14 * left_ahead - 3 * striding
        channels[f"{side}_elbow"] = striding * (10 + sign * 11 * np.cos(phase - 0.3))
    return channels


_RATE = 60.0
_DURATION = 29.0
_WAVE = (10.5, 12.9)
_WALK = 18.6
_RETURN = (27.2, 28.7)


def _arm(sides: str, *angles: float) -> dict[str, float]:
    names = ("raise", "spread", "twist", "elbow", "palm")
    return {f"{side}_{n}": angle for side in sides.split() for n, angle in zip(names, angles, strict=True)}


def _hand(sides: str, flex: float, tilt: float) -> dict[str, float]:
    return {
        f"{side}_{name}": angle for side in sides.split() for name, angle in (("flex", flex), ("tilt", tilt))
    }


def _part(name: str, turn: float = 0, lean: float = 0, roll: float = 0) -> dict[str, float]:
    return {f"{name}_turn": turn, f"{name}_lean": lean, f"{name}_roll": roll}


def _stance(forward: float, left: float, knees: float) -> dict[str, float]:
    return {"forward": forward, "left": left, "knees": knees}


_BOTH = "left right"
_HANGING = (-2, 9, -12, 18, 10)
_UPRIGHT = _part("pelvis") | _part("trunk")
_STILL = {
    name: _arm(_BOTH, 0, spread, 0, 0, 0) | _UPRIGHT | _part("head") | _stance(0, 0, 0)
    for name, spread in (("t", 90), ("n", 0))
}

# Start and end in seconds, and where the channels go. Moves overlap and add, as people's do.
_MOVES = (
    # Lower the arms and step into an easy stance.
    (3.2, 4.5, _arm("right", *_HANGING)),
    (3.25, 4.6, _arm("left", *_HANGING)),
    (3.2, 4.2, _stance(0.01, -0.05, 8) | _part("head", 0, 4)),
    (4.1, 4.9, _stance(0.02, 0.04, 8)),
    # Reach forward and across with the right hand, the eyes leading.
    (4.6, 5.4, _part("head", 4, 6)),
    (4.9, 5.7, _arm("right", 25, 12, -15, 75, 25)),
    (5.2, 6.3, _arm("right", 85, 14, -20, 14, 35) | _arm("left", -6, 12, -12, 24, 10)),
    (5.0, 6.3, _stance(0.03, 0.08, 10) | _part("pelvis", 7, 7, 2) | _part("trunk", 16, 10, -2)),
    (5.4, 6.3, _part("head", -8, -6)),
    (6.5, 7.3, _arm("right", 15, 12, -20, 70, 20)),
    (6.5, 7.5, _stance(0.02, 0.03, 8) | _UPRIGHT),
    (6.9, 7.9, _arm("right", *_HANGING)),
    # Reach up to a shelf with the left.
    (6.8, 7.8, _part("head", 14, -20)),
    (7.0, 7.9, _arm("left", 40, 16, -5, 90, 20)),
    (7.4, 8.5, _arm("left", 122, 36, -20, 18, 25)),
    (7.3, 8.5, _stance(0.04, 0.07, 6) | _part("pelvis", -3, 0, 2) | _part("trunk", -8, -5, 5)),
    (8.7, 9.5, _arm("left", 35, 16, -10, 80, 15)),
    (8.7, 9.9, _stance(0.02, -0.01, 8) | _part("pelvis", 0, 0, -3) | _part("trunk", -4, 0, 1)),
    (8.7, 9.7, _part("head", -10, 0, 4)),
    (9.1, 10.1, _arm("left", *_HANGING)),
    # Wave with the right.
    (9.6, 10.5, _arm("right", 22, 28, 20, 100, 20)),
    (9.9, 10.8, _arm("right", 36, 62, 52, 95, 15)),
    (12.6, 13.4, _arm("right", 14, 22, 10, 75, 15)),
    (12.6, 13.7, _stance(0.02, 0.04, 8) | _UPRIGHT | _part("head", 0, 3)),
    (12.9, 13.9, _arm("right", *_HANGING)),
    # Squat, with the arms forward for balance.
    (13.8, 15.4, _stance(-0.19, 0.04, 104) | _part("pelvis", 0, 24) | _part("trunk", 0, 18)),
    (13.9, 15.3, _arm(_BOTH, 108, 16, -20, 28, 30) | _part("head", 0, -24)),
    (15.7, 17.2, _stance(0.02, 0.04, 8) | _UPRIGHT | _part("head", 0, 3)),
    (15.9, 17.5, _arm(_BOTH, *_HANGING)),
    # Look about, take the weight off the left foot, and walk.
    (17.0, 17.8, _part("head", 22, 2)),
    (17.9, 18.8, _part("head", 0, 2) | _stance(0, 0, 8)),
)
_HANDS_STRAIGHT = _hand(_BOTH, 0, 0)
_HANDS_RELAXED = _hand(_BOTH, 8, -5)
_HAND_MOVES = (
    (3.3, 4.6, _HANDS_RELAXED),
    # Open the right hand toward the thing reached for, and lift it.
    (5.2, 6.2, _hand("right", -35, -12)),
    (6.3, 7.1, _hand("right", 25, 8)),
    # Hook the left hand over the shelf.
    (7.3, 8.1, _hand("left", -25, 5)),
    (8.1, 8.8, _hand("left", 45, -10)),
    (9.0, 9.9, _HANDS_RELAXED),
    (10.0, 10.7, _hand("right", -20, 0)),
    (12.7, 13.7, _HANDS_RELAXED),
    # Palms ahead in the squat.
    (14.2, 15.3, _hand(_BOTH, -40, 0)),
    (15.9, 17.3, _HANDS_RELAXED),
    (*_RETURN, _HANDS_STRAIGHT),
)
_SIDE_STEP = Step(0, 4.05, 4.55, (0.01, 0.17, np.radians(10)))


def _channels(time: Array, still: dict[str, float]) -> dict[str, Array]:
    """Each channel's values (T,): the moves, the wave, the walk, and the sway of a living body."""
    channels: dict[str, Array] = defaultdict(lambda: np.zeros(len(time)))
    last: dict[str, float] = defaultdict(float)
    for start, end, targets in ((-2.0, -1.0, still), *_MOVES, (*_RETURN, still), *_HAND_MOVES):
        progress = ease(time, start, end)
        for name, target in targets.items():
            channels[name] += (target - last[name]) * progress
            last[name] = target

    waving = ease(time, _WAVE[0], _WAVE[0] + 0.4) - ease(time, _WAVE[1] - 0.5, _WAVE[1])
    beat = 2 * np.pi * 1.7 * (time - _WAVE[0])
    channels["right_elbow"] += 20 * waving * np.sin(beat)
    channels["right_twist"] -= 8 * waving * np.sin(beat)
    channels["right_spread"] += 3 * waving * np.sin(beat + 0.8)
    channels["right_tilt"] += 18 * waving * np.sin(beat - 0.9)

    for name, values in walking(time, _WALK).items():
        channels[name] += values

    relaxed = ease(time, *_MOVES[0][:2]) - ease(time, *_RETURN)
    for name, size, period in (
        ("trunk_lean", 0.7, 3.7), ("head_turn", 1.5, 2.9), ("left", 0.004, 4.3),
        ("left_elbow", 2.0, 3.1), ("right_elbow", 2.0, 4.1),
    ):  # fmt: skip
        channels[name] += size * relaxed * np.sin(2 * np.pi * time / period)
    return channels


def _turn(angles: dict[str, Array], part: str, share: float = 1.0) -> Array:
    turn, lean, roll = (share * angles[f"{part}_{name}"] for name in ("turn", "lean", "roll"))
    return about_axis(2, turn) @ about_axis(1, lean) @ about_axis(0, roll)


def _upper_body(angles: dict[str, Array], wrists: bool) -> dict[str, Array]:
    """parent_link_from_link (T, 3, 3) by joint, from the channels in radians."""
    links = {"pelvis": _turn(angles, "pelvis")}
    links |= dict.fromkeys(("spine1", "spine2", "spine3"), _turn(angles, "trunk", 1 / 3))
    links |= dict.fromkeys(("neck", "head"), _turn(angles, "head", 1 / 2))
    for side, sign in (("left", 1), ("right", -1)):
        forward, spread = angles[f"{side}_raise"], angles[f"{side}_spread"]
        swing = matrix_from_rotvec(np.stack([sign * spread, -forward, 0 * spread], axis=1))
        # The shoulder girdle rises with an arm that goes above the horizontal.
        collar = about_axis(0, sign * 0.3 * ease(np.hypot(forward, spread), np.pi / 2, 2.6))
        links[f"{side}_collar"] = collar
        links[f"{side}_shoulder"] = inverse(collar) @ swing @ about_axis(2, sign * angles[f"{side}_twist"])
        bend = about_axis(1, -angles[f"{side}_elbow"])
        links[f"{side}_elbow"] = bend @ about_axis(2, -sign * angles[f"{side}_palm"])
        if wrists:
            flex = about_axis(0, -sign * angles[f"{side}_flex"])
            links[f"{side}_wrist"] = flex @ about_axis(1, -angles[f"{side}_tilt"])
    return links


def demo_routine(pose: Literal["t", "n"] = "t", *, wrists: bool = False) -> Motion:
    """The routine for a body of DEFAULT_HEIGHT, whose last frame equals its first.

    It opens with three seconds of the calibration `pose` above the origin, facing x, and does not rest again.
    The hands stay in line with the forearms, unless the `wrists` are to move too.
    """
    time = np.arange(round(_DURATION * _RATE) + 1) / _RATE
    channels = _channels(time, _STILL[pose])
    angles = {name: np.radians(values) for name, values in channels.items()}
    links = _upper_body(angles, wrists)

    ankles, heading, pitch = feet(time, [_SIDE_STEP, *footsteps(_WALK)])
    trans = np.stack([channels["forward"], channels["left"], 0 * time], axis=1)
    hips = HIPS @ inverse(links["pelvis"])
    trans[:, 2] = pelvis_height(trans[:, None] + hips, ankles, angles["knees"], _RATE)
    knee_heading = (heading + angles["pelvis_turn"][:, None]) / 2
    thighs, shanks = leg_rotations(trans[:, None] + hips, ankles, knee_heading)
    soles = about_axis(2, heading) @ about_axis(1, pitch)
    for foot, side in enumerate(("left", "right")):
        links[f"{side}_hip"] = inverse(links["pelvis"]) @ thighs[:, foot]
        links[f"{side}_knee"] = inverse(thighs[:, foot]) @ shanks[:, foot]
        links[f"{side}_ankle"] = inverse(shanks[:, foot]) @ soles[:, foot]

    poses = np.zeros((len(time), len(JOINTS), 3))
    for name, link in links.items():
        joint = JOINTS.index(name)
        parent_from_link = inverse(LINK_FROM_BONE[PARENTS[joint]]) if joint else np.eye(3)
        poses[:, joint] = rotvec_from_matrix(parent_from_link @ link @ LINK_FROM_BONE[joint])
    return Motion(poses, trans, _RATE, rest_joints())
