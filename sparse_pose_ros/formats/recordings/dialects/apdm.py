"""The CSV of APDM's Motion Studio in its format 7. The older one says everything in its headings."""

from itertools import pairwise

from sparse_pose_ros.formats.common.table import Table
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect, headed_by


class Apdm(Dialect):
    """Three lines of headings: each sensor's serial number and place, its quantities, and their components."""

    name = "APDM"
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        return len(table.preamble) >= 2 and table.preamble[-2].lower().lstrip('"').startswith("format=")

    def respelled(self, table: Table) -> Table:
        devices, quantities = map(table.cells, table.preamble[-2:])
        starts = [
            index for index, quantity in enumerate(quantities) if quantity and quantity in quantities[1:2]
        ]
        owners = [""] * len(quantities)
        for start, end in pairwise([*starts, len(quantities)]):
            owners[start] = " ".join(filter(None, devices[start:end]))
        return headed_by(headed_by(table, quantities), owners)
