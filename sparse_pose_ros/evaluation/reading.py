"""Time and peak memory of reading a long recording of six sensors at 60 Hz.

python -m sparse_pose_ros.evaluation.reading                        # an hour and ten hours of the project's CSV
python -m sparse_pose_ros.evaluation.reading --hours 1 --format mcap

The files are made in the system's temporary folder, and each is read in a process of its own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.formats.recordings.project_csv import COLUMNS
from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.sites import SIX_SENSORS

RATE = 60
READINGS = np.random.default_rng(0).normal(size=(997, 13))
"""Repeated throughout: reading costs the same whatever the numbers are."""


def make_csv(folder: Path, count: int) -> Path:
    cells = [",".join(f"{value:.8g}" for value in row) for row in READINGS]
    with (folder / "take.csv").open("w") as file:
        file.write(",".join(COLUMNS) + "\n")
        for index in range(count):
            stamp, readings = repr(1.7e9 + index / RATE), cells[index % len(cells)]
            file.writelines(f"{stamp},{sensor},{readings}\n" for sensor in SIX_SENSORS)
    return folder / "take.csv"


def make_wide(folder: Path, count: int) -> Path:
    """A row per instant, with a date."""
    header = ",".join(["time", *(f"{sensor}_{name}" for sensor in SIX_SENSORS for name in COLUMNS[2:])])
    cells = [",".join([f"{value:.8g}" for value in row] * len(SIX_SENSORS)) for row in READINGS]
    with (folder / "take.csv").open("w") as file:
        file.write(header + "\n")
        for index in range(count):
            stamp = datetime(2024, 5, 1) + timedelta(seconds=index / RATE)
            file.write(f"{stamp.isoformat()},{cells[index % len(cells)]}\n")
    return folder / "take.csv"


def make_mt_manager(folder: Path, count: int) -> Path:
    names = [f"{signal}_{axis}" for signal in ("Acc", "Gyr", "Mag") for axis in "XYZ"]
    header = "\t".join(["PacketCounter", "SampleTimeFine", *names, *(f"Quat_q{n}" for n in range(4))])
    cells = ["\t".join(f"{value:.6f}" for value in row) for row in READINGS]
    for sensor in SIX_SENSORS:
        with (folder / f"{sensor}.txt").open("w") as file:
            file.write(f"// Update Rate: {RATE}Hz\n{header}\n")
            file.writelines(f"{index % 2**16}\t\t{cells[index % len(cells)]}\n" for index in range(count))
    return folder


def make_bag(folder: Path, count: int, ros1: bool) -> Path:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY), "sensor_msgs/msg/Imu"
    make, path = store.types, folder / "take"
    vector, zeros = make["geometry_msgs/msg/Vector3"](0.0, 0.0, 9.8), np.zeros(9)
    fields: tuple[Any, ...] = (
        make["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, 1.0),
        zeros,
        vector,
        zeros,
        vector,
        zeros,
    )
    mcap = partial(rosbag2.Writer, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    with rosbag1.Writer(path) if ros1 else mcap(path) as writer:
        topics = [writer.add_connection(f"/imu/{name}/data", kind, typestore=store) for name in SIX_SENSORS]
        for index in range(count):
            stamp = 17 * 10**17 + index * 10**9 // RATE
            parts: tuple[Any, ...] = (
                *[index] * ros1,
                make["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)),
                "imu",
            )
            message = make[kind](make["std_msgs/msg/Header"](*parts), *fields)
            data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
            for topic in topics:
                writer.write(topic, stamp, data)
    return path


MAKERS: dict[str, Callable[[Path, int], Path]] = {
    "csv": make_csv,
    "wide": make_wide,
    "mt_manager": make_mt_manager,
    "mcap": partial(make_bag, ros1=False),
    "ros1": partial(make_bag, ros1=True),
}


def measure(path: Path) -> str:
    wall, processor = time.perf_counter(), time.process_time()
    samples = sum(len(track.time) for track in read_recording(path).tracks.values())
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{samples} samples in {wall:.1f} s ({processor:.1f} s of processor), peak {peak / 1e6:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--format", choices=MAKERS, default="csv")
    arguments = parser.parse_args()
    fresh = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"))
    for hours in arguments.hours:
        with tempfile.TemporaryDirectory() as folder:
            with fresh() as process:
                path = process.submit(
                    MAKERS[arguments.format], Path(folder), round(hours * 3600 * RATE)
                ).result()
            size = sum(file.stat().st_size for file in Path(folder).rglob("*"))
            with fresh() as process:
                result = process.submit(measure, path).result()
        print(f"{arguments.format}, {hours:g} h, {size / 1e6:.0f} MB on disk: {result}")


if __name__ == "__main__":
    main()
