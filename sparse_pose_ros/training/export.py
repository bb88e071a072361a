"""From a PyTorch network to a model file, and back."""

import io
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import torch

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model


@dataclass
class Graph:
    """A module to export. It shares its tensors with the recipe's network; any others become constants."""

    module: torch.nn.Module
    inputs: dict[str, torch.Tensor]
    outputs: list[str]
    dynamic_axes: dict[str, dict[int, str]] | None = None


def export_model(
    plugin: str, config: dict[str, Any], network: torch.nn.Module, graphs: dict[str, Graph]
) -> Model:
    """The model of a network on the CPU. Parameters are stored as float16, buffers as they are."""
    state = network.state_dict(keep_vars=True)
    weights = {
        name: tensor.detach().numpy().astype(np.float16) if tensor.requires_grad else tensor.numpy().copy()
        for name, tensor in state.items()
    }
    stored = {id(tensor): name for name, tensor in state.items() if tensor.dtype == torch.float32}
    model = Model(plugin, config, weights, {}, {}, {})
    for name, graph in graphs.items():
        model.graphs[name], model.graph_weights[name] = _without_weights(graph, stored)
    return model


def load_weights(network: torch.nn.Module, model: Model) -> None:
    """Put a model's weights into a network of the same shape."""
    try:
        network.load_state_dict(
            {name: torch.from_numpy(weight.copy()) for name, weight in model.weights.items()}
        )
    except RuntimeError as error:
        raise InputError(f"The {model.plugin} model does not fit this network: {error}") from error


def to_onnx(graph: Graph, *, with_weights: bool = True) -> bytes:
    """The serialised graph. Without weights, they are further inputs, under their PyTorch names."""
    buffer: Any = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            graph.module.eval(),
            tuple(graph.inputs.values()),
            buffer,
            input_names=list(graph.inputs),
            output_names=graph.outputs,
            dynamic_axes=graph.dynamic_axes,
            export_params=with_weights,
            do_constant_folding=with_weights,
            opset_version=17,
            dynamo=False,
        )
    return buffer.getvalue()


def _without_weights(graph: Graph, stored: dict[int, str]) -> tuple[bytes, list[str]]:
    proto = onnx.load_from_string(to_onnx(graph, with_weights=False))
    tensors = graph.module.state_dict(keep_vars=True)
    renamed = {}
    for entry in [entry for entry in proto.graph.input if entry.name not in graph.inputs]:
        proto.graph.input.remove(entry)
        tensor = tensors[entry.name]
        initializer = onnx.numpy_helper.from_array(tensor.detach().numpy(), entry.name)
        if id(tensor) in stored:
            initializer.name = renamed[entry.name] = stored[id(tensor)]
            onnx.external_data_helper.set_external_data(initializer, location="weights")
            initializer.ClearField("raw_data")
        proto.graph.initializer.append(initializer)
    for node in proto.graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]
        node.doc_string = ""  # It would hold paths of the machine that trained.
    return proto.SerializeToString(), sorted(renamed.values())
