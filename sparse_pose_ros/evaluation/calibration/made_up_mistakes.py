"""The mistakes that users make, each applied to a sound recording, simulated or real."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
    quaternion_from_matrix,
    rotate,
    rotvec_from_matrix,
)
from sparse_pose_ros.sensing.calibration.solve import Calibration, bones_in
from sparse_pose_ros.sensing.samples import GRAVITY, Recording, Track

_HOLD, _BLEND = 2.5, 1.5  # Seconds for which an earlier posture is held, and in which it is left.
_ARMS, _LEGS = ("left_forearm", "right_forearm"), ("left_shank", "right_shank")
# Degrees by which bones are pitched forward from the N-pose.
_RELAXED = {"forearm": -18, "hand": -18, "head": 5, "shank": 3}
_SITTING = {"pelvis": -18, "thigh": -85, "shank": -12, "forearm": -75, "hand": -80, "upper_arm": -15}


@dataclass(frozen=True)
class Sound:
    """A recording that starts with a pose, and its right calibration."""

    recording: Recording
    calibration: Calibration
    pose_end: float
    """The time at which the wearer leaves the pose."""
    rng: np.random.Generator

    def changed(self, change: Callable[[Track], Track], sensors: Sequence[str] | None = None) -> Recording:
        """With `change(track)` in place of these sensors' tracks; by default, of all."""
        tracks = self.recording.tracks
        return Recording(tracks | {name: change(tracks[name]) for name in sensors or tracks})

    def any_sensor(self) -> str:
        """One at random."""
        return str(self.rng.choice(list(self.recording.tracks)))


def _rotations(track: Track) -> Array:
    assert track.orientation is not None
    return matrix_from_quaternion(track.orientation)


def _acceleration(track: Track) -> Array:
    assert track.acceleration is not None
    return track.acceleration


def _in_world(turn: Array, track: Track) -> Track:
    return replace(track, orientation=quaternion_from_matrix(turn @ _rotations(track)))


def turned_on_bone(sound: Sound, sensors: Sequence[str], turn: Callable[[Array], Array]) -> Recording:
    """`turn(time)` gives rotation vectors (N, 3) in the bone's axes. The sensor stays in its place."""
    tracks = dict(sound.recording.tracks)
    for name in sensors:
        track, mounting = tracks[name], sound.calibration.sensor_from_bone[name]
        rotvec = turn(track.time) @ mounting.T
        old_from_new, rate = matrix_from_rotvec(rotvec), track.angular_velocity
        tracks[name] = Track(
            track.time,
            quaternion_from_matrix(_rotations(track) @ old_from_new),
            rotate(inverse(old_from_new), _acceleration(track)),
            None
            if rate is None
            else rotate(inverse(old_from_new), rate) + np.gradient(rotvec, track.time, axis=0),
        )
    return Recording(tracks)


def _preceded(sound: Sound, stance: Mapping[str, Array], lead_in: float = 0.0) -> Recording:
    """After a still stance, which itself may follow the recording's last `lead_in` seconds."""
    tracks = {}
    for name, track in sound.recording.tracks.items():
        step = float(np.median(np.diff(track.time)))
        time = np.arange(-round((_HOLD + _BLEND) / step), 0) * step
        share = (1 - np.cos(np.pi * (1 + time / _BLEND).clip(0, 1))) / 2
        turn = rotvec_from_matrix(stance[name].T @ _rotations(track)[0])
        held = stance[name] @ matrix_from_rotvec(
            share[:, None] * turn + sound.rng.normal(0, 3e-4, (len(time), 3))
        )
        gravity = GRAVITY * held[:, 2] + sound.rng.normal(0, 0.03, (len(time), 3))
        before = track.part(slice(len(track.time) - round(lead_in / step), None))
        tracks[name] = Track(
            np.r_[track.time[0] + np.arange(-len(before.time) - len(time), 0) * step, track.time],
            quaternion_from_matrix(np.concatenate([_rotations(before), held, _rotations(track)])),
            np.concatenate([_acceleration(before), gravity, _acceleration(track)]),
        )
    return Recording(tracks)


def _posture_first(pitches: Mapping[str, float], sound: Sound, otherwise: float = 0.0) -> Recording:
    stance = {}
    for name, mounting in sound.calibration.sensor_from_bone.items():
        pitch = next((degrees for part, degrees in pitches.items() if name.endswith(part)), otherwise)
        bone = about_axis(1, np.radians(pitch)) @ bones_in("n")[name]
        stance[name] = about_axis(2, -sound.calibration.heading[name]) @ bone @ mounting.T
    return _preceded(sound, stance)


def _table_first(sound: Sound) -> Recording:
    return _preceded(
        sound, {name: about_axis(2, sound.rng.uniform(-3, 3)) for name in sound.recording.tracks}
    )


def _pause_first(sound: Sound) -> Recording:
    return _preceded(
        sound, {name: _rotations(track)[-1] for name, track in sound.recording.tracks.items()}, 3.0
    )


def _round_the_belt(least: float, most: float, sound: Sound) -> Recording:
    angle = np.radians(sound.rng.uniform(least, most)) * sound.rng.choice([-1, 1])
    return turned_on_bone(sound, ["pelvis"], lambda time: np.tile([0, angle, 0], (len(time), 1)))


def _swapped(pairs: Sequence[Sequence[str]], sound: Sound) -> Recording:
    tracks = dict(sound.recording.tracks)
    for one, other in pairs or [sound.rng.permutation(list(tracks))[:2].tolist()]:
        tracks[one], tracks[other] = tracks[other], tracks[one]
    return Recording(tracks)


def _palms_forward(sound: Sound) -> Recording:
    twisted = [name for name in sound.recording.tracks if name.endswith(("forearm", "hand"))]
    return turned_on_bone(
        sound, twisted, lambda time: np.outer((sound.pose_end + 1 - time).clip(0, 1), [-np.pi / 2, 0, 0])
    )


def _own_headings(sound: Sound) -> Recording:
    return sound.changed(lambda track: _in_world(about_axis(2, sound.rng.uniform(-np.pi, np.pi)), track))


def _one_heading(sound: Sound) -> Recording:
    turn = about_axis(2, np.radians(sound.rng.uniform(45, 315)))
    return sound.changed(partial(_in_world, turn), [sound.any_sensor()])


def _slip(seconds: float, sound: Sound) -> Recording:
    name, axis = sound.any_sensor(), sound.rng.normal(size=3)
    when = (sound.pose_end + sound.recording.tracks[name].time[-1]) / 2
    turn = np.radians(20) * axis / np.linalg.norm(axis)
    return turned_on_bone(sound, [name], lambda time: np.outer(((time - when) / seconds).clip(0, 1), turn))


def _read_as(change: Callable[[Array], Array], sound: Sound) -> Recording:
    return sound.changed(lambda track: replace(track, acceleration=change(_acceleration(track))))


def _stuck(sound: Sound) -> Recording:
    def stick(track: Track) -> Track:
        first = quaternion_from_matrix(_rotations(track)[:1])
        return Track(track.time, first.repeat(len(track.time), axis=0), track.acceleration)

    return sound.changed(stick, _ARMS)


def _clock(sound: Sound) -> Recording:
    name = str(sound.rng.choice(list(sound.recording.tracks)[1:]))
    return sound.changed(lambda track: replace(track, time=track.time + 12), [name])


class MadeUpMistake(NamedTuple):
    """How it is made, and the words that name its cause."""

    make: Callable[[Sound], Recording]
    cause: str
    """A regular expression."""


_NO_POSE, _BELT, _SWAP = "neither a T- nor an N-pose", "pelvis sensor sits", "swapped|is worn as"
MISTAKES = {
    "standing relaxed first": MadeUpMistake(partial(_posture_first, _RELAXED), _NO_POSE),
    "sitting first": MadeUpMistake(partial(_posture_first, _SITTING), _NO_POSE),
    "lying first": MadeUpMistake(partial(_posture_first, {}, otherwise=-88), _NO_POSE),
    "on a table first": MadeUpMistake(_table_first, "table"),
    "a pause in mid-take first": MadeUpMistake(_pause_first, _NO_POSE),
    "pelvis sensor on the belly": MadeUpMistake(partial(_round_the_belt, 170, 180), _BELT),
    "pelvis sensor on a hip": MadeUpMistake(partial(_round_the_belt, 80, 100), _BELT),
    "pelvis sensor 40° to 180° round": MadeUpMistake(partial(_round_the_belt, 40, 180), _BELT),
    "forearms swapped": MadeUpMistake(partial(_swapped, [_ARMS]), _SWAP),
    "shanks swapped": MadeUpMistake(partial(_swapped, [_LEGS]), _SWAP),
    "forearms and shanks exchanged": MadeUpMistake(
        partial(_swapped, list(zip(_ARMS, _LEGS, strict=True))), _SWAP
    ),
    "any two exchanged": MadeUpMistake(partial(_swapped, []), _SWAP),
    "palms forward": MadeUpMistake(_palms_forward, "twisted"),
    "each its own heading": MadeUpMistake(_own_headings, "share a heading"),
    "one heading 45° to 180° off": MadeUpMistake(_one_heading, "heading"),
    "a strap slips by 20° at once": MadeUpMistake(partial(_slip, 0.01), "slipped"),
    "a strap slips by 20° over a second": MadeUpMistake(partial(_slip, 1.0), "slipped"),
    "accelerometers read -1 g": MadeUpMistake(partial(_read_as, lambda values: -values / GRAVITY), "negated"),
    "raw counts": MadeUpMistake(
        partial(_read_as, lambda values: (values * 16384 / GRAVITY).round()), "raw counts"
    ),
    "saturation at 2 g": MadeUpMistake(
        partial(_read_as, lambda values: values.clip(-2 * GRAVITY, 2 * GRAVITY)), "saturates"
    ),
    "a y-up world": MadeUpMistake(
        lambda sound: sound.changed(partial(_in_world, about_axis(0, -np.pi / 2))), "y up"
    ),
    "forearms' orientation stuck": MadeUpMistake(_stuck, "stuck"),
    "one clock 12 s off": MadeUpMistake(_clock, "clock"),
}
"""For the usual six sensors."""
