"""The `columns` section of the set-up: what a table of samples does not say about itself."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from sparse_pose_ros.validation import ABOVE_ZERO


@dataclass(frozen=True)
class ColumnSettings:
    """Each setting is needed only where the file is ambiguous, and overrides what the file suggests."""

    rename: dict[str, str] = field(default_factory=dict)
    """For a heading, or a column's number counted from one: a heading that is understood, or `ignore`."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    rate: Annotated[float, ABOVE_ZERO] | None = None
    """Samples a second, for a table with a counter or with no time at all."""
    angle_unit: Literal["deg", "rad"] | None = None
    euler_order: Literal["zyx", "zxy", "yxz", "yzx", "xyz", "xzy"] | None = None
    """The sensor's axes in the order of turning: `zyx` is yaw about z, pitch about the new y, then roll."""
    matrix_order: Literal["rows", "columns"] | None = None
    """Whether a matrix's first index counts the rows of world_from_sensor, or its columns."""
