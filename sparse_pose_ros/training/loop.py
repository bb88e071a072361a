"""The one training loop: seeded, resumable, with progress and early stopping, on one worker or many."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.evaluation.corpus import Corpus
from sparse_pose_ros.training.checkpoint import Run
from sparse_pose_ros.training.config import Schedule
from sparse_pose_ros.training.export import export_model, load_weights
from sparse_pose_ros.training.recipe import Recipe
from sparse_pose_ros.training.workers import Workers


class Float32Muon(torch.optim.Muon):
    """Takes the steps of `torch.optim.Muon(adjust_lr_fn="match_rms_adamw")`, and shares its checkpoints."""

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        """One update of every weight that has a gradient."""
        for group in self.param_groups:
            rate, kept = group["lr"], group["momentum"]
            for weight in group["params"]:
                if weight.grad is not None:
                    momentum = self.state[weight].setdefault("momentum_buffer", torch.zeros_like(weight))
                    momentum.lerp_(weight.grad, 1 - kept)
                    update = _orthogonalised(weight.grad.lerp(momentum, kept), group)
                    weight.mul_(1 - rate * group["weight_decay"])
                    weight.add_(update, alpha=-0.2 * rate * max(weight.shape) ** 0.5)


def _orthogonalised(matrix: Tensor, settings: dict[str, Any]) -> Tensor:
    """With its singular values brought near one, by Newton-Schulz iterations."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T, settings).T
    a, b, c = settings["ns_coefficients"]
    matrix = matrix / matrix.norm().clamp(min=settings["eps"])
    for _ in range(settings["ns_steps"]):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix


_ALONE = Workers()


def train(
    plugin: str,
    recipe: Recipe,
    corpus: Corpus,
    validation: dict[str, Motion],
    checkpoint: Path,
    init: Model | None = None,
    workers: Workers = _ALONE,
) -> Model | None:
    """Train, going on from `checkpoint` if it exists. The first worker gets the model that validated best."""
    schedule = Schedule(**recipe.config["training"])
    network = recipe.network
    resumed = workers.leads and checkpoint.exists()
    if init is not None:
        load_weights(network, init)
    elif workers.leads and not resumed:
        recipe.initialise(corpus, np.random.default_rng(schedule.seed))
    run = Run(recipe.config, network.to(workers.device), _optimisers(network, schedule, workers))
    if resumed:
        run.resume(checkpoint)
        tqdm.write(f"going on from step {run.progress['step']} of {checkpoint}")
    if workers.count > 1:
        run.unpack(workers.share(run.pack()))

    progress, started = run.progress, time.monotonic()
    hidden = None if workers.leads else True
    with tqdm(
        total=schedule.steps, initial=progress["step"], desc=plugin, unit="step", disable=hidden
    ) as bar:
        while progress["step"] < schedule.steps and progress["stale"] < schedule.patience:
            steps = range(progress["step"], min(progress["step"] + schedule.validate_every, schedule.steps))
            loss = _learn(recipe, corpus, run, schedule, steps, workers, bar)
            error = _validate(recipe, validation, workers) if math.isfinite(loss) else math.nan
            if not math.isfinite(error):
                raise InputError("Training diverged. Lower training.learning_rate, or look for broken clips.")
            progress.update(step=steps.stop, stale=progress["stale"] + 1)
            if error < progress["best"]:
                best = {name: tensor.cpu().clone() for name, tensor in network.state_dict().items()}
                progress.update(best=error, stale=0, best_network=best)
            if workers.leads:
                run.save(checkpoint)
                elapsed = time.monotonic() - started
                bar.write(f"step {steps.stop}: loss {loss:.4f}, val {error:.2f}°, {elapsed:.0f} s")
    if not workers.leads:
        return None

    network.cpu().load_state_dict(progress["best_network"])
    model = export_model(plugin, recipe.config, network.eval(), recipe.graphs())
    if (
        init is not None and not model.graphs
    ):  # The recipe of an earlier release: its models keep their graphs.
        model.graphs, model.graph_weights = init.graphs, init.graph_weights
    with torch.no_grad():
        model.extras = (init.extras if init else {}) | recipe.extras(model, validation)
    return model


def _learn(
    recipe: Recipe, corpus: Corpus, run: Run, schedule: Schedule, steps: range, workers: Workers, bar: tqdm
) -> float:
    """Take these steps and return their mean loss. A step whose gradient is not finite is left out."""
    # Each stretch has its own seed, so that a resumed run repeats an unbroken one.
    rng = np.random.default_rng([schedule.seed, steps.start, workers.rank])
    torch.manual_seed(int(rng.integers(2**31)))
    network, losses = recipe.network.train(), []
    bfloat16 = schedule.bfloat16 and workers.has_bfloat16
    for step, batch in zip(steps, recipe.batches(corpus, rng), strict=False):
        with torch.autocast(workers.device.type, torch.bfloat16, enabled=bfloat16):
            loss = recipe.loss({name: values.to(workers.device) for name, values in batch.items()})
        network.zero_grad()
        loss.backward()
        workers.average_gradients(network)
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            for optimiser in run.optimisers:
                optimiser.param_groups[0]["lr"] = schedule.learning_rate * schedule.factor(step)
                optimiser.step()
            losses.append(loss.item())
        bar.update()
    return float(np.mean(losses)) if losses else math.nan


def _validate(recipe: Recipe, clips: dict[str, Motion], workers: Workers) -> float:
    recipe.network.eval()
    with torch.no_grad():
        error = recipe.validate(clips) if workers.leads else 0.0
    return float(workers.share(str(error).encode()))


def _learning(network: torch.nn.Module, frozen: str | None) -> list[torch.nn.Parameter]:
    weights = [(name.partition(".")[0], weight) for name, weight in network.named_parameters()]
    parts = sorted({part for part, _ in weights})
    if frozen is not None and frozen not in parts:
        raise unknown_name("part of the network (training.frozen)", frozen, parts)
    if parts == [frozen]:
        raise InputError(f"training.frozen: {frozen} is the whole network, so nothing would learn.")
    return [weight for part, weight in weights if part != frozen]


def _optimisers(
    network: torch.nn.Module, schedule: Schedule, workers: Workers
) -> list[torch.optim.Optimizer]:
    rate, decay = schedule.learning_rate, schedule.weight_decay
    matrices: list[torch.nn.Parameter] = []
    others: list[torch.nn.Parameter] = []
    for weight in _learning(network, schedule.frozen):
        # On small matrices Muon costs more time than it saves.
        (matrices if schedule.muon and weight.ndim == 2 and max(weight.shape) > 64 else others).append(weight)
    optimisers: list[torch.optim.Optimizer] = [
        torch.optim.AdamW(others, rate, (0.9, schedule.beta2), weight_decay=decay, fused=True)
    ]
    if matrices:
        muon = torch.optim.Muon if workers.has_bfloat16 else Float32Muon
        optimisers.append(muon(matrices, rate, weight_decay=decay, adjust_lr_fn="match_rms_adamw"))
    return optimisers
