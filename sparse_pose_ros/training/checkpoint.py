"""The state of a training run, as bytes and as a file from which the run can go on."""

import io
import json
import math
from pathlib import Path
from typing import Any

import torch

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.training.config import Config, merged

FORMAT_VERSION = 1
_MAY_CHANGE = ("steps", "patience")


class Run:
    """A network, its optimisers, and how far they have come."""

    def __init__(self, config: Config, network: torch.nn.Module, optimisers: list[torch.optim.Optimizer]):
        self.network, self.optimisers = network, optimisers
        self.progress: dict[str, Any] = {"step": 0, "best": math.inf, "stale": 0, "best_network": None}
        fixed = {key: value for key, value in config["training"].items() if key not in _MAY_CHANGE}
        self._settings = json.dumps(config | {"training": fixed}, sort_keys=True)

    def pack(self) -> bytes:
        """All of it."""
        buffer = io.BytesIO()
        state = {
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "network": self.network.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
            "progress": self.progress,
        }
        torch.save(state, buffer)
        return buffer.getvalue()

    def unpack(self, data: bytes) -> None:
        """Take on a packed state. Only tensors and plain values are read; no code in the data can run."""
        saved = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        if saved.get("format_version", 1) > FORMAT_VERSION:
            raise ValueError("a later release wrote it")
        settings = json.loads(self._settings)
        # An earlier release's checkpoint lacks the keys that were added since.
        if merged(settings, json.loads(saved.get("settings", "{}"))) != settings:
            raise ValueError("it belongs to a run with other settings or data")
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self.optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        self.progress = saved["progress"]

    def save(self, path: Path) -> None:
        """Store the state."""
        with atomic_path(path) as scratch:
            scratch.write_bytes(self.pack())

    def resume(self, path: Path) -> None:
        """Take on a stored state."""
        try:
            self.unpack(path.read_bytes())
        except Exception as error:  # torch.load's errors share no other base class.
            reason = error if type(error) is ValueError else "it is damaged, or no checkpoint of this network"
            raise InputError(f"Cannot go on from {path}: {reason}. Delete it to start afresh.") from error
