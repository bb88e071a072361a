"""The CSV export of the Sensor Logger app: a folder per phone, with a file per sensor of the phone."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sparse_pose_ros.body.rotations import matrix_from_quaternion
from sparse_pose_ros.formats.common.cells import cells_of
from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.common.text import read_text, unpacked_name
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE
from sparse_pose_ros.formats.recordings.tables.streams import Stream
from sparse_pose_ros.sensing.samples import GRAVITY, Track
from sparse_pose_ros.sensing.settings import Setup

_QUANTITIES = {
    "accelerometer": "linear acceleration",  # Without gravity.
    "totalacceleration": "acceleration",
    "gravity": "gravity",
    "gyroscope": "gyroscope",
    "magnetometer": "magnetometer",
}
_OTHER_FILES = ("uncalibrated", "watch", "wrist motion", "wristmotion", "headphone", "game", "geomagnetic")
_log = logging.getLogger(__name__)


class SensorLogger(Dialect):
    """iPhones give acceleration and gravity reversed, unless the app was set to standardise them."""

    name = "Sensor Logger"
    notes_spare_columns = False
    folder_per_sensor = True

    def recognises(self, table: Table) -> bool:
        return table.has("time", "seconds_elapsed")

    def respelled(self, table: Table) -> Table:
        stem = unpacked_name(table.path).stem.lower()
        if any(word in stem for word in _OTHER_FILES):
            return replace(table, columns=(IGNORE,) * len(table.columns))
        quantity = next((quantity for word, quantity in _QUANTITIES.items() if word in stem), "")
        if quantity in ("linear acceleration", "gravity") and _is_reversed(
            table.path.with_name("Metadata.csv")
        ):
            quantity = f"-{quantity}"
        columns = (
            f"{quantity} {each}" if each.lower() in ("x", "y", "z") else each for each in table.columns
        )
        return replace(table, columns=tuple(columns))

    def tracks(self, path: Path, streams: Mapping[str, Sequence[Stream]], setup: Setup) -> dict[str, Track]:
        lacks_gravity = [
            sensor
            for sensor, each in streams.items()
            if not any(stream.rows.keys() & {"acceleration", "gravity"} for stream in each)
        ]
        tracks = super().tracks(path, streams, setup)
        for sensor in lacks_gravity:
            track = tracks[sensor]
            if track.acceleration is not None and track.orientation is not None:
                track.acceleration += GRAVITY * matrix_from_quaternion(track.orientation)[:, 2]
                if not streams[sensor][0].table.path.with_name("Metadata.csv").is_file():
                    _log.warning(
                        "%s: the acceleration of %s is not used: its sign takes Metadata.csv or Gravity.csv to tell.",
                        path,
                        sensor,
                    )
                    track.acceleration = None
        return tracks


def _is_reversed(metadata: Path) -> bool:
    lines = read_text(metadata, 2**16).lower().splitlines() if metadata.is_file() else []
    facts = dict(zip(*(cells_of(line, ",") for line in lines[:2]), strict=False)) if len(lines) > 1 else {}
    return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
