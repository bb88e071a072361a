"""Networks of the shapes that TransPose and PIP published, with random weights, to time ours against."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparse_pose_ros.errors import require
from sparse_pose_ros.estimators.model import session_options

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
