"""A walk around an oval, from the origin back to it: its footsteps, and how the body swings with them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sources.simulation.routine_legs import HIPS, Step, ease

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
