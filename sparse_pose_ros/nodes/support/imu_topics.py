"""Subscriptions to whichever of a sensor's topics exist."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.subscription import Subscription
from sensor_msgs.msg import Imu, MagneticField

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.formats.sensor_names import magnetometer_beside
from sparse_pose_ros.nodes.support.base import ANY_PUBLISHER, NO_SUBSCRIPTION_EVENTS, Arrivals
from sparse_pose_ros.nodes.support.messages import read_imu
from sparse_pose_ros.sensing.placeholders import Placeholders
from sparse_pose_ros.sensing.samples import Sample
from sparse_pose_ros.sensing.settings import Setup

_STALE_FIELD = 0.5


class ImuTopics:
    """Hands on each sample, its stamp and when it arrived. Best effort, which every publisher can serve.

    `data_raw` is taken only until `data` is heard, and `mag` only for samples without orientation. A signal
    that a driver only pretends to measure is handed on as None.
    """

    def __init__(self, node: Node, setup: Setup, sink: Callable[[Sample, Time, float], None]) -> None:
        self._node, self._setup, self._sink = node, setup, sink
        self._subscriptions: dict[tuple[str, str], Subscription] = {}
        self._sensors: tuple[str, ...] = ()
        self._heard_on_data: set[str] = set()
        self._oriented: dict[str, float] = {}
        self._fields: dict[str, tuple[float, Array]] = {}

    def topic(self, sensor: str, kind: str = "data") -> str:
        """The full name of a sensor's `data`, `data_raw` or `mag` topic."""
        settings = self._setup.sensor(sensor)
        given = {"data": settings.topic, "mag": settings.magnetometer_topic}.get(kind)
        topic = self._node.resolve_topic_name(given or f"imu/{sensor}/{kind}")
        if kind == "mag" and not given and not self._node.count_publishers(topic):
            return magnetometer_beside(self.topic(sensor)) or topic
        return topic

    def follow(self, sensors: Iterable[str], optional: Iterable[str] = ()) -> None:
        """Listen to `sensors`, to the `optional` ones once something publishes them, and to no others."""
        required = tuple(sensors)
        self._sensors = tuple(dict.fromkeys((*required, *optional)))
        for key in [key for key in self._subscriptions if key[0] not in self._sensors]:
            self._node.destroy_subscription(self._subscriptions.pop(key))
        for sensor in required:
            self._subscribe(sensor, "data")
        self.discover()

    def discover(self) -> None:
        """Subscribe to the topics that have appeared. Idle subscriptions slow rclpy down, so none is made."""
        for sensor in self._sensors:
            if time.time() - self._oriented.get(sensor, 0) < 1:
                continue
            for kind in ("data", "data_raw", "mag"):
                if (sensor, kind) not in self._subscriptions and self._is_published(sensor, kind):
                    self._subscribe(sensor, kind)

    def published(self) -> tuple[str, ...]:
        """Those of the followed sensors that have a publisher now."""
        return tuple(
            sensor
            for sensor in self._sensors
            if self._is_published(sensor, "data") or self._is_published(sensor, "data_raw")
        )

    def why_silent(self, sensor: str) -> str:
        """What the ROS graph says about a sensor that is not heard."""
        topic = self.topic(sensor)
        types = {entry.topic_type for entry in self._node.get_publishers_info_by_topic(topic)}
        if types and "sensor_msgs/msg/Imu" not in types:
            return f"{topic} carries {', '.join(types)}, not sensor_msgs/msg/Imu"
        return f"no messages on {topic}" if types else f"nothing publishes {topic}"

    def _is_published(self, sensor: str, kind: str) -> bool:
        return self._node.count_publishers(self.topic(sensor, kind)) > 0

    def _subscribe(self, sensor: str, kind: str) -> None:
        placeholders = Placeholders(self._setup.sensor(sensor))
        arrivals = Arrivals(self._node)

        def on_imu(data: bytes, info: Mapping[str, Any]) -> None:
            if kind == "data":
                self._heard_on_data.add(sensor)
            elif sensor in self._heard_on_data:
                return  # Both would give each instant twice, and our own fusion has another heading.
            since = arrivals.since(info)
            sample, stamp = read_imu(sensor, data)
            if kind == "data_raw":
                sample.orientation = None
            sample = placeholders.removed(sample)
            if sample.orientation is not None:
                self._oriented[sensor] = since
            elif sensor in self._fields and since - self._fields[sensor][0] < _STALE_FIELD:
                sample.magnetic_field = self._fields[sensor][1]
            self._sink(sample, stamp, since)

        def on_field(message: MagneticField) -> None:
            field = message.magnetic_field
            self._fields[sensor] = time.time(), np.array((field.x, field.y, field.z))

        if (sensor, kind) not in self._subscriptions:
            carried, callback = (MagneticField, on_field) if kind == "mag" else (Imu, on_imu)
            self._subscriptions[sensor, kind] = self._node.create_subscription(
                carried,
                self.topic(sensor, kind),
                callback,
                ANY_PUBLISHER,
                event_callbacks=NO_SUBSCRIPTION_EVENTS,
                raw=carried is Imu,
            )
