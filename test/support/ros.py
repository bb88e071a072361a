"""Real nodes in their own processes, and a node of the test's own to talk to them over DDS."""

import contextlib
import itertools
import os
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

DEADLINE = 60.0
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
EXECUTABLES = Path(get_package_prefix("sparse_pose_ros")) / "lib" / "sparse_pose_ros"
_TESTS = Path(__file__).resolve().parents[1]
_domains = itertools.count(os.getpid() * 7)


def seconds(message):
    """A stamped message's time."""
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def nanoseconds(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


class Graph:
    """A DDS domain of its own. Use it as a context manager: it ends every process that it started."""

    def __init__(self):
        self.domain = 1 + next(_domains) % 100
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "PYTHONPATH": os.pathsep.join([str(_TESTS), os.environ.get("PYTHONPATH", "")]),
        }
        self._logs = {}
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self.domain)
        self.node = rclpy.create_node("test", context=self._context, enable_rosout=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._running = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        self.statuses = []
        """Every DiagnosticStatus so far, each with the `stamp` of its array."""
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for process in self._logs:
            process.send_signal(signal.SIGINT)
        for process, log in self._logs.items():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()
            process.wait()
            print(f"--- {Path(process.args[0]).name}\n{self.output(process)}")
            log.close()
        self._running = False
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    def start(self, executable, *, namespace="", **parameters):
        """Start one of the package's executables."""
        arguments = ["--ros-args", "-r", f"__ns:=/{namespace}"]
        for name, value in parameters.items():
            text = f"'{value}'" if isinstance(value, str | Path) else str(value).lower()
            arguments += ["-p", f"{name}:={text}"]
        return self.run(EXECUTABLES / executable, *arguments)

    def launch(self, kind, **arguments):
        """Start the whole `demo` or `live` graph as `./run` does, by default with nothing to look at."""
        words = [
            f"{name}:={value}"
            for name, value in ({"viewer": False, "rviz": False, "scene": False} | arguments).items()
        ]
        return self.run("python3", "-m", "sparse_pose_ros.nodes.launch.supervisor", kind, *words)

    def run(self, *command):
        """Start any command in this domain."""
        log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        process = subprocess.Popen(list(map(str, command)), env=self.environment, stdout=log, stderr=log)
        self._logs[process] = log
        return process

    def output(self, process):
        """What a process has printed so far."""
        return Path(self._logs[process].name).read_text()

    def collect(self, kind, topic, qos=2000):
        """A list that grows by every message on the topic."""
        received = []
        self.node.create_subscription(kind, topic, lambda message: received.append(message), qos)
        return received

    def unsubscribe(self, subscription):
        """End a subscription, on the thread that spins."""
        self._executor.create_task(self.node.destroy_subscription, subscription)

    def wait(self, condition, what="the condition", timeout=DEADLINE):
        """The condition's value, once it is true."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert time.monotonic() < deadline, f"Timed out waiting for {what}. {self.latest_statuses()}"
            time.sleep(0.02)
        return value

    def wait_for_more(self, received, count=30):
        """The next `count` messages of a list from `collect`."""
        start = len(received)
        self.wait(lambda: len(received) >= start + count, f"{count} more messages")
        return received[start : start + count]

    def wait_for_status(self, name, text):
        """The next (stamp, status) on /diagnostics whose name ends in `name` and whose message holds `text`."""
        start = len(self.statuses)
        return self.wait(
            lambda: next(
                ((t, s) for t, s in self.statuses[start:] if s.name.endswith(name) and text in s.message),
                None,
            ),
            f"'{text}' from {name}",
        )

    def latest_statuses(self):
        return {status.name: status.message for _, status in list(self.statuses)}

    def call(self, kind, service, request=None):
        """A service's response."""
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, f"the service {service}")
        time.sleep(0.2)  # The server must discover the client too, or its response is lost.
        future = client.call_async(request or kind.Request())
        self.wait(future.done, f"a response from {service}")
        return future.result()

    def set_parameter(self, node, name, value):
        """The SetParametersResult."""
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def _on_diagnostics(self, message):
        self.statuses += [(seconds(message), status) for status in message.status]

    def _spin(self):
        while self._running:
            self._executor.spin_once(0.05)
