"""Text exports of Xsens MT Manager: one file per sensor."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.counters import on_one_clock, undo_wraps_between, unwrapped
from sparse_pose_ros.formats.recordings.dialects.xsens import COUNTER, FINE_TIME, Xsens, rows_in_enu
from sparse_pose_ros.formats.recordings.tables.questions import question
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.formats.recordings.tables.times import stated_rate
from sparse_pose_ros.formats.recordings.tracks import Rows, track_from
from sparse_pose_ros.sensing.samples import Track
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.synthesis import small_turn

_COUNTER_PERIOD, _FINE_PERIOD, _FINE_RATE = 2**16, 2**32, 10_000
_DEVICE_RATES = np.array([20, 25, 30, 40, 50, 60, 75, 80, 100, 120, 200, 400])
_TURNING = 0.3
"""rad/s above which a gyro's bias and noise no longer matter."""
_log = logging.getLogger(__name__)


class MtManager(Xsens):
    """Old versions call the counter `Counter`."""

    name = "Xsens MT Manager"
    advice = "Record all sensors through one Awinda station or dongle, and export them from one .mtb file."

    def recognises(self, table: Table) -> bool:
        is_old = table.has("counter") and table.note("Scenario|Firmware Version") is not None
        return super().recognises(self.respelled(table) if is_old else table)

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        tables, rows = {sensor: each[0].table for sensor, each in streams.items()}, rows_in_enu(streams)
        counted, timed = (
            all(name in each and np.nanmax(each[name]) > np.nanmin(each[name]) for each in rows.values())
            for name in (COUNTER, FINE_TIME)
        )
        rates = {sensor: setup.columns.rate or stated_rate(table) or 0.0 for sensor, table in tables.items()}
        if timed and not (counted and all(rates.values())):
            column, period, rates = FINE_TIME, _FINE_PERIOD, dict.fromkeys(tables, _FINE_RATE)
        else:
            column, period = COUNTER, _COUNTER_PERIOD
        for sensor, each in rows.items():
            if column not in each:
                raise InputError(f"{tables[sensor].path} has no time: export it with PacketCounter.")
            each["count"] = unwrapped(tables[sensor].path, column, each[column], each["line"], period)
        common = max(rates.values()) or _measured_rate(path, list(rows.values()))
        tracks = {}
        for sensor, each in rows.items():
            each["time"] = each["count"] / (rates[sensor] or common)
            tracks[sensor] = track_from(tables[sensor].path, sensor, each)
        undo_wraps_between(tracks, period / common)
        on_one_clock(path, tracks, self.advice)
        return tracks


def _measured_rate(path: Path, files: list[Rows]) -> float:
    """Recent exports state no rate. It is the gyro's reading over the turn from one packet to the next."""
    ratios = [np.empty(0)]
    for rows in files:
        if "orientation" in rows and "angular_velocity" in rows:
            speed = np.linalg.norm(rows["angular_velocity"][1:], axis=1)
            at = np.flatnonzero((speed > _TURNING) & (np.diff(rows["count"]) == 1))[:5000]
            before, after = (matrix_from_quaternion(rows["orientation"][at + step]) for step in (0, 1))
            ratio = speed[at] / np.linalg.norm(small_turn(before, after), axis=1)
            ratios.append(ratio[np.isfinite(ratio)])
    if len(pooled := np.concatenate(ratios)) >= 30:
        rate = _DEVICE_RATES[np.abs(_DEVICE_RATES - np.median(pooled)).argmin()]
        if abs(np.median(pooled) / rate - 1) < 0.02:
            _log.warning(
                "%s states no sample rate. Its gyros and orientations show it to be %d Hz.", path, rate
            )
            return float(rate)
    cause = f"{path} states no sample rate, has no SampleTimeFine, and does not show the rate by its motion."
    raise question(cause, "rate: 60  # Or add '// Update Rate: 60Hz' at the top of one sensor's file.")
