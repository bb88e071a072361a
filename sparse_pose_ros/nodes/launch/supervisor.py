"""`./run demo` and `./run live`: starts the graph where there is no `ros2 launch`."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from ament_index_python.packages import get_package_prefix

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.nodes.launch.graph import Process, arguments_of, describe
from sparse_pose_ros.nodes.support.parameters import BAD_INPUT, PACKAGE

_MOST_QUICK_DEATHS = 5
_QUICK = 3.0


def start(process: Process, quiet: bool = False) -> subprocess.Popen[bytes]:
    """Start one process of the graph; if `quiet`, it logs only errors."""
    executable = Path(get_package_prefix(process.package)) / "lib" / process.package / process.executable
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}", "PYTHONUNBUFFERED": "1"} | dict(
        os.environ
    )
    command = [str(executable), *process.arguments, *(["--log-level", "error"] if quiet else [])]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment)


def stop(children: list[subprocess.Popen[bytes]]) -> None:
    """End processes, politely first."""
    for child in children:
        child.send_signal(signal.SIGINT)
    deadline = time.monotonic() + 10
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def supervise(processes: list[Process]) -> int:
    """Keep the processes running until a signal comes or one refuses its input."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    children = [start(process) for process in processes]
    started, deaths = [time.monotonic()] * len(children), [0] * len(children)
    try:
        while True:
            time.sleep(0.03)
            for index, process in enumerate(processes):
                status = children[index].poll()
                if signals:
                    return 0
                if status is None or process.package != PACKAGE:
                    continue
                deaths[index] = deaths[index] + 1 if time.monotonic() - started[index] < _QUICK else 0
                if status == BAD_INPUT or deaths[index] >= _MOST_QUICK_DEATHS:
                    return 1
                print(f"{process.executable} ended with status {status}; restarting it.", file=sys.stderr)
                children[index], started[index] = start(process), time.monotonic()
    finally:
        stop(children)


def main(kind: str, *words: str) -> int:
    """Run the `demo` or the `live` graph with arguments written as name:=value."""
    if {"-h", "--help", "--show-args"} & set(words):
        for name, spec in arguments_of().items():
            print(f"{name}:={spec.default}\n    {spec.description}")
        return 0
    try:
        if malformed := [word for word in words if ":=" not in word]:
            raise InputError(f"Arguments are written as name:=value, not '{malformed[0]}'.")
        return supervise(describe(kind, dict(word.split(":=", 1) for word in words)))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
