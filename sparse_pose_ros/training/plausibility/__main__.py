"""Fits the functions by which a calibration is tested against the movement.

python -m sparse_pose_ros.training.plausibility DATA/motion/train DATA/exercises/train

Each learns to rank a sloppy but sound calibration above mistaken ones, by its mean over a take's moments.
"""

import sys
from collections import deque
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.sensing.calibration import plausibility as judged
from sparse_pose_ros.training.plausibility.batches import batch
from sparse_pose_ros.training.plausibility.takes import takes_of

_MAIN_STEPS, _STEPS = 12000, 3000  # For the links among the usual six sensors, and for the others.


def fit(takes: Array, poses: Array, kind: tuple[str, str], rng: np.random.Generator) -> dict[str, Array]:
    """One kind's layers, by their names in the weights file."""
    steps = _MAIN_STEPS if set(kind) <= {judged.TRUNK, "head", "forearm", "shank"} else _STEPS
    sizes = (batch(takes, poses, kind, rng).shape[-1], 64, 32, 1)
    layers = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.012, total_steps=steps, pct_start=0.1)
    softplus, losses = torch.nn.functional.softplus, []
    recent: deque[torch.Tensor] = deque(maxlen=100)
    for step in tqdm(range(steps), desc=" and ".join(kind), disable=None):
        if step % 2 == 0:  # Making a batch costs more than learning from it, so each serves twice.
            recent.append(torch.from_numpy(batch(takes, poses, kind, rng)).contiguous())
        scores = network(recent[0 if step % 2 else -1])[..., 0].mean(dim=-1)
        ranking = -scores.log_softmax(dim=1)[:, 0].mean()
        sign = softplus(-scores[:, 0]).mean() + softplus(scores[:, 1:]).mean()
        optimiser.zero_grad()
        (ranking + 0.5 * sign).backward()
        optimiser.step()
        schedule.step()
        losses.append(ranking.item())
    print(f"{' and '.join(kind)}: ranking loss {np.mean(losses[-100:]):.2f}", flush=True)
    return {
        judged.layer_name(kind, index): torch.cat([layer.weight, layer.bias[:, None]], dim=1)
        .detach()
        .half()
        .numpy()
        for index, layer in enumerate(layers)
    }


def main(folders: list[Path]) -> None:
    """Fit every kind of link, and replace the shipped weights."""
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    takes, poses = takes_of(folders, rng)
    layers = {name: layer for kind in judged.KINDS for name, layer in fit(takes, poses, kind, rng).items()}
    np.savez(judged.WEIGHTS, **layers)  # type: ignore[arg-type]


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
