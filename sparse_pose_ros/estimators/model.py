"""Trained models: one .npz holding the weights, ONNX graphs that refer to them by name, and settings.

The weights are stored once and serve both ONNX Runtime and further training. Nothing is pickled.
"""

import json
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.npz import check_version, read_npz, write_npz

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"


@dataclass
class Model:
    """What training leaves behind."""

    plugin: str
    config: dict[str, Any]
    """The training configuration, which includes the network's shape."""
    weights: dict[str, Array]
    """The network's state, by PyTorch's names."""
    graphs: dict[str, bytes]
    graph_weights: dict[str, list[str]]
    """For each graph, the weights that it leaves out and refers to."""
    extras: dict[str, Array]
    """Whatever else the plugin needs, such as residuals measured on `val`."""

    @property
    def parameters(self) -> int:
        """How many numbers the network's state holds."""
        return sum(weight.size for weight in self.weights.values())

    def session(self, graph: str) -> Any:
        """An ONNX Runtime session of one graph, on one thread."""
        import onnxruntime  # Slow to import, and `list` and `inspect` do without.

        options = session_options()
        try:
            names = self.graph_weights[graph]
            arrays = [np.ascontiguousarray(self.weights[name], dtype=np.float32) for name in names]
            values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in arrays]
            if names:
                options.add_external_initializers(names, values)
            with tempfile.TemporaryDirectory() as empty:  # So that a graph finds no other file to read.
                path = Path(empty) / "graph.onnx"
                path.write_bytes(self.graphs[graph])
                return onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no other base class.
            raise InputError(f"The {self.plugin} model's graph '{graph}' is unusable: {error}") from error

    def checked_session(self, graph: str, inputs: Collection[str], outputs: Collection[str]) -> Any:
        """The `session` of a graph that must have these inputs and outputs."""
        session = self.session(graph)
        if missing := {*inputs, *outputs} - {
            entry.name for entry in session.get_inputs() + session.get_outputs()
        }:
            raise InputError(f"The {self.plugin} model's graph '{graph}' lacks {', '.join(sorted(missing))}.")
        return session


def session_options() -> Any:
    """ONNX Runtime's options for one quiet thread."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return options


def open_model(plugin: str, path: str | None = None) -> Model:
    """The plugin's shipped model, or a user's model for that plugin."""
    model = read_model(Path(path).expanduser() if path else SHIPPED / f"{plugin}.npz")
    if model.plugin != plugin:
        raise InputError(f"{path} is a model for '{model.plugin}', not for '{plugin}'.")
    return model


def read_model(path: Path) -> Model:
    """Read a model file."""
    arrays = read_npz(path)
    check_version(path, arrays, "model", FORMAT_VERSION)

    def folder(prefix: str) -> dict[str, Array]:
        return {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}

    try:
        about = json.loads(str(arrays["about"]))
        graphs = {name: data.tobytes() for name, data in folder("graphs/").items()}
        return Model(
            about["plugin"],
            about["config"],
            folder("weights/"),
            graphs,
            about["graph_weights"],
            folder("extras/"),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a model file of sparse_pose_ros: it describes no plugin.") from error


def write_model(path: Path, model: Model) -> None:
    """Store a model, its weights as they are given."""
    about = {"plugin": model.plugin, "config": model.config, "graph_weights": model.graph_weights}
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "about": json.dumps(about)}
    arrays |= {f"weights/{name}": weight for name, weight in model.weights.items()}
    arrays |= {f"graphs/{name}": np.frombuffer(graph, np.uint8) for name, graph in model.graphs.items()}
    arrays |= {f"extras/{name}": value for name, value in model.extras.items()}
    write_npz(path, arrays, compress=True)
