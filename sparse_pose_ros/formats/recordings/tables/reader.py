"""Recordings in tables: a row per sample, a row per instant, or a file per sensor."""

from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.recordings.devices import Device, assign
from sparse_pose_ros.formats.recordings.tables.files import Found, find_tables, note_passed_over
from sparse_pose_ros.formats.recordings.tables.labels import keypoints_of, label_column, read_by_label
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE, Part
from sparse_pose_ros.formats.recordings.tables.streams import Clock, Stream, read_parts
from sparse_pose_ros.formats.sensor_names import canonical_sensor, sensor_within
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SITES


def read_tables(path: Path, setup: Setup) -> Recording:
    """The recording in a file, or in those files of a folder that belong to a sensor."""
    with ExitStack() as open_files:
        found = find_tables(path, setup, open_files)
        labelled = [
            (each, column) for each in found if (column := label_column(each.table, each.parts, setup))
        ]
        others = [each for each in found if all(each is not other for other, _ in labelled)]
        if labelled and not (others and _has_ids(setup)):
            note_passed_over(path, "files", [each.table.path.name for each in others])
            return _by_label(path, labelled, setup)
        return _by_device(path, others, setup)


def _has_ids(setup: Setup) -> bool:
    return any(settings.id for settings in setup.sensors.values())


def _by_label(path: Path, tables: Sequence[tuple[Found, str]], setup: Setup) -> Recording:
    """From tables in which a column says whose each row is."""
    streams: dict[str, Stream] = {}
    spare = []
    for found, column in tables:
        part = min(found.parts, key=lambda part: (part.owner != "", -len(part.signals)))
        clock = found.dialect.clock(part, [part.owner])
        if not (read := read_by_label(part, clock, column, setup)):
            continue
        if read.keys() & streams.keys():
            raise _several(path, found.table.path)
        found.dialect.set_times(found.table, clock, list(read.values()), setup)
        streams |= read
        spare += [heading for heading in _spare(found, [part], [clock]) if heading != column]
    if not streams:
        raise InputError(f"{path} has a header but no samples.")
    sensors = {sensor: [streams[sensor]] for sensor in SITES if sensor in streams}
    recording = Recording(tables[0][0].dialect.tracks(path, sensors, setup), keypoints_of(streams))
    note_passed_over(path, "columns", spare)
    return recording


def _by_device(path: Path, tables: Sequence[Found], setup: Setup) -> Recording:
    """From tables in which the headings, or else the file's name, say whose the columns are."""
    devices = [[_device(found, part, path) for part in found.parts] for found in tables]
    chosen = assign(path, list(dict.fromkeys(chain(*devices))), setup)
    sensors = {device: sensor for sensor, device in chosen.items()}
    streams: dict[str, list[Stream]] = {sensor: [] for sensor in chosen}
    dialects, spare, unplaced = [], [], []
    for found, owners in zip(tables, devices, strict=True):
        parts = [part for part, device in zip(found.parts, owners, strict=True) if device in sensors]
        if not parts:
            unplaced.append(found.table.path.name)
            continue
        clocks = [found.dialect.clock(part, [each.owner for each in found.parts]) for part in parts]
        for device, stream in zip(
            filter(sensors.get, owners), _timed(found, parts, clocks, setup), strict=True
        ):
            earlier = streams[sensors[device]]
            if not found.dialect.folder_per_sensor and any(each.signals & stream.signals for each in earlier):
                raise _several(path, found.table.path)
            earlier.append(stream)
        dialects.append(found.dialect)
        spare += _spare(found, parts, clocks)
    if len(names := sorted({dialect.name for dialect in dialects})) > 1:
        raise InputError(f"{path} mixes {' and '.join(names)} files, which have no clock in common.")
    recording = dialects[0].recording(path, streams, setup)
    for sensor, track in recording.tracks.items():
        if track.orientation is None and track.acceleration is None:
            raise InputError(f"{path} has neither orientation nor acceleration of {sensor}.")
    if len({each[0].table.path for each in streams.values()}) > 1 or dialects[0].precedence:
        dialects[0].synchronise(path, recording.tracks)
    note_passed_over(path, "columns", spare)
    if not _has_ids(setup):
        note_passed_over(path, "files, which do not say where on the body they were,", unplaced)
    return recording


def _timed(found: Found, parts: Sequence[Part], clocks: Sequence[Clock], setup: Setup) -> list[Stream]:
    """Each part's stream. Those that share a clock get their times together, so that its unit is found once."""
    streams = read_parts(parts, clocks)
    by_clock: dict[tuple, list[Stream]] = {}
    for stream, clock in zip(streams, clocks, strict=True):
        if len(stream.rows["line"]):
            by_clock.setdefault(tuple(clock.items()), []).append(stream)
    for columns, alike in by_clock.items():
        found.dialect.set_times(found.table, dict(columns), alike, setup)
    return streams


def _device(found: Found, part: Part, root: Path) -> Device:
    """The file's own, for the columns that name no owner or the only one; or else the owner."""
    owners = {each.owner for each in found.parts}
    named = [owner for owner in owners if canonical_sensor(owner)]
    if not part.owner:
        return found.dialect.device(part, root)
    ids = (part.owner.replace(" ", ""), *(word for word in part.owner.split() if any(map(str.isdigit, word))))
    if part.prefix not in ("", part.owner) and not sensor_within(part.prefix):
        ids += (part.prefix,)
    if len(owners) == 1 and not named:
        file = found.dialect.device(part, root)
        return Device(file.label, file.ids + ids, (*file.names, part.owner))
    # Beside `pelvis`, a `pelvis bias` is no sensor. Alone, an `xsens pelvis` is one.
    return Device(part.owner, ids, () if named else (part.owner,))


def _several(path: Path, file: Path) -> InputError:
    return InputError(f"{path} holds several recordings. Give one of them, such as {file}.")


def _spare(found: Found, parts: Sequence[Part], clocks: Sequence[Clock]) -> list[str]:
    """The headings of the columns that were not read."""
    used = {column.heading for part in parts for columns in part.signals.values() for column in columns}
    used |= {column.heading for clock in clocks for column in clock.values()} | {"", IGNORE}
    return [each for each in found.table.columns if each not in used and found.dialect.notes_spare_columns]
