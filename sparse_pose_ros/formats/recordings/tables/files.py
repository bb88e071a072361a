"""Finding the tables of a file, a workbook or a folder, each in its dialect."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.table import MAX_LINES_ABOVE_HEADER, Table, find_table
from sparse_pose_ros.formats.common.text import line_blocks, unpacked_name
from sparse_pose_ros.formats.common.workbook import is_workbook, workbook_tables
from sparse_pose_ros.formats.recordings.dialects.apdm import Apdm
from sparse_pose_ros.formats.recordings.dialects.bids import Bids
from sparse_pose_ros.formats.recordings.dialects.mvn_workbook import MvnWorkbook
from sparse_pose_ros.formats.recordings.dialects.opensense import OpenSense
from sparse_pose_ros.formats.recordings.dialects.ros import RosEcho
from sparse_pose_ros.formats.recordings.dialects.sensor_logger import SensorLogger
from sparse_pose_ros.formats.recordings.dialects.xio import Ngimu, Ximu3
from sparse_pose_ros.formats.recordings.dialects.xsens import MtManager, XsensDot
from sparse_pose_ros.formats.recordings.project_csv import ProjectCsv
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.headings import meaning_of
from sparse_pose_ros.formats.recordings.tables.layout import Part, parts_of, renamed, unknown_columns
from sparse_pose_ros.formats.sensor_names import sensor_within
from sparse_pose_ros.sensing.settings import Setup

DIALECTS = (
    ProjectCsv(),
    Bids(),
    XsensDot(),
    MtManager(),
    MvnWorkbook(),
    Ximu3(),
    Ngimu(),
    SensorLogger(),
    OpenSense(),
    Apdm(),
    RosEcho(),
    Dialect(),
)


MAX_FILES = 2000
FORMATS = (
    "Read are tables of samples, with a header such as time,sensor,qw,qx,qy,qz,ax,ay,az; MVNX; and ROS bags."
)
_log = logging.getLogger(__name__)


@dataclass
class Found:
    """A table that holds samples."""

    dialect: Dialect
    table: Table
    parts: list[Part]


def find_tables(path: Path, setup: Setup, open_files: ExitStack) -> list[Found]:
    """The tables of one recording. They can be read while `open_files` is open."""
    if not path.is_dir():
        found = _in_file(path, setup, open_files)
        for other in found[0].dialect.companions(found[0].table):
            found += _in_file(other, setup, open_files)
        return found
    found, unread = _in_folder(path, "*", setup, open_files)
    if not found:
        found = _in_sensors_folders(path, setup, open_files)
    elif not any(each.dialect.precedence for each in found):
        with suppress(InputError):  # Such as too many files, which need not be this recording's.
            below = _in_sensors_folders(path, setup, open_files)
            found += [each for each in below if each.dialect.precedence]
    ids = tuple(settings.id.casefold() for settings in setup.sensors.values() if settings.id)
    for file, error in unread.items():
        name = unpacked_name(file)
        if name.suffix.lower() in (".csv", ".txt", ".tsv"):
            likely = sensor_within(name.stem) or name.name.endswith("_motion.tsv") or len(unread) == 1
            if name.stem.casefold().endswith(ids) or (likely and not found):
                raise error
            if sensor_within(name.stem):
                _log.warning("%s is passed over, as it holds no table of samples.", file)
    if not found:
        raise InputError(f"{path} holds no recording. {FORMATS}")
    highest = max(each.dialect.precedence for each in found)
    note_passed_over(
        path, "files", [each.table.path.name for each in found if each.dialect.precedence < highest]
    )
    return [each for each in found if each.dialect.precedence == highest]


def note_passed_over(path: Path, what: str, names: Sequence[str]) -> None:
    """One warning for all the columns, or files, that are not read."""
    if names := list(dict.fromkeys(names)):
        more = f" and {len(names) - 12} more" if len(names) > 12 else ""
        _log.warning("%s: these %s are passed over: %s%s.", path, what, ", ".join(names[:12]), more)


def _in_sensors_folders(path: Path, setup: Setup, open_files: ExitStack) -> list[Found]:
    """The tables a level down, but for those that would be a whole recording by themselves."""
    found, _ = _in_folder(path, "*/*", setup, open_files)
    return [each for each in found if each.dialect.folder_per_sensor or not each.dialect.precedence]


def _in_folder(
    folder: Path, pattern: str, setup: Setup, open_files: ExitStack
) -> tuple[list[Found], dict[Path, InputError]]:
    """The tables in the files that match, and why the others have none."""
    files = sorted(islice(folder.glob(pattern), MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} has more than {MAX_FILES} files. Give the folder of one recording.")
    found, unread = [], {}
    for file in files:
        if not file.is_dir() and not any(
            name.startswith((".", "~$")) for name in file.relative_to(folder).parts
        ):
            try:
                found += _in_file(file, setup, open_files)
            except InputError as error:
                unread[file] = error
    return found, unread


def _in_file(path: Path, setup: Setup, open_files: ExitStack) -> list[Found]:
    """One or more."""
    if is_workbook(path):
        tables = open_files.enter_context(workbook_tables(path, _is_header))
    else:
        tables = list(filter(None, [find_table(path, partial(line_blocks, path), _is_header)]))
    if not tables:
        cause = f"has no known header, nor rows of numbers, in its first {MAX_LINES_ABOVE_HEADER} lines"
        raise InputError(f"{path} {cause if path.stat().st_size else 'is empty'}. {FORMATS}")
    found = []
    for table in tables:
        dialect = next(each for each in DIALECTS if each.recognises(table))
        table = renamed(dialect.respelled(table), setup.columns.rename)
        found.append(Found(dialect, table, parts_of(table)))
    if not any(each.parts for each in found):
        cause = "no column is known to hold an orientation or an acceleration."
        raise unknown_columns(found[0].table, cause if tables[0].header else "there is no known header.")
    return [each for each in found if each.parts]


def _is_header(headings: Sequence[str]) -> bool:
    """Loose enough that one with misspelt headings is still found, and they can be named."""
    understood = sum(meaning_of(heading) is not None for heading in headings)
    return understood >= min(max(len(headings) / 2, 2), 3) or headings[0].lower() in ("time", "frame")
