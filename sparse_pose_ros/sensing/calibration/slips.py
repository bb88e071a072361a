"""What can happen to a sensor after the calibration: a sudden jump, a slow slip, or a restart with another heading."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from sparse_pose_ros.body.rotations import (
    Array,
    about_axis,
    angle_between,
    heading_of,
    inverse,
    matrix_from_quaternion,
    matrix_from_rotvec,
    rotvec_from_matrix,
)
from sparse_pose_ros.sensing.alignment import LONGEST_INTERPOLATION_S, Aligned
from sparse_pose_ros.sensing.calibration.hypotheses import (
    Case,
    Explanation,
    Slip,
    case_of_given,
    slips_of,
    with_headings,
)
from sparse_pose_ros.sensing.calibration.plausibility import Moments, Movement, moments_of, movement_of
from sparse_pose_ros.sensing.calibration.search import Judge, Work, finish
from sparse_pose_ros.sensing.calibration.solve import Calibration, bones_in
from sparse_pose_ros.sensing.readings import ANGULAR_VELOCITY, QUATERNION
from sparse_pose_ros.sensing.sites import ROOT_SENSORS, SITES

_LEAST_JUMP_RADIANS = np.radians(17)
_LONGEST_JUMP_SECONDS = 0.05  # Seconds that a jump may take. A slow sensor's is spread over several ticks.
_CONTEXT = 6  # Steps to either side, in which the sensor must turn smoothly: soft tissue rings.
_ROUGHEST = np.radians(6)  # By how much those steps may differ from one to the next, for a jump of one step.


class Jump(NamedTuple):
    """When, which sensor, and by how many degrees."""

    time: float
    sensor: str
    degrees: float


def first_jump(aligned: Aligned, rate: float) -> Jump | None:
    """The earliest. Where several sensors jump at once, the data was cut or looped, and no strap slipped."""
    quaternions, most = aligned.rows[..., QUATERNION], max(round(_LONGEST_JUMP_SECONDS * rate), 1)
    products = np.einsum("tsi,tsi->ts", quaternions[1:], quaternions[:-1]) ** 2
    lengths = np.einsum("tsi,tsi->ts", quaternions, quaternions)
    angles = 2 * np.arccos(np.sqrt(products / (lengths[1:] * lengths[:-1])).clip(max=1))
    # Only a step that differs in size from the one before can begin a jump.
    tick, sensor = np.nonzero(np.abs(np.diff(angles, axis=0)) > _LEAST_JUMP_RADIANS / 6)
    around = tick[:, None] + 1 + np.arange(-_CONTEXT, most + _CONTEXT + 1)
    inside = (around[:, 0] >= 0) & (around[:, -1] < len(aligned.time))
    around, sensor = around[inside], sensor[inside]
    whole = aligned.valid[around, sensor[:, None]].all(axis=1)
    whole &= np.diff(aligned.time[around], axis=1).max(axis=1, initial=0) < 1.6 / rate
    whole &= ~_were_held_up(quaternions[around[:, : _CONTEXT + 1], sensor[:, None]])
    around, sensor = around[whole], sensor[whole]
    if not len(sensor):
        return None
    rotations = matrix_from_quaternion(quaternions[around, sensor[:, None]].astype(float))
    turns = rotvec_from_matrix(inverse(rotations[:, :-1]) @ rotations[:, 1:])
    sizes = np.max(
        [_jump_sizes(turns[:, : 2 * _CONTEXT + steps], steps) for steps in range(1, most + 1)], axis=0
    )
    times, sensor, sizes = aligned.time[around[sizes > 0, _CONTEXT]], sensor[sizes > 0], sizes[sizes > 0]
    for time, which, size in zip(times, sensor, sizes, strict=True):
        if (sensor[np.abs(times - time) < 2 * _LONGEST_JUMP_SECONDS] == which).all():
            return Jump(float(time), aligned.sensors[which], float(np.degrees(size)))
    return None


def _were_held_up(quaternions: Array) -> Array:
    """(N,) whether runs (N, L, 4) hold ticks that were interpolated across a wait for the next sample.

    Samples that are stamped on arrival come in a burst after such a wait, and make a limb seem to leap.
    """
    moving = np.abs(np.diff(quaternions, axis=1)).max(axis=-1)[:, 1:] > 1e-5
    straight = moving & (np.abs(np.diff(quaternions, 2, axis=1)).max(axis=-1) < 5e-7)
    return (straight[:, 1:] & straight[:, :-1]).any(axis=1)


def _jump_sizes(turns: Array, most: int) -> Array:
    """(N,) radians, or zero, for runs of steps (N, L, 3) whose middle `most` might hold a jump."""
    before, during, after = np.split(turns, [_CONTEXT, _CONTEXT + most], axis=1)
    usual = (before[:, -1] + after[:, 0]) / 2
    jump = during.sum(axis=1) - most * usual
    size = np.linalg.norm(jump, axis=1)
    changes = np.concatenate(
        [np.diff(before, axis=1), np.diff(after, axis=1), after[:, :1] - before[:, -1:]], axis=1
    )
    return size * (
        (size > _LEAST_JUMP_RADIANS) & (np.linalg.norm(changes, axis=-1).max(axis=1) < _ROUGHEST / most)
    )


_SLIP_MOMENTS = 64
_SLIP_WINDOW_SECONDS = 30.0  # Seconds of a recording that are compared with its opening at a time.
_LEAST_SECONDS = 3.0  # Of movement before a slip, and after it.
_TURN = 20  # Degrees. A sensor that has turned further also fits better turned by this much.
# It takes evidence for the turned sensor afterward, and a rise over the evidence before.
_LEAST_GAIN, _LEAST_RISE = 8.0, 16.0
# Less of both will do for a turn whose rise is this many times its spread. A change of posture is not so steady.
_LEAST_STEADY_GAIN, _LEAST_STEADY_RISE, _STEADY = 2.0, 7.0, 3.0
_LEAST_VARIANCE = 0.3


class Slipped(NamedTuple):
    """Where, and about when."""

    site: str
    time: float


def first_slip(movement: Movement, case: Case, explanation: Explanation) -> Slipped | None:
    """In a movement of any length."""
    size = round(_SLIP_WINDOW_SECONDS / movement.period)
    for start in range(0, len(movement.time), size):
        parts = [movement.part(slice(at, at + size)) for at in sorted({0, start})]
        if slipped := finish(find_slip(Movement.joined(parts), case, explanation)):
            return slipped
    return None


def find_slip(movement: Movement, case: Case, explanation: Explanation) -> Work[Slipped | None]:
    """The clearest slip or drift during the movement, if any is clear enough."""
    if len(case.sites) < 2 or not movement.is_telling():
        return None
    moments = moments_of(movement.after_the_pose(), _SLIP_MOMENTS)
    moments = moments.without_resting_legs(case.sites, explanation.start.stance)
    judge, turned = Judge(moments, case.sites, case.root), slips_of(explanation, _TURN)
    yield from judge.weigh([explanation, *turned])
    slips = [each.slip for each in turned if each.slip]
    gains = np.array([judge.by_moment(each) for each in turned]) - judge.by_moment(explanation)
    gains /= np.array([judge.breadth(slip.site) for slip in slips])[:, None]
    time, splits = moments.time, np.arange(_SLIP_MOMENTS // 5, _SLIP_MOMENTS - _SLIP_MOMENTS // 5)
    splits = splits[np.minimum(time[splits] - time[0], time[-1] - time[splits]) > _LEAST_SECONDS]
    if not len(splits):
        return None
    clarity = _clarity(gains, splits, np.array([any(slip.turn) for slip in slips])).max(axis=1)
    which = int(clarity.argmax())
    when = time[splits[gains[which].cumsum()[splits - 1].argmin()]]
    return Slipped(slips[which].site, float(when)) if clarity[which] > 1 else None


def _clarity(gains: Array, splits: Array, is_turn: Array) -> Array:
    """(K, splits) above one where the gains (K, N) of K slips rise clearly at that moment."""
    before, variance_before = _mean_and_variance(gains, splits)
    after, variance_after = _mean_and_variance(gains[:, ::-1], gains.shape[1] - splits)
    rise, spread = after - before, np.sqrt((variance_before + variance_after) / 2 + _LEAST_VARIANCE)
    large = np.minimum(after / _LEAST_GAIN, rise / _LEAST_RISE)
    steady = np.min(
        [after / _LEAST_STEADY_GAIN, rise / _LEAST_STEADY_RISE, rise / (_STEADY * spread)], axis=0
    )
    return np.maximum(large, steady * is_turn[:, None])


def _mean_and_variance(values: Array, counts: Array) -> tuple[Array, Array]:
    """Of the first so many of each row's values."""
    mean, mean_square = (each.cumsum(axis=1)[:, counts - 1] / counts for each in (values, values**2))
    return mean, mean_square - mean**2


_DROPOUT_SECONDS = 0.7  # After a shorter silence, a sensor that goes on with its heading is trusted at once.
_STALL_SECONDS = 3.0  # If all are silent together for less, it was the computer or the network that stalled.
_DROPOUT_RADIANS = np.radians(25)
_FIRST_TEST_SECONDS, _TEST_PERIOD_SECONDS, _RETURN_WINDOW_SECONDS = 1.9, 1.0, 6.0
_RETURN_MOMENTS = 24
_WRONG_DEGREES = range(60, 301, 15)  # The errors of heading that the movement must rule out.
# The lead over each of them that clears a sensor. One that was added late has no earlier postures to go by.
_LEAD, _LEAD_IF_ADDED = 6.0, 2.0
_POSTURES, _POSTURE_PERIOD_SECONDS, _POSTURE_RADIANS = 300, 0.25, np.radians(12)
_FAMILIARITY_WEIGHT, _UNFAMILIAR = 4.0, 0.05


@dataclass
class _Suspect:
    added_in: str = ""
    """The pose in which it was added to the calibration, if it came late."""
    seconds: float = 0.0
    """For which it has been heard since."""
    next_test: float = _FIRST_TEST_SECONDS
    leads: float = 0.0
    """The sum over all tests, so that one lucky stretch does not outweigh a minute of contradiction."""


class Returns:
    """Watches the sensors of one calibration. `feed` goes with every tick, and `test` is the work that clears them."""

    def __init__(self, heard_since: Callable[[str], float]) -> None:
        """`heard_since(sensor)` is when its latest unbroken run of samples began."""
        self.suspects: dict[str, _Suspect] = {}
        """The sensors that are doubted, or will be when they are heard again."""
        self._heard_since = heard_since
        self._silent: set[str] = set()
        self._last: dict[str, tuple[float, Array]] = {}  # Each sensor's latest valid time and row.
        self._ticks: deque[Aligned] = deque()
        self._first_time: float | None = None
        self._time = self._remembered_at = -np.inf
        self._postures: deque[Aligned] = deque(maxlen=_POSTURES)

    @property
    def doubted(self) -> list[str]:
        """The suspects whose data is in use."""
        return [name for name in self.suspects if name not in self._silent]

    def suspect(self, sensors: Iterable[str], added_in: str = "") -> None:
        """Doubt these sensors, starting afresh with any that were doubted already."""
        for name in sensors:
            self.suspects[name] = _Suspect(added_in or self.suspects.get(name, _Suspect()).added_in)

    def feed(self, tick: Aligned, calibration: Calibration) -> Aligned:
        """Take one tick. Returns it with the suspects marked as not valid."""
        time = float(tick.time[0])
        step, self._time = time - self._time, time
        if self._first_time is None:
            self._first_time = time
        heard = {
            name: row
            for name, row in compress(zip(tick.sensors, tick.rows[0], strict=True), tick.valid[0])
            if name in calibration.heading
        }
        together = all(self._heard_since(name) > time - step for name in heard)
        if together and LONGEST_INTERPOLATION_S < step <= _STALL_SECONDS:
            self._last, self._first_time = {}, time
        for name, row in heard.items():
            if self._may_have_restarted(name, time, row, step):
                self.suspect([name])
            elif name in self.suspects:
                self.suspects[name].seconds += min(abs(step), LONGEST_INTERPOLATION_S)
            self._last[name] = time, row
        self._silent = {
            name
            for name in {*self._last, *self.suspects} - heard.keys()
            if abs(time - (self._last[name][0] if name in self._last else self._first_time))
            > _DROPOUT_SECONDS
        }
        self.suspect(sorted(self._silent - self.suspects.keys()))

        if step < 0 or not self.doubted:
            self._ticks.clear()
        if self.suspects:
            self._ticks.append(tick)
            while time - self._ticks[0].time[0] > _RETURN_WINDOW_SECONDS:
                self._ticks.popleft()
            trusted = tick.valid & [name not in self.suspects for name in tick.sensors]
            tick = Aligned(tick.sensors, tick.time, tick.rows, trusted)
        if abs(time - self._remembered_at) >= _POSTURE_PERIOD_SECONDS:
            self._remembered_at = time
            self._remember(tick.of(tuple(SITES)))
        return tick

    def test(self, calibration: Calibration, rate: float) -> Work[None]:
        """Test each doubted sensor that is due against the latest movement, and clear it if its heading fits best."""
        for sensor in self.doubted:
            suspect = self.suspects[sensor]
            if suspect.seconds < suspect.next_test or len(self._ticks) < rate:
                continue
            suspect.next_test = suspect.seconds + _TEST_PERIOD_SECONDS
            sensors = self._ticks[-1].sensors
            ticks = Aligned.joined([tick.of(sensors) for tick in self._ticks])
            ticks = ticks.part(ticks.time > ticks.time[-1] - max(suspect.seconds, _FIRST_TEST_SECONDS))
            lead = yield from self._lead(sensor, suspect.added_in, ticks, calibration, rate)
            suspect.leads += lead
            needed = _LEAD_IF_ADDED if suspect.added_in else _LEAD
            if lead > needed and suspect.leads > 0 and self.suspects.get(sensor) is suspect:
                del self.suspects[sensor]

    def _may_have_restarted(self, sensor: str, time: float, row: Array, step: float) -> bool:
        """`step` is the time since the tick before. Ticks also pause while only the root sensor is silent."""
        if sensor not in self._last:
            return self._first_time is not None and abs(time - self._first_time) > _DROPOUT_SECONDS
        last_time, last_row = self._last[sensor]
        gap = time - last_time
        if gap == step > 0 and (gap <= LONGEST_INTERPOLATION_S or self._heard_since(sensor) <= last_time):
            return False
        if not 0 <= gap <= _DROPOUT_SECONDS:
            return True
        before, after = matrix_from_quaternion(np.array([last_row, row])[:, QUATERNION])
        turn = np.nan_to_num(last_row[ANGULAR_VELOCITY] + row[ANGULAR_VELOCITY]) * gap / 2
        return bool(abs(heading_of(after @ inverse(before @ matrix_from_rotvec(turn)))) > _DROPOUT_RADIANS)

    def _remember(self, posture: Aligned) -> None:
        """Unless it is like the one before, so that a long rest does not push out the others."""
        if self._postures:
            last = self._postures[-1]
            turns = angle_between(
                *(matrix_from_quaternion(p.rows[0, :, QUATERNION]) for p in (last, posture))
            )
            if not (posture.valid & (~last.valid | (turns > _POSTURE_RADIANS / 2))).any():
                return
        self._postures.append(posture)

    def _lead(
        self, sensor: str, added_in: str, ticks: Aligned, calibration: Calibration, rate: float
    ) -> Work[float]:
        """How much better the movement fits the sensor's heading in the calibration than any wrong one."""
        sites = calibration.sites_of(ticks.sensors)
        heard = ticks.of(calibration.sensors_at(sites)).valid.mean(axis=0) > 0.5
        sites = tuple(compress(sites, heard))
        worn = calibration.sensors_at(sites)
        if (
            sensor not in worn
            or len(sites) < 2
            or not set(sites) & set(ROOT_SENSORS)
            or len(ticks.time) < rate
        ):
            return 0.0
        case, index = case_of_given(calibration, sites), worn.index(sensor)
        moments = moments_of(movement_of(ticks.of(worn), rate), _RETURN_MOMENTS)
        judge, degrees = Judge(moments, sites, case.root), (0, *_WRONG_DEGREES)
        sound = Explanation.plain(next(each for each in case.starts if each.pose == (added_in or "n")), sites)
        turned = [
            with_headings(sound, {index: by})
            if added_in
            else sound._replace(slip=Slip(sites[index], drift=by))
            for by in degrees
        ]
        yield from judge.weigh(turned)
        evidence = np.array([judge.total(each) for each in turned])
        if not added_in:
            others = [
                site for site in (*ROOT_SENSORS, *sites[::-1]) if site in sites and site != sites[index]
            ]
            pair = [sites.index(others[0]), index]
            evidence += _FAMILIARITY_WEIGHT * self._familiarity(moments, sites, pair, calibration, degrees)
        return float(evidence[0] - evidence[1:].max())

    def _familiarity(
        self,
        moments: Moments,
        sites: tuple[str, ...],
        pair: list[int],
        calibration: Calibration,
        degrees: tuple[int, ...],
    ) -> Array:
        """(H,) how near two bones come to a way they have stood to each other before, with the second turned.

        People repeat themselves, and for a forearm that says more than what bodies can do in general.
        """
        names = [sites[index] for index in pair]
        headings = about_axis(2, np.array([calibration.heading[name] for name in names]))
        mountings = np.array([calibration.sensor_from_bone[name] for name in names])
        past = Aligned.joined(self._postures).of(calibration.sensors_at(names))
        known = (
            headings @ matrix_from_quaternion(past.rows[past.valid.all(axis=1)][..., QUATERNION]) @ mountings
        )
        known = np.concatenate([known, [[bones_in(pose)[name] for name in names] for pose in "tn"]])
        now = headings @ np.moveaxis(moments.vectors[pair, :, :3], -1, 0) @ mountings
        relative = inverse(now[:, 0]) @ about_axis(2, np.radians(degrees))[:, None] @ now[:, 1]
        traces = relative.reshape(len(degrees), -1, 9) @ (inverse(known[:, 0]) @ known[:, 1]).reshape(-1, 9).T
        nearness = np.exp((traces.max(axis=-1) - 3) / (2 * _POSTURE_RADIANS**2))  # 3 - trace ≈ angle².
        return (np.log(nearness + _UNFAMILIAR) * moments.valid[pair].all(axis=0)).mean(axis=1)
