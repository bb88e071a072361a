"""What the training loop needs to know about one plugin."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.training.config import Schedule
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recorded import Recorded

Batch = dict[str, torch.Tensor]


class Recipe(ABC):
    """A network, its data and its loss. Built from the plugin's file in configs/."""

    network: torch.nn.Module
    needs: Needs | None = None
    """What real recordings are turned into. A recipe that declares it also makes use of `recorded`."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        self.recorded = Recorded()

    def initialise(self, corpus: Corpus, rng: np.random.Generator) -> None:  # noqa: B027
        """Optional: fit a new network's buffers, such as input statistics. Not called for `--init`."""

    def use_smpl(self, path: Path) -> None:  # noqa: B027
        """Optional: make use of the user's SMPL model."""

    @abstractmethod
    def batches(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        """Training batches without end."""

    @abstractmethod
    def loss(self, batch: Batch) -> torch.Tensor:
        """The loss of the batch that `batches` gave last."""

    @abstractmethod
    def validate(self, clips: dict[str, Motion]) -> float:
        """The error that early stopping watches, in degrees. Always called with the same clips."""

    @abstractmethod
    def graphs(self) -> dict[str, Graph]:
        """What the plugin runs on ONNX Runtime."""

    def extras(self, model: Model, clips: dict[str, Motion]) -> dict[str, Array]:
        """Optional: what is measured on `val` once the model is exported, such as the covariance's scale."""
        return {}


def build_recipe(config: dict[str, Any]) -> Recipe:
    """The recipe that a configuration names, with a network that is random but for its seed."""
    try:
        module, _, name = config["recipe"].partition(":")
        torch.manual_seed(Schedule(**config["training"]).seed)
        return getattr(import_module(f"sparse_pose_ros.training.recipes.{module}"), name)(config)
    except InputError:
        raise
    except (ImportError, AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The configuration is unusable: {type(error).__name__}: {error}") from error
