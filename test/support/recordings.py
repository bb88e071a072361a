"""A small recording whose signals agree with each other, and the files that vendors would make of it."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from sparse_pose_ros.sensing.samples import GRAVITY, Recording, Track

SIGNALS = ("orientation", "acceleration", "angular_velocity", "magnetic_field")


def spinning(seed=0, count=120, rate=60.0):
    """A sensor that turns steadily about an axis of its own while it is shaken."""
    random = np.random.default_rng(seed)
    time, spin = np.arange(count) / rate, random.uniform(0.4, 1, 3)
    turn = Rotation.from_rotvec(random.normal(size=3)) * Rotation.from_rotvec(time[:, None] * spin)
    force = turn.inv().apply(np.sin(time[:, None] * [3, 5, 7]) + np.array([0, 0, GRAVITY]))
    field = turn.inv().apply([0, 0.4, -0.8])
    return Track(time, turn.as_quat()[:, [3, 0, 1, 2]], force, np.tile(spin, (count, 1)), field)


def small_recording(sensors=("pelvis", "left_shank"), **options):
    return Recording({sensor: spinning(seed, **options) for seed, sensor in enumerate(sensors)})


def rotation_of(track):
    return Rotation.from_quat(track.orientation[:, [1, 2, 3, 0]])


def free_acceleration(track):
    return rotation_of(track).apply(track.acceleration) - [0, 0, GRAVITY]


def assert_same_track(read, true, signals=SIGNALS, start=0.0, atol=2e-4):
    """Signals that are not listed must be absent."""
    np.testing.assert_allclose(read.time - start, true.time, rtol=0, atol=1e-4)
    for name in SIGNALS:
        if name not in signals:
            assert getattr(read, name) is None
        elif name == "orientation":
            assert (rotation_of(read) * rotation_of(true).inv()).magnitude().max() < atol
        else:
            np.testing.assert_allclose(getattr(read, name), getattr(true, name), atol=atol)


def write_table(path, preamble, groups, separator=","):
    """`groups` has, under each run of comma-separated headings, its values. Integers stay integers."""
    header = separator.join(name for names in groups for name in names.split(","))
    cells = [np.reshape(values, (len(values), -1)) for values in groups.values()]
    cells = [np.char.mod("%d" if values.dtype.kind == "i" else "%.6f", values) for values in cells]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*preamble, header, *map(separator.join, np.hstack(cells))]) + "\n")
    return path


def write_bag(path, kind, topics):
    """`topics` gives each name a track, whose times are the stamps, and the times of receipt.

    A topic that ends in `mag` gets the magnetic field. One that ends in `keypoints` gets the acceleration
    as the position of each joint but the second, which is not seen, and one that ends in `pose` gets it as a tracker's.
    `kind` is `ros1`, `mcap` or `sqlite3`.
    """
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_JAZZY)
    make = {
        name.rpartition("/")[2]: cls for name, cls in store.types.items() if "std_msgs/msg/Time" not in name
    }
    if kind == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        serialize = store.serialize_cdr

    def message(topic, track, index):
        def field(name, cls, width):
            values = getattr(track, name)
            if values is None:
                return make[cls](*[0.0] * width), -np.eye(1, 9)[0]
            return make[cls](*np.roll(values[index], -(width == 4))), np.zeros(9)

        stamp = make["Time"](*divmod(round(track.time[index] * 1e9), 10**9))
        header = make["Header"](*[index] * (kind == "ros1"), stamp, "f" * (index % 9))  # Every padding.
        if topic.endswith("keypoints"):
            point = make["Point"](*track.acceleration[index])
            turns = [make["Quaternion"](0.0, 0.0, 0.0, float(joint != 1)) for joint in range(24)]
            return make["PoseArray"](header, [make["Pose"](point, turn) for turn in turns])
        if topic.endswith("pose"):
            turn = field("orientation", "Quaternion", 4)[0]
            return make["PoseStamped"](header, make["Pose"](make["Point"](*track.acceleration[index]), turn))
        if topic.endswith("mag"):
            return make["MagneticField"](header, *field("magnetic_field", "Vector3", 3))
        vectors = (*field("angular_velocity", "Vector3", 3), *field("acceleration", "Vector3", 3))
        return make["Imu"](header, *field("orientation", "Quaternion", 4), *vectors)

    with writer:
        connections = {
            topic: writer.add_connection(topic, message(topic, track, 0).__msgtype__, typestore=store)
            for topic, (track, _) in topics.items()
        }
        order = [
            (time, topic, index) for topic, (_, times) in topics.items() for index, time in enumerate(times)
        ]
        for time, topic, index in sorted(order):
            data = serialize(message(topic, topics[topic][0], index), connections[topic].msgtype)
            writer.write(connections[topic], round(time * 1e9), data)
    return path
