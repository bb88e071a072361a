"""The time of one step, and of a whole recording."""

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.belief.whole_body import Belief
from sparse_pose_ros.body.joint_angles import angles_with_covariance
from sparse_pose_ros.body.size import USUAL_SIZE
from sparse_pose_ros.errors import InputError, require
from sparse_pose_ros.estimators.model import session_options
from sparse_pose_ros.estimators.registry import load_estimator
from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.formats.recordings.project_csv import write_recording
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.sensing.recorded import frames_of
from sparse_pose_ros.sensing.samples import Recording
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import KEYPOINT_RATE, simulate, worn_for

# Inputs, hidden units, outputs and directions of each stage: a linear layer, two LSTM layers, a linear layer.
_TRANSPOSE = ((72, 256, 15, 2), (87, 64, 69, 2), (141, 128, 90, 2), (87, 64, 2, 2), (141, 256, 3, 1))
_PIP = ((72, 256, 15, 1), (87, 256, 69, 1), (141, 256, 90, 1), (141, 256, 72, 1), (141, 64, 2, 1))


def transpose_step() -> Callable[[], object]:
    """One online frame of TransPose: its five stages over a window of 26 frames."""
    return _step(_TRANSPOSE, frames=26)


def pip_step() -> Callable[[], object]:
    """One frame of PIP without its physics: one step of its five stages, state in and out."""
    return _step(_PIP, frames=1)


def _step(stages: tuple[tuple[int, int, int, int], ...], frames: int) -> Callable[[], object]:
    import onnxruntime

    onnx = require("onnx", "bench")
    rng = np.random.default_rng(0)
    nodes: list[Any] = []
    constants = [onnx.numpy_helper.from_array(np.array([frames, 1, -1]), "flat")]
    feeds: dict[str, Any] = {}
    outputs: list[str] = []

    def weight(*shape: int) -> str:
        values = rng.normal(0, 0.05, shape).astype(np.float32)
        constants.append(onnx.numpy_helper.from_array(values, f"weight{len(constants)}"))
        return constants[-1].name

    def feed(*shape: int) -> str:
        feeds[name := f"input{len(feeds)}"] = rng.normal(0, 0.3, shape).astype(np.float32)
        return name

    def node(kind: str, *inputs: str, results: int = 1, **attributes: Any) -> list[str]:
        names = [f"node{len(nodes)}_{index}" for index in range(results)]
        nodes.append(onnx.helper.make_node(kind, inputs, names, **attributes))
        return names

    def linear(x: str, inputs: int, size: int) -> str:
        return node("Add", node("MatMul", x, weight(inputs, size))[0], weight(size))[0]

    for inputs, hidden, size, directions in stages:
        x, width = node("Relu", linear(feed(frames, 1, inputs), inputs, hidden))[0], hidden
        for _ in range(2):
            weights = [
                weight(directions, *shape)
                for shape in ((4 * hidden, width), (4 * hidden, hidden), (8 * hidden,))
            ]
            state = ["", feed(1, 1, hidden), feed(1, 1, hidden)] if frames == 1 else []
            direction = "bidirectional" if directions == 2 else "forward"
            x, *after = node("LSTM", x, *weights, *state, results=3, hidden_size=hidden, direction=direction)
            outputs += after if state else []
            x, width = node("Reshape", x, "flat")[0], hidden * directions
        outputs.append(linear(x, width, size))

    def described(name: str, shape: tuple[int, ...] | None = None) -> Any:
        return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)

    graph = onnx.helper.make_graph(
        nodes,
        "reference",
        [described(n, v.shape) for n, v in feeds.items()],
        list(map(described, outputs)),
        constants,
    )
    model = onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8)
    session = onnxruntime.InferenceSession(
        model.SerializeToString(), session_options(), providers=["CPUExecutionProvider"]
    )
    return lambda: session.run(None, feeds)


_ROUNDS = 15
_ROUND_SECONDS = 0.15


def step_speed(spec: str) -> Iterator[str]:
    """A whole step against the published networks. They take turns, so that all meet the same machine."""
    estimator = load_estimator(spec)
    frames = frames_of(_demo(estimator.needs, 1), estimator.needs, Setup())
    endless = itertools.cycle([frames[index] for index in range(len(frames))])
    estimator.reset()
    belief, sensing = Belief(USUAL_SIZE), sensing_of(frames.sensors or (), frames.valid[0])
    belief.restart(estimator.needs.rate)

    def step() -> None:
        if pose := estimator.step(next(endless)):
            if estimator.belief:
                pose.sensing = sensing
                belief.update(pose)
            angles_with_covariance(pose.rotations, pose.covariance)

    steps = {spec: step, "PIP's network": pip_step(), "TransPose's network": transpose_step()}
    own, *others = np.median(
        [[_median_time(each) for each in steps.values()] for _ in range(_ROUNDS)], axis=0
    )
    yield f"{spec}, a whole step (features, network, covariance, belief, joint angles): {own * 1e6:.0f} µs"
    for name, seconds in zip(list(steps)[1:], others, strict=True):
        yield f"{name} alone: {seconds * 1e6:.0f} µs, {seconds / own:.1f} times as long"


def offline_speed(spec: str, minutes: float) -> Iterator[str]:
    """`sparse-pose estimate` as a process, from a CSV file to a poses file."""
    psutil = require("psutil", "bench")
    laps = max(round(60 * minutes / demo_routine().duration), 1)
    recording = _demo(load_estimator(spec).needs, laps)
    with tempfile.TemporaryDirectory() as folder:
        write_recording(Path(folder) / "demo.csv", recording)
        command = ["estimate", f"{folder}/demo.csv", "--out", f"{folder}/poses.npz", "--estimator", spec]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "sparse_pose_ros.cli.main", *command], stderr=subprocess.PIPE, text=True
        )
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise InputError(f"`sparse-pose estimate` failed: {process.stderr.read()}")
    duration = laps * demo_routine().duration
    yield (
        f"estimate, {duration / 60:.0f} min from CSV: {seconds:.1f} s, "
        f"{duration / seconds:.0f} times real time, {peak / 1e6:.0f} MB"
    )


def _demo(needs: Needs, laps: int) -> Recording:
    lap = demo_routine()
    motion = replace(
        lap, poses=np.tile(lap.poses[:-1], (laps, 1, 1)), trans=np.tile(lap.trans[:-1], (laps, 1))
    )
    sensors, mounting, camera = worn_for(needs)
    return simulate(motion, sensors, mounting=mounting, keypoint_rate=KEYPOINT_RATE if camera else None)


def _median_time(step: Callable[[], object]) -> float:
    marks = [time.perf_counter()]
    while marks[-1] - marks[0] < _ROUND_SECONDS:
        step()
        marks.append(time.perf_counter())
    return float(np.median(np.diff(marks)))
