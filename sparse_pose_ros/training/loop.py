"""The one training loop: seeded, resumable, with progress and early stopping."""

import copy
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.formats.atomic import atomic_path
from sparse_pose_ros.training.corpus import Corpus
from sparse_pose_ros.training.export import export_model, load_weights
from sparse_pose_ros.training.recipe import Recipe


@dataclass(frozen=True)
class Schedule:
    """The `training` section of a plugin's configuration."""

    steps: int
    learning_rate: float
    validate_every: int
    patience: int = 8
    """Validations without improvement before training stops."""
    weight_decay: float = 0.01
    muon: bool = False
    """Orthogonalise the updates of weight matrices. Learns more per step, at a fixed cost per step."""
    bfloat16: bool = True
    """Used where the processor has it."""
    seed: int = 0

    def factor(self, step: int) -> float:
        """Of the learning rate: a short warm-up, then a straight line to zero."""
        return min((step + 1) / min(100, 0.1 * self.steps + 1), 1 - step / self.steps)


def train(
    plugin: str,
    recipe: Recipe,
    corpus: Corpus,
    validation: dict[str, Motion],
    checkpoint: Path,
    init: Model | None = None,
) -> Model:
    """Train, going on from `checkpoint` if it exists, and return the model that validated best."""
    schedule = Schedule(**recipe.config["training"])
    network = recipe.network
    optimisers = _optimisers(network, schedule)
    progress: dict[str, Any] = {"step": 0, "best": math.inf, "stale": 0, "best_network": None}
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(saved["network"])
        for optimiser, state in zip(optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        progress = saved["progress"]
    elif init is not None:
        load_weights(network, init)
    else:
        recipe.initialise(corpus, np.random.default_rng(schedule.seed))

    bfloat16 = schedule.bfloat16 and torch.cpu._is_avx512_bf16_supported()
    started = time.monotonic()
    bar = tqdm(total=schedule.steps, initial=progress["step"], desc=plugin, unit="step", disable=None)
    while progress["step"] < schedule.steps and progress["stale"] < schedule.patience:
        # Each stretch has its own seed, so that a resumed run repeats an unbroken one.
        rng = np.random.default_rng([schedule.seed, progress["step"]])
        torch.manual_seed(int(rng.integers(2**31)))
        steps = range(progress["step"], min(progress["step"] + schedule.validate_every, schedule.steps))
        losses = []
        network.train()
        for step, batch in zip(steps, recipe.batches(corpus, rng), strict=False):
            with torch.autocast("cpu", enabled=bfloat16):
                loss = recipe.loss(batch)
            network.zero_grad()
            loss.backward()
            if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
                for optimiser in optimisers:
                    optimiser.param_groups[0]["lr"] = schedule.learning_rate * schedule.factor(step)
                    optimiser.step()
                losses.append(loss.item())
            bar.update()
        network.eval()
        with torch.no_grad():
            error = recipe.validate(validation)
        if not (losses and math.isfinite(error)):
            raise InputError("Training diverged. Lower training.learning_rate, or look for broken clips.")
        progress["step"], progress["stale"] = steps.stop, progress["stale"] + 1
        if error < progress["best"]:
            progress.update(best=error, stale=0, best_network=copy.deepcopy(network.state_dict()))
        bar.write(
            f"step {steps.stop}: loss {np.mean(losses):.4f}, val {error:.2f}°, {time.monotonic() - started:.0f} s"
        )
        with atomic_path(checkpoint) as scratch:
            states = [optimiser.state_dict() for optimiser in optimisers]
            torch.save({"network": network.state_dict(), "optimisers": states, "progress": progress}, scratch)
    bar.close()

    network.load_state_dict(progress["best_network"])
    model = export_model(plugin, recipe.config, network.eval(), recipe.graphs())
    with torch.no_grad():
        model.extras = recipe.extras(model, validation)
    return model


def _optimisers(network: torch.nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
    rate, decay = schedule.learning_rate, schedule.weight_decay
    matrices = [weight for weight in network.parameters() if schedule.muon and weight.ndim == 2]
    others = [weight for weight in network.parameters() if not (schedule.muon and weight.ndim == 2)]
    optimisers: list[torch.optim.Optimizer] = [
        torch.optim.AdamW(others, rate, (0.9, 0.98), weight_decay=decay)
    ]
    if matrices:
        optimisers.append(
            torch.optim.Muon(matrices, rate, weight_decay=decay, adjust_lr_fn="match_rms_adamw")
        )
    return optimisers
