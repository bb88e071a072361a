"""What all nodes share: parameters, diagnostics, and a start and end without tracebacks."""

import gc
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rclpy
from ament_index_python.packages import get_package_share_path
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.setup_yaml import setup_for
from sparse_pose_ros.nodes.support.parameters import BAD_INPUT, Spec, config_folder, defaults_from, specs
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.sensing.settings import CalibrationSettings, Setup

_OLD, _NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_LOCAL_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_KILTED_RCLPY = 9


def profile_variable() -> str:
    """The environment variable that names a profile. Jazzy reads only the old one, and Kilted warns of it."""
    version = ElementTree.parse(get_package_share_path("rclpy") / "package.xml").findtext("version", "0")
    return _NEW if int(version.split(".")[0]) >= _KILTED_RCLPY else _OLD


def choose_dds_profile() -> None:
    """Use ours, unless the user names a profile or has one in the working folder."""
    if not (
        os.environ.get(_OLD) or os.environ.get(_NEW) or any(Path(name).exists() for name in _LOCAL_FILES)
    ):
        os.environ[profile_variable()] = str(config_folder() / "fastdds.xml")


QUEUE = 30
"""Messages that may wait on a topic: half a second's."""
RELIABLE = QoSProfile(depth=QUEUE)
ANY_PUBLISHER = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For what must not wait in a queue."""
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NO_SUBSCRIPTION_EVENTS = SubscriptionEventCallbacks(use_default_callbacks=False)
"""rclpy would watch a subscription for a wrong QoS or type, which slows every wake-up of its node."""
_NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)
REPORT_PERIOD_S = 0.25
_LOG_PERIOD = 2.0
_CLOCK_DRIFT = 1e-4
"""Seconds per second by which two computers' clocks may part."""

Report = dict[str, tuple[Health, Mapping[str, str]]]
"""Health and values by part; the part called "" is the node itself."""


class BaseNode(Node):
    """Publishes what `report` returns on /diagnostics, and logs it when it changes."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self.reports = 0
        """How many it has made."""
        self._logged: dict[str, tuple[Health, float]] = {}
        self.create_timer(
            REPORT_PERIOD_S, self._publish_report, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def create_publisher(self, *arguments: Any, **options: Any) -> Publisher:
        """Without rclpy's watch for a subscriber of the wrong QoS or type, which that subscriber reports too:
        it would cost time at every wake-up of this node."""
        return super().create_publisher(*arguments, **{"event_callbacks": _NO_EVENTS} | options)

    def setting(self, name: str, default: Any = None) -> Any:
        """Declare a parameter of config/parameters.yaml, perhaps with another default, and return its value."""
        spec = specs()[name]
        return self.declare(name, spec if default is None else replace(spec, default=default))

    def declare(self, name: str, spec: Spec) -> Any:
        """Declare any parameter and return its checked value."""
        given = self._parameter_overrides.get(name)
        value = spec.checked(name, spec.default if given is None else given.value)
        descriptor = ParameterDescriptor(description=spec.description, read_only=not spec.writable)
        if spec.choices:
            descriptor.additional_constraints = f"one of {', '.join(spec.choices)}"
        if spec.range and isinstance(value, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=spec.range[0], to_value=spec.range[1])
            ]
        return self.declare_parameter(name, value, descriptor, ignore_override=True).value

    def setup(self, recording: Path | None = None) -> Setup:
        """The set-up that `config` names, or a recording brings, with the calibration parameters over it."""
        config = self.setting("config")
        setup = setup_for(recording, Path(config).expanduser() if config else None)
        defaults = defaults_from(setup)
        names = ("calibration_pose", "pelvis_outward", "two_poses", "countdown")
        return replace(
            setup, calibration=CalibrationSettings(*(self.setting(name, defaults[name]) for name in names))
        )

    def now(self) -> float:
        """ROS time in seconds."""
        return self.get_clock().now().nanoseconds / 1e9

    def report(self) -> Report:
        """Called four times a second, whatever the ROS clock does."""
        return {}

    def close(self) -> None:
        """Release whatever is not ROS's."""

    def _publish_report(self) -> None:
        self.reports += 1
        report = self.report()
        if "" in report:
            self._log(report[""][0])
        if not report or not self._diagnostics.get_subscription_count():
            return
        message = DiagnosticArray()
        message.header.stamp = self.get_clock().now().to_msg()
        node = f"{self.get_namespace().rstrip('/')}/{self.get_name()}"
        message.status = [
            DiagnosticStatus(
                level=bytes([health.level]),
                name=f"{node}: {part}" if part else node,
                message=health.message,
                hardware_id=part,
                values=[KeyValue(key=key, value=value) for key, value in values.items()],
            )
            for part, (health, values) in report.items()
        ]
        self._diagnostics.publish(message)

    def _log(self, health: Health) -> None:
        """Trouble is logged once it has lasted, so that a start-up is quiet."""
        now = time.monotonic()
        seen, since = self._logged.get("seen", (health, now))
        self._logged["seen"] = health, since if seen.level == health.level else now
        last, when = self._logged.get("said", (Health(Level.OK, ""), -_LOG_PERIOD))
        if (
            health == last
            or not (health.level or last.level)
            or now - max(when, self._logged["seen"][1]) < _LOG_PERIOD
        ):
            return
        self._logged["said"] = health, now
        if health.level:
            self.get_logger().warning(health.message)
        else:
            self.get_logger().info(health.message)


class Arrivals:
    """Tells when one subscription's messages reached this process, from the instants at which they were sent.

    Only some middlewares stamp a message on arrival, and the sender's clock may differ from ours. So the quickest
    delivery counts as no wait, for as long as messages keep coming and that clock does not step back.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._reports = node, 0
        self._quickest, self._sent = math.inf, 0.0

    def since(self, info: Mapping[str, Any]) -> float:
        """On the clock of `time.time()`, for the message that has just been taken."""
        sent, reports = info["source_timestamp"] / 1e9, getattr(self._node, "reports", 0)
        delay = time.monotonic() - sent
        # A node that has found time for two reports has had nothing waiting.
        if sent <= self._sent or reports - self._reports > 1:
            self._quickest = delay
        self._quickest = min(self._quickest + _CLOCK_DRIFT * max(sent - self._sent, 0.0), delay)
        self._sent, self._reports = sent, reports
        return time.time() - (delay - self._quickest)


def run_nodes(
    build: Callable[[], Sequence[BaseNode] | BaseNode], kind: type[Executor] = SingleThreadedExecutor
) -> int:
    """The body of an executable. A node with a `pump(executor)` method drives the loop in place of ROS."""
    stopped: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stopped.append(number))
    nodes: Sequence[BaseNode] = []
    choose_dds_profile()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = kind()
    try:
        built = build()
        nodes = [built] if isinstance(built, BaseNode) else built
        for node in nodes:
            executor.add_node(node)
        turn = next((node.pump for node in nodes if hasattr(node, "pump")), kind.spin_once)
        gc.freeze()  # Collections then look at new objects only, and take microseconds.
        while not stopped:
            turn(executor)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.close()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
