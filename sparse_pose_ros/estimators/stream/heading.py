"""Slow correction of each sensor's heading against the root sensor's.

A sensor's acceleration, less what the estimated pose says it does relative to the pelvis, is the pelvis's own. So
every sensor gives the pelvis's acceleration, and one whose heading is off gives it turned about the vertical. That
holds in any posture, whereas a network that is asked for the heading mistakes an unusual posture for drift.

That shows little while the wearer works on the spot. Then, if a limb has neighbouring sensors, they are held to each
other instead, by the acceleration of the joints that they share, and the limb drifts by their mean.

One Kalman filter follows each sensor's offset and its rate, trusting each moment by how large the shared acceleration
is and how well the two sensors agree on it. Horizontal vectors are complex numbers here.
"""

from collections import deque
from collections.abc import Sequence
from itertools import compress

import numpy as np

from sparse_pose_ros.body.rotations import Array, about_axis, rotate
from sparse_pose_ros.body.skeleton import PARENTS, bone_offsets, rest_joints
from sparse_pose_ros.estimators.stream.features import RATE
from sparse_pose_ros.sensing.sites import SITES
from sparse_pose_ros.sensing.synthesis import usual_offsets

_UPPER_BONES = ("upper_arm", "forearm", "thigh", "shank")
_DOWNWARD = {
    "left_upper_arm": (1, 0, 0),
    "right_upper_arm": (-1, 0, 0),
    "left_thigh": (0, -1, 0),
    "right_thigh": (0, -1, 0),
}
_HANGING = np.cos(np.radians(25))
_AS_COMPLEX = np.array([1, 1j, 0])


class Neighbours:
    """Two neighbouring bones of a limb share a joint, whose acceleration both their sensors give.

    Each gives it as a + d²/dt² (R · r), where r is the way from the sensor to the joint. If their headings differ,
    the two results are turned against each other.
    """

    def __init__(self, names: Sequence[str]) -> None:
        joints = [SITES[name].joint for name in names]
        upper = {SITES[name].joint: index for index, name in enumerate(names) if name.endswith(_UPPER_BONES)}
        self.above = np.array([upper.get(PARENTS[joint], -1) for joint in joints])
        """(S,) for each sensor, that on the next bone up its limb, or -1."""
        self._downward = np.array([_DOWNWARD.get(name, (0, 0, 0)) for name in names])
        offsets = usual_offsets(names)
        self._levers = np.array([-offsets, bone_offsets(rest_joints())[joints] - offsets[self.above]])
        self._sensors = np.array([range(len(names)), self.above])
        self._last = np.zeros((2, len(names)), dtype=complex)

    def shared_acceleration(self, world_from_bone: Array, acceleration: Array) -> Array:
        """(2, S) m/s² of each sensor's joint, by that sensor and by the one above, from the next T frames.

        It is the change in the weighted mean since the frames before, which leaves out noise and a steady bias.
        """
        levers = rotate(world_from_bone[:, self._sensors], self._levers)
        at_joint = acceleration[1:-1, self._sensors] + np.diff(levers, 2, axis=0) * RATE**2
        mean = np.average(at_joint @ _AS_COMPLEX, axis=0, weights=np.hanning(len(levers))[1:-1])
        change, self._last = mean - self._last, mean
        return change

    def hang(self, world_from_bone: Array) -> Array:
        """(S,) whether each sensor is on an upper arm or a thigh that points down."""
        return (world_from_bone[:, 2] * self._downward).sum(axis=1) < -_HANGING


_EVERY = 15  # Frames between updates of the filter.
_STEP = _EVERY / RATE
_FAST, _SLOW, _DISAGREEMENT = 1 - np.exp(-_STEP / np.array([0.3, 1.0, 2.4]))  # Of time constants in seconds.
_NOISE = 0.02**2  # (m/s²)²
# An accelerometer's bias turns with the body, and in a curve passes for a heading error, the same one each time.
_TURNING_BIAS = 2.0**2  # (m/s²)²
_INFLATION = 3.0  # Successive measurements are not independent.
_PRIOR = np.radians([0.5, 6.0 / 60, 8.0]) ** 2
"""Of the offset, its rate, and the steady amount by which a neighbour misreads it, as a crooked mounting does."""
_WANDER = np.radians([0.03, 0.05 / 60, 0.2]) ** 2 * _STEP
_TRAVELLING, _ON_THE_SPOT_S = 0.08, 10.0
"""A wearer is on the spot when the pelvis's filtered acceleration has stayed under this many m/s² for so long.
Swaying would only mislead: its errors are the same with every repetition."""
_USUAL_RATE = np.radians(2.0) / 60
_SHARED_NOISE, _LEAST_SHARED = 0.1**2, 0.3  # (m/s²)² and m/s², of the acceleration that neighbours share.
_FACING_WEIGHT = 0.15  # The acceleration, in m/s², that would tell as much as the way a limb faces.
_SEEN_DRIFT = np.radians(5.0)
"""Once two neighbours' headings have parted by this much, the sensors are known to drift."""
_NAMED_OFFSET, _NAMED_SIGMA = np.radians([8.0, 4.0])
"""Then a sensor is named if it has been corrected by the first, and may still be off by the second."""


class HeadingCorrector:
    """Keeps `correction` (S, 3, 3) up to date: the turn about the vertical to apply to each sensor's readings."""

    def __init__(self, names: Sequence[str], gain: float) -> None:
        """`gain` is that per frame of the running means which `update` will be given."""
        self._names, self._gain, self._neighbours = names, gain, Neighbours(names)
        count = len(names)
        self.correction = np.tile(np.eye(3, dtype=np.float32), (count, 1, 1))
        self.warning = ""
        """Names the sensors whose drift cannot be mended."""
        self._frames: list[tuple[Array, Array]] = []
        self._readings: deque[tuple[Array, Array]] = deque(maxlen=_EVERY + 2)
        self._last_places: Array | None = None
        self._mean_relative = np.zeros(count, dtype=complex)
        self._fast, self._slow = np.zeros((2, 3, count), dtype=complex)
        self._disagreement = np.zeros(count)
        self._still_s, self._drifts = 0.0, False
        self._set_aside = np.zeros(count), np.zeros(count)

        self._state = np.zeros(3 * count)  # The offsets, then the rates, then the misreadings.
        self._covariance = np.diag(_PRIOR.repeat(count))
        self._transition = np.kron([[1, _STEP, 0], [0, 1, 0], [0, 0, 1]], np.eye(count))
        self._by_root, misreadings = np.eye(count, 3 * count), np.eye(count, 3 * count, 2 * count)
        above = self._neighbours.above
        self._by_neighbour = self._by_root - self._by_root[above] * (above[:, None] >= 0) + misreadings

    def update(
        self,
        means: Array,
        places: Array,
        usable: Array,
        root: int,
        readings: tuple[Array, Array] | None = None,
    ) -> None:
        """Take a frame of a moving body, in the world's axes and with the correction so far applied.

        `means` (S, 2, 3) are running means of an acceleration and of where the bone points. `places` (S, 3) are the
        points whose acceleration that is, relative to the pelvis. Only `usable` (S,) sensors are learned from.
        `readings` are the orientations and accelerations themselves, which neighbours need.
        """
        self._frames.append((means, places))
        if readings:
            self._readings.append(readings)
        if len(self._frames) < _EVERY:
            return
        measured, of_pelvis, turning = self._band_passed(self._signals())
        self._frames.clear()
        above = self._neighbours.above
        paired = usable & usable[above] & (above >= 0)
        if not (readings and paired.any() and self._is_on_the_spot(abs(of_pelvis[root]))):
            # A sensor that moves against the pelvis, as the head does in a squat, would be turned the wrong way.
            moves_along = (of_pelvis[root].conjugate() * measured).real > 0.5 * abs(of_pelvis[root]) ** 2
            noise = _NOISE + _TURNING_BIAS * abs(turning[root]) ** 2
            self._filter(
                self._by_root, of_pelvis, of_pelvis[root], noise, usable & usable[root] & moves_along
            )
        else:
            self._update_on_the_spot(usable, paired, root)

        offsets, sigmas = self._state[: len(usable)], np.sqrt(self._covariance.diagonal()[: len(usable)])
        self.correction = about_axis(2, offsets.astype(np.float32))
        named = usable & (abs(offsets) > _NAMED_OFFSET) & (sigmas > _NAMED_SIGMA) & self._drifts
        drifting = ", ".join(compress(self._names, named))
        self.warning = drifting and (
            f"the heading of {drifting} drifts, and only part of that can be mended on the spot: "
            "walk about, or reset the heading"
        )

    def _update_on_the_spot(self, usable: Array, paired: Array, root: int) -> None:
        world_from_bone, acceleration = map(np.array, zip(*self._readings, strict=True))
        above, offsets = self._neighbours.above, self._state[: len(usable)]
        own, expected = self._neighbours.shared_acceleration(world_from_bone, acceleration)
        trusted = paired & ((expected.conjugate() * own).real > _LEAST_SHARED**2)
        self._drifts |= bool((paired & (abs(offsets - offsets[above]) > _SEEN_DRIFT)).any())
        if self._drifts:
            # A hanging upper arm or thigh faces about the way that the trunk does. People can hold it otherwise for
            # minutes, so this is asked only of sensors that have been seen to drift.
            facing = _AS_COMPLEX @ world_from_bone[-1, :, :, 2].T * _FACING_WEIGHT
            hanging = usable & self._neighbours.hang(world_from_bone[-1])
            own[hanging], expected[hanging], trusted[hanging] = facing[hanging], facing[root], True
        self._filter(self._by_neighbour, own, expected, _SHARED_NOISE, trusted)

    def _is_on_the_spot(self, acceleration: float) -> bool:
        """On the spot nothing checks the rates against the root. So those that may be chance are dropped, and are
        taken to be small until the wearer moves about again."""
        was_on_the_spot = self._still_s > _ON_THE_SPOT_S
        self._still_s = 0.0 if acceleration > _TRAVELLING else self._still_s + _STEP
        is_on_the_spot, rates = self._still_s > _ON_THE_SPOT_S, np.arange(len(self._names)) + len(self._names)
        if is_on_the_spot and not was_on_the_spot:
            variance, scale = self._covariance[rates, rates], np.ones(len(self._state))
            shown = self._state[rates] ** 2 > 2**2 * variance
            scale[rates] = np.where(shown, 1, np.minimum(_USUAL_RATE / np.sqrt(variance), 1))
            self._set_aside = self._state[rates] * ~shown, variance * (1 - scale[rates] ** 2)
            self._state[rates] *= shown
            self._covariance *= np.outer(scale, scale)
        elif was_on_the_spot and not is_on_the_spot:
            self._state[rates] += self._set_aside[0]
            self._covariance[rates, rates] += self._set_aside[1]
        return is_on_the_spot

    def _signals(self) -> Array:
        """(3, S) means over the last frames: each sensor's acceleration, the pelvis's acceleration according to that
        sensor, and where its bone points."""
        means, places = (np.array(each) @ _AS_COMPLEX for each in zip(*self._frames, strict=True))
        acceleration, pointing = means[..., 0], means[..., 1]
        places = np.concatenate([places[[0, 0]] if self._last_places is None else self._last_places, places])
        self._last_places = places[-2:]
        relative = []
        for change in np.diff(places, 2, axis=0) * RATE**2:
            self._mean_relative = self._mean_relative + self._gain * (change - self._mean_relative)
            relative.append(self._mean_relative)
        return np.mean([acceleration, acceleration - relative, pointing], axis=1)

    def _band_passed(self, signals: Array) -> Array:
        """Without noise above, and the accelerometer's bias below."""
        self._fast += _FAST * (signals - self._fast)
        self._slow += _SLOW * (self._fast - self._slow)
        return self._fast - self._slow

    def _filter(
        self, jacobian: Array, own: Array, expected: Array, noise: Array | float, trusted: Array
    ) -> None:
        """One Kalman step. The angle from the `expected` acceleration to each sensor's `own` (S,) measures what is
        left of its heading error: as evidence / information, with a variance of 1 / information."""
        disagreement = np.abs(own - expected) ** 2
        self._disagreement += _DISAGREEMENT * (disagreement - self._disagreement)
        weight = trusted / (_INFLATION * (np.maximum(self._disagreement, disagreement) + noise))
        information, evidence = weight * abs(expected) ** 2, weight * (expected.conjugate() * own).imag

        count, state = len(own), self._transition @ self._state
        covariance = self._transition @ self._covariance @ self._transition.T + np.diag(_WANDER.repeat(count))
        measured = jacobian.T @ (information[:, None] * jacobian)
        self._covariance = np.linalg.solve(np.eye(len(state)) + covariance @ measured, covariance)
        # The offsets are applied to the readings already, and the misreadings are not.
        unexplained = evidence + information * (jacobian[:, -count:] @ state[-count:])
        self._state = state - self._covariance @ jacobian.T @ unexplained
