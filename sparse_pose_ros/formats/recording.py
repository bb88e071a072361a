"""Any recording, recognised by its content."""

from pathlib import Path

from sparse_pose_ros.formats.text import unreadable
from sparse_pose_ros.formats.text_recording import read_text_recording
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup


def read_recording(path: Path, setup: Setup | None = None) -> Recording:
    """The tracks in a file or a folder, by sensor name, with what the format defines converted to REP-145.

    `setup` only says which device is which sensor. Its units and frames are not applied, and readings that
    are NaN or zero pass through.
    """
    try:
        return read_text_recording(path, setup or Setup())
    except OSError as error:
        raise unreadable(path, error) from error
