"""Measured positions of joints, from a camera or a headset, as evidence in an extended Kalman filter.

The state is what the estimator has got wrong, and how it stands to the room that the positions are measured in.
A joint is expected at

    z = place + Rz(heading) · p(u, size)

where p is its position about the pelvis as of `delay` before the stamp, on a body that stands on the room's floor.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.belief.prior import SOURCES, Prior, position_jacobian
from sparse_pose_ros.body.rotations import Array, about_axis, inverse
from sparse_pose_ros.body.size import BodySize
from sparse_pose_ros.body.skeleton import CLEARANCE, JOINTS, PARENT_OR_ROOT, joint_positions, pelvis_height
from sparse_pose_ros.sensing.samples import LATEST_KEYPOINTS_S, Keypoints

_U = 3 * len(SOURCES)
_BLOCKS = {
    # Name: how many numbers, their standard deviation, and the seconds in which they are forgotten.
    "passing": (_U, 1.0, 0.6),  # u is the sum of these two.
    "lasting": (_U, 0.4, 1800.0),
    "size": (len(BodySize().variations), 1.0, math.inf),
    "delay": (1, 0.05, math.inf),
    "velocity": (2, 0.2, 0.5),  # What the estimator's misses, in m/s.
    "height": (1, 0.03, 0.5),  # The same for the pelvis's height, in m.
    "floor": (1, 0.3, math.inf),
    "room": (3, 0.5, math.inf),  # The pelvis's place, and the heading of the estimator's world.
    "start": (3, 0.0, math.inf),  # What those two were when the room was found.
}
_COUNTS, _SIGMAS, _LIFETIMES = zip(*_BLOCKS.values(), strict=True)
_SIGMA, _LIFETIME_S = np.repeat(_SIGMAS, _COUNTS), np.repeat(_LIFETIMES, _COUNTS)
PASSING, LASTING, SIZE, DELAY, VELOCITY, HEIGHT, FLOOR, ROOM, START = (
    slice(end - count, end) for count, end in zip(_COUNTS, np.cumsum(_COUNTS).tolist(), strict=True)
)
PLACE, HEADING = slice(ROOM.start, ROOM.start + 2), ROOM.start + 2
_WANDER = np.zeros(len(_SIGMA))
"""Variance per second."""
_WANDER[PLACE], _WANDER[HEADING], _WANDER[FLOOR] = 0.03**2, np.radians(0.5) ** 2, 0.002**2
_VELOCITY_WITHOUT_LEGS = 0.8

_TOGETHER_S = 0.02
"""Positions whose stamps are this near are applied in one update."""
_FIRST_NOISE_M, _LEAST_NOISE_M, _MOST_NOISE_M, _NOISE_GAIN = 0.03, 0.01, 0.1, 0.03
_FURTHEST_M = 1e7
_OUTLIER = 16.0
"""The squared Mahalanobis distance beyond which a position is rejected. One sound position in 900 is."""
_LEAST_SPREAD_M, _WORST_FIT_M, _FIT_S = 0.1, 0.25, 3.0
_MOST_DELAY_S = 0.3
_LOST_S = 1.0
"""When most positions have been rejected for this long, their frame has moved, and is looked for again."""
_EASING_S, _CATCH_UP_M_PER_S = 0.055, 1.5


class Instant(NamedTuple):
    """The estimator's body at one time."""

    time: float
    world_from_bone: Array
    place: Array
    """(3,) the pelvis's level position, and the height of the body's lowest point above the floor."""
    prior: Prior
    has_leg_sensors: bool


class Correction(NamedTuple):
    """What the positions say of one instant."""

    errors: Array
    """(3 M,) u."""
    drift: Array
    """(3,) to add to the level position, in metres, and to the heading."""
    position_covariance: Array
    """(24, 3, 3) as in `Pose`."""
    narrowing: Array
    """(24,) the share that is left of each joint's variance."""


class Positions:
    """`observe` takes measurements whenever they come, and `step` applies them."""

    def __init__(self, size: BodySize) -> None:
        self._size = size
        self._mean, self._covariance = np.zeros(len(_SIGMA)), np.diag(_SIGMA**2)
        self._noise = np.full(len(JOINTS), _FIRST_NOISE_M**2)
        self.waiting: deque[Keypoints] = deque(maxlen=1024)
        self.problem = ""
        """Why the positions are not used, if they are not."""
        self.restart()

    @property
    def joints(self) -> Array:
        """(24, 3) the T-pose, as far as it has been learned."""
        return self._size.joints + np.tensordot(self._mean[SIZE], self._size.variations, 1)

    def restart(self) -> None:
        """The next instant does not continue the last. Only the wearer's size is kept."""
        self._forget(np.delete(np.arange(len(_SIGMA)), SIZE))
        self._history: deque[Instant] = deque()
        self._pairs: deque[tuple[float, Array, Array]] = deque()
        self._anchor: Array | None = (
            None  # The place and the heading that were given out when the room was found.
        )
        self._given = np.zeros(_U + 3)
        self._lost, self._rejected_since = True, math.inf

    def step(self, instant: Instant) -> Correction:
        """Go on to this instant, which may lie before the last if the take is being run backward."""
        last = self._history[-1] if self._history else instant
        seconds = abs(instant.time - last.time)
        self._history.append(instant)
        while abs(instant.time - self._history[0].time) > LATEST_KEYPOINTS_S:
            self._history.popleft()
        self._predict(seconds, instant.place[:2] - last.place[:2], instant.has_leg_sensors)
        for positions, stamps in self._due(instant.time, 1 if instant.time >= last.time else -1):
            self._take(positions, stamps)
        return self._correction(instant, seconds)

    def _due(self, now: float, direction: int) -> list[tuple[Array, Array]]:
        """The waiting positions (24, 3) that do not lie ahead, and their stamps (24,). Several trackers' are merged."""
        merged: list[tuple[Array, Array]] = []
        for keypoints in [self.waiting.popleft() for _ in range(len(self.waiting))]:
            time, seen = keypoints.time_near(now), (np.abs(keypoints.positions) < _FURTHEST_M).all(axis=1)
            if (time - now) * direction > _TOGETHER_S / 2:
                self.waiting.append(keypoints)
            elif seen.any():
                if not merged or abs(merged[-1][1][0] - time) > _TOGETHER_S:
                    merged.append((np.full((len(JOINTS), 3), np.nan), np.full(len(JOINTS), time)))
                merged[-1][0][seen], merged[-1][1][seen] = keypoints.positions[seen], time
        return merged

    def _predict(self, seconds: float, travel: Array, has_leg_sensors: bool) -> None:
        mean, covariance = self._mean, self._covariance
        travel = about_axis(2, mean[HEADING])[:2, :2] @ travel
        mean[PLACE] += travel + mean[VELOCITY] * seconds
        by_state = np.zeros((2, len(mean)))
        by_state[:, HEADING], by_state[:, VELOCITY] = (-travel[1], travel[0]), seconds * np.eye(2)
        covariance[PLACE] += by_state @ covariance
        covariance[:, PLACE] += covariance @ by_state.T

        kept, sigma = np.exp(-seconds / _LIFETIME_S), _SIGMA.copy()
        if not has_leg_sensors:
            sigma[VELOCITY] = _VELOCITY_WITHOUT_LEGS
        mean *= kept
        covariance *= np.outer(kept, kept)
        covariance[np.diag_indices(len(mean))] += (1 - kept**2) * sigma**2 + _WANDER * seconds

    def _take(self, positions: Array, stamps: Array) -> None:
        seen, now = np.flatnonzero(np.isfinite(positions[:, 0])), self._history[-1].time
        if self._lost and not self._find_room(positions, seen):
            return
        expected, jacobian = self._expected(stamps)
        innovation, jacobian = (positions - expected)[seen], jacobian[seen]
        across = jacobian @ self._covariance
        spread = across @ inverse(jacobian) + self._noise[seen, None, None] * np.eye(3)
        fits = (innovation * np.linalg.solve(spread, innovation[..., None])[..., 0]).sum(axis=1) < _OUTLIER
        if 2 * fits.sum() >= len(seen):
            self._rejected_since = math.inf
        elif self._rejected_since == math.inf:
            self._rejected_since = now
        else:
            self._lost = abs(now - self._rejected_since) > _LOST_S
        if not fits.any():
            return

        # Kalman's update: K = P Hᵀ (H P Hᵀ + R)⁻¹.
        seen, innovation = seen[fits], innovation[fits].ravel()
        jacobian, across = (each[fits].reshape(len(innovation), -1) for each in (jacobian, across))
        gain = np.linalg.solve(across @ jacobian.T + np.diag(self._noise[seen].repeat(3)), across).T
        change = gain @ innovation
        self._mean += change
        self._covariance -= gain @ across
        self._covariance = (self._covariance + self._covariance.T) / 2

        # The product of the residuals before and after an update has the noise's variance as its mean (Desroziers).
        found = (innovation * (innovation - jacobian @ change)).reshape(-1, 3).mean(axis=1)
        self._noise[seen] += _NOISE_GAIN * (found - self._noise[seen])
        self._noise = self._noise.clip(_LEAST_NOISE_M**2, _MOST_NOISE_M**2)

    def _expected(self, stamps: Array) -> tuple[Array, Array]:
        """The joints (24, 3) in the room, each for its stamp, and their Jacobian (24, 3, N) by the state."""
        mean, joints, now = self._mean, self.joints, self._history[-1]
        times = stamps - mean[DELAY].clip(-_MOST_DELAY_S, _MOST_DELAY_S)
        time = float(times.mean())
        nearest = min(range(len(self._history)), key=lambda index: abs(self._history[index].time - time))
        then, before, after = (
            self._history[min(max(nearest + step, 0), len(self._history) - 1)] for step in (0, -2, 2)
        )
        ends = joint_positions(np.array([before.world_from_bone, after.world_from_bone]), joints)
        moved = ends[1] - ends[0] + (after.place - before.place)
        velocity = moved / (after.time - before.time or math.inf)

        turns = then.prior.turns(then.world_from_bone)
        bones = then.prior.corrected(then.world_from_bone, mean[PASSING] + mean[LASTING])
        points = joint_positions(bones, joints)
        jacobian = np.zeros((len(JOINTS), 3, len(mean)))
        jacobian[..., PASSING] = jacobian[..., LASTING] = position_jacobian(
            points, turns, then.prior.inheritance
        )
        jacobian[..., SIZE] = joint_positions(bones, self._size.variations).transpose(1, 2, 0)
        jacobian[:, 2] -= jacobian[(CLEARANCE - points[:, 2]).argmax(), 2]
        jacobian[..., DELAY] = -velocity[..., None]
        points[:, 2] += pelvis_height(points)
        points += then.place - now.place * (1, 1, 0) + velocity * (times - then.time)[:, None]

        room_from_world = about_axis(2, mean[HEADING])
        points, jacobian = points @ room_from_world.T, room_from_world @ jacobian
        jacobian[:, 0, HEADING], jacobian[:, 1, HEADING] = -points[:, 1], points[:, 0]
        jacobian[:, :2, PLACE], jacobian[:, 2, HEIGHT], jacobian[:, 2, FLOOR] = np.eye(2), 1, 1
        return points + np.append(mean[PLACE], mean[HEIGHT] + mean[FLOOR]), jacobian

    def _find_room(self, positions: Array, seen: Array) -> bool:
        """Fit the room's heading and origin to the last few seconds, once they show the heading."""
        now = self._history[-1]
        points = joint_positions(now.world_from_bone, self.joints)
        points += now.place + np.array([0, 0, pelvis_height(points)])
        self._pairs.append((now.time, points[seen], positions[seen]))
        while abs(now.time - self._pairs[0][0]) > _FIT_S:
            self._pairs.popleft()
        own, measured = (np.concatenate([pair[side] for pair in self._pairs]) for side in (1, 2))
        if len(own) < 12:
            return False
        heading, origin, misfit = _fit(own, measured)
        spread = np.sqrt(own[:, :2].var(axis=0).sum())
        if misfit > _WORST_FIT_M or (spread > _LEAST_SPREAD_M and misfit > 1.5 * spread):
            self.problem = (
                f"the positions miss the body by {misfit:.2g} m and are not used: they must be metres, z up"
            )
            return False
        if spread < _LEAST_SPREAD_M:
            self.problem = "the positions are not used yet: walk a few steps, so that they show their heading"
            return False
        self._forget(np.r_[FLOOR, ROOM, START])
        place = origin + about_axis(2, heading) @ now.place
        self._mean[FLOOR], self._mean[ROOM] = origin[2], (*place[:2], heading)
        self._mean[START] = self._mean[ROOM]
        self._covariance[ROOM.start :, ROOM.start :] = np.tile(self._covariance[ROOM, ROOM], (2, 2))
        self._anchor = np.append(now.place[:2], 0) + self._given[_U:]
        self._pairs.clear()
        self.problem, self._lost, self._rejected_since = "", False, math.inf
        return True

    def _forget(self, states: Array) -> None:
        self._mean[states] = self._covariance[states] = self._covariance[:, states] = 0
        self._covariance[states, states] = _SIGMA[states] ** 2

    def _correction(self, instant: Instant, seconds: float) -> Correction:
        """The place and heading go on from what they were when the room was found, so finding it moves nothing."""
        mean, covariance = self._mean, self._covariance
        wanted = np.append(mean[PASSING] + mean[LASTING], self._given[_U:])
        if self._anchor is not None:
            since = about_axis(2, self._anchor[2] - mean[START][2]) @ (mean[ROOM] - mean[START])
            wanted[_U:] = self._anchor + since - np.append(instant.place[:2], 0)
        step = (wanted - self._given) * (1 - math.exp(-seconds / _EASING_S))
        step[_U:] = step[_U:].clip(-_CATCH_UP_M_PER_S * seconds, _CATCH_UP_M_PER_S * seconds)
        self._given = self._given + step

        bones, inheritance = instant.world_from_bone, instant.prior.inheritance
        turns = instant.prior.turns(bones)
        points = joint_positions(instant.prior.corrected(bones, self._given[:_U]), self.joints)
        by_errors = position_jacobian(points, turns, instant.prior.from_pelvis)
        by_size = joint_positions(bones, self._size.variations).transpose(1, 2, 0)
        jacobian = about_axis(2, self._given[-1]) @ np.concatenate([by_errors, by_errors, by_size], axis=2)
        of_body = covariance[: SIZE.stop, : SIZE.stop]

        of_errors = covariance[: SIZE.start, : SIZE.start].reshape(2, _U, 2, _U).sum(axis=(0, 2))
        own = inheritance - inheritance[PARENT_OR_ROOT]
        local = (own[:, None, :, None] * turns.swapaxes(0, 1)).reshape(-1, _U)
        after, before = (
            (each * local).reshape(len(JOINTS), -1).sum(axis=1) + 1e-12
            for each in (local @ of_errors, local * (_SIGMA[PASSING] ** 2 + _SIGMA[LASTING] ** 2))
        )
        spread = (jacobian.reshape(-1, SIZE.stop) @ of_body).reshape(jacobian.shape) @ inverse(jacobian)
        return Correction(self._given[:_U], self._given[_U:], spread, after / before)


def _fit(own: Array, measured: Array) -> tuple[float, Array, float]:
    """The heading and origin that take the points `own` (N, 3) to `measured`, and the median distance left.

    It is Procrustes's fit, done again with less weight on the points that are far off.
    """
    weights = np.ones(len(own))
    for _ in range(8):
        centres = [np.average(points, axis=0, weights=weights) for points in (own, measured)]
        a, b = (
            (points - centre) @ (1, 1j, 0) for points, centre in zip((own, measured), centres, strict=True)
        )
        heading = float(np.angle((weights * a.conjugate() * b).sum()))
        origin = centres[1] - about_axis(2, heading) @ centres[0]
        distances = np.linalg.norm(own @ about_axis(2, heading).T + origin - measured, axis=1)
        weights = 1 / (0.1**2 + distances**2)
    return heading, origin, float(np.median(distances))
