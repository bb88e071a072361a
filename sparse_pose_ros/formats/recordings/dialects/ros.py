"""What `ros2 topic echo --csv` and `rostopic echo -p` print for sensor_msgs/Imu and MagneticField."""

from dataclasses import replace

from sparse_pose_ros.formats.common.table import Table, is_number
from sparse_pose_ros.formats.recordings.tables.dialect import Dialect
from sparse_pose_ros.formats.recordings.tables.layout import IGNORE

_IMU = {"orientation": "xyzw", "angular_velocity": "xyz", "linear_acceleration": "xyz"}
_ROS_1 = {"%time": "receipt time (ns)", "field.header.stamp": "time (ns)"}


def _fields(signals: dict[str, str], covariances: int) -> tuple[str, ...]:
    fields = ["sec", "nanosec", "frame_id"]
    for signal, axes in signals.items():
        fields += [f"{signal}.{axis}" for axis in axes]
        fields += [f"{signal}_covariance{index}" for index in range(covariances)]
    return tuple(fields)


_ROS_2 = {len(each): each for each in (_fields(_IMU, 9), _fields({"magnetic_field": "xyz"}, 9))}
"""ROS 2 prints no header, so the message is known by its number of fields."""


class RosEcho(Dialect):
    """A file per topic."""

    name = "ROS"
    notes_spare_columns = False

    def recognises(self, table: Table) -> bool:
        if table.header:
            return table.has("%time")
        row = table.cells(table.first_lines[0])
        return len(table.columns) in _ROS_2 and list(map(is_number, row[:4])) == [True, True, False, True]

    def respelled(self, table: Table) -> Table:
        if table.header:
            columns = tuple(
                _ROS_1.get(each.lower(), each.lower().removeprefix("field.")) for each in table.columns
            )
        else:
            columns = _ROS_2[len(table.columns)]
        table = replace(table, columns=columns)
        absent = tuple(f"{signal}." for signal in _IMU if _is_absent(table, f"{signal}_covariance0"))
        unused = [each.startswith(absent) or "covariance" in each for each in columns]
        return replace(
            table, columns=tuple(IGNORE if out else each for out, each in zip(unused, columns, strict=True))
        )


def _is_absent(table: Table, covariance: str) -> bool:
    cells = table.first_cells(covariance) if table.has(covariance) else []
    return bool(cells) and all(cell.startswith("-1") for cell in cells)
