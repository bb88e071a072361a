"""Arrays that are filled a few rows at a time."""

from collections.abc import Mapping, Sequence

import numpy as np

from sparse_pose_ros.body.rotations import Array


class Columns:
    """Groups of columns that grow in place, so that reading needs no second copy of the data."""

    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.groups = groups
        self.names = [name for names in groups.values() for name in names]
        self._widths = {key: len(names) for key, names in groups.items()}
        self._bytes = {key: bytearray() for key in (*groups, "line")}

    def extend(self, lines: Array, values: Array) -> None:
        """Add rows (N, len(names)) with their line numbers."""
        self._bytes["line"] += lines.astype(float).tobytes()
        start = 0
        for key, width in self._widths.items():
            self._bytes[key] += values[:, start : start + width].tobytes()
            start += width

    def take(self) -> dict[str, Array]:
        """Hand over the arrays: (N,) for a single column, else (N, width). Empty groups are left out."""
        arrays = {}
        while self._bytes:
            key, data = self._bytes.popitem()
            width = self._widths.get(key, 1)
            values = np.frombuffer(data).reshape((-1,) if width == 1 else (-1, width))
            if width == 1 or not np.isnan(values).all():
                arrays[key] = values
        return arrays
