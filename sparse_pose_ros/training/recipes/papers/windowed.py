"""What the recipes of the published systems share: batches of windows, validation and export."""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import torch
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.papers.decoding import Spread, input_count
from sparse_pose_ros.estimators.papers.features import DETECTED_JOINTS, KEYPOINT_GROUPS
from sparse_pose_ros.estimators.papers.windowed import Windowed
from sparse_pose_ros.evaluation.corpus import Corpus, Excerpt
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, Errors, compare
from sparse_pose_ros.evaluation.paper_conditions import paper_takes
from sparse_pose_ros.evaluation.wear import CONDITIONS, Take, lose_sensor, wear_sensors
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.training.export import Graph
from sparse_pose_ros.training.recipe import Batch, Recipe

_FRAMES, _FRAMES_WHEN_LOST = 5000, 1000
_SMALLEST_VARIANCE = np.radians(0.5) ** 2
_LEAST_ADDED = np.radians(1.0) ** 2


def unfitted_spread(needs: Needs) -> Spread:
    """Passes a network's own covariance on as it is."""
    joints = len(ESTIMATED)
    return Spread(np.ones(joints), np.tile(np.eye(3), (joints, 1, 1)), np.zeros((input_count(needs), joints)))


def sampled_errors(estimator: Windowed, takes: list[Take], frames: int) -> Errors:
    """The online errors at about so many evenly spaced frames."""
    every = max(sum(len(take.frames) for take in takes) // frames, 1)
    return Errors.joined([compare(estimator.slide(take.frames, every), take) for take in takes])


def fit_spread(estimator: Windowed, groups: list[list[Take]]) -> Spread:
    """Fit the spread of an estimator that has the unfitted one, to cover 90 % or more in every group."""
    spread, takes = estimator.spread, groups[-1]
    measured = tqdm(groups, desc="measuring the errors", leave=False, disable=None)
    samples = [sampled_errors(estimator, group, _FRAMES) for group in measured]
    local = np.concatenate([errors.local for errors in samples])
    spread.residual = np.einsum("nji,njk->jik", local, local) / len(local) + _SMALLEST_VARIANCE * np.eye(3)
    for errors in samples:
        if (errors.covariance == np.eye(3)).all():  # The network predicts none.
            errors.covariance = np.broadcast_to(spread.residual, errors.covariance.shape)
    quantile = np.max([np.quantile(errors.mahalanobis, 0.9, axis=0) for errors in samples], axis=0)
    spread.scale = np.maximum(quantile / CHI_SQUARED_90, 1e-2)
    added = []
    for index in tqdm(
        range(input_count(estimator.needs)), desc="measuring lost inputs", leave=False, disable=None
    ):
        errors = sampled_errors(estimator, [_without(take, index) for take in takes], _FRAMES_WHEN_LOST)
        added.append(_missing_variance(errors))
    spread.when_lost = np.array(added)
    return spread


def _without(take: Take, index: int) -> Take:
    """The take with one of the inputs of `lost_inputs` missing throughout."""
    take = copy.copy(take)
    take.frames = frames = copy.deepcopy(take.frames)
    sensors = frames.valid.shape[1]
    if index < sensors:
        lose_sensor(frames, index)
    elif frames.keypoints is not None:
        names = (*KEYPOINT_GROUPS, DETECTED_JOINTS)[index - sensors]
        frames.keypoints[:, [JOINTS.index(name) for name in names]] = np.nan
    return take


def _missing_variance(errors: Errors) -> np.ndarray:
    """(15,) the least variance to add about every axis for a coverage of 90 %, by bisection."""
    variances, axes = np.linalg.eigh(errors.covariance)
    squares = np.einsum("njik,nji->njk", axes, errors.local) ** 2
    low, high = np.full(len(ESTIMATED), _LEAST_ADDED), np.full(len(ESTIMATED), np.pi**2)
    for _ in range(12):
        middle = np.sqrt(low * high)
        covered = ((squares / (variances + middle[:, None])).sum(axis=-1) < CHI_SQUARED_90).mean(
            axis=0
        ) >= 0.9
        low, high = np.where(covered, low, middle), np.where(covered, middle, high)
    return high


_WORN = CONDITIONS["worn"]
_WEAR = (CONDITIONS["ideal"], _WORN, _WORN, replace(_WORN, placement=0.03), replace(_WORN, wobble=0.2))
_LOST_SHARE = 0.08
_VALIDATED_FRAMES = 2000
_ENOUGH_SECONDS = 120


@dataclass(frozen=True)
class Batching:
    """The `batch` section. Synthesis is costly, so windows are cut from a slowly renewed pool of takes."""

    size: int
    frames: int
    """Per window."""
    take: int
    """Frames per take."""
    pool: int
    fresh: int
    """Takes replaced after each batch."""

    def __post_init__(self) -> None:
        if min(self.size, self.frames, self.pool) < 1 or self.take < self.frames:
            raise InputError(
                f"A batch needs a size and a pool, and takes no shorter than its windows: {self}"
            )


class WindowedRecipe(Recipe):
    """Subclasses give the plugin, the network, what it should predict and the loss."""

    plugins: ClassVar[tuple[type[Windowed], ...]]
    needs: Needs
    inputs: int
    """Features per frame."""
    outputs: tuple[str, ...]
    """Names of the network's outputs."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.plugin = {plugin.name: plugin for plugin in self.plugins}[config["plugin"]]
        self.needs = replace(self.plugin.needs, rate=float(config["rate"]))
        self.past = config["window"]["past"]
        self.window = self.past + 1 + config["window"]["future"]
        self._batching = Batching(**{"frames": self.window, **config["batch"]})
        self._validation: list[Take] = []

    @abstractmethod
    def targets(self, take: Take) -> dict[str, Array]:
        """What the loss needs of a take, each with a leading axis of frames."""

    def synthesise(self, excerpt: Excerpt, rng: np.random.Generator) -> Take:
        """Sensors on a moving body, with the paper's augmentation."""
        return wear_sensors(excerpt, self.needs, _WEAR[rng.integers(len(_WEAR))], rng)

    def features(self, take: Take) -> Array:
        """(T, F) the network's input."""
        return self.plugin.features(take.frames)

    def prepare(self, windows: dict[str, Array]) -> dict[str, Array]:
        """Optional: what can only be done once the windows are cut."""
        return windows

    def example_inputs(self) -> dict[str, torch.Tensor]:
        """Inputs to trace the network with."""
        return {
            "features": torch.zeros(2, self.window, self.inputs),
            "wanted": torch.tensor([0, 1, 2]) % self.window,
        }

    def batches(self, corpus: Corpus, rng: np.random.Generator) -> Iterator[Batch]:
        sizes = self._batching
        examples = [self._draw(corpus, rng) for _ in range(sizes.pool)]
        pool = {name: np.array([example[name] for example in examples], "f4") for name in examples[0]}
        del examples
        while True:
            takes = rng.integers(sizes.pool, size=(sizes.size, 1))
            frames = rng.integers(sizes.take - sizes.frames + 1, size=(sizes.size, 1)) + np.arange(
                sizes.frames
            )
            windows = self.prepare({name: values[takes, frames] for name, values in pool.items()})
            batch = {name: torch.from_numpy(values) for name, values in windows.items()}
            yield batch | {"wanted": torch.arange(sizes.frames)}
            for place in rng.integers(sizes.pool, size=sizes.fresh):
                for name, values in self._draw(corpus, rng).items():
                    pool[name][place] = values

    def validate(self, clips: dict[str, Motion]) -> float:
        estimator = self._estimator(_InTorch(self.config, self.network))
        return float(sampled_errors(estimator, self._takes(clips), _VALIDATED_FRAMES).sip.mean())

    def graphs(self) -> dict[str, Graph]:
        inputs = self.example_inputs()
        axes = {name: {0: "windows", 1: "wanted"} for name in self.outputs}
        axes |= {"features": {0: "windows", 1: "frames"}, "wanted": {0: "wanted"}, "masks": {0: "windows"}}
        used = {name: axes[name] for name in (*inputs, *self.outputs)}
        return {"window": Graph(self.network, inputs, list(self.outputs), used)}

    def extras(self, model: Model, clips: dict[str, Motion]) -> dict[str, Array]:
        takes = self._takes(clips)
        groups = [takes]
        # Slowly sampled clips are smoother than life, and can outnumber the rest.
        fast = [clip.rate > 59.5 for clip in clips.values()]
        seconds = sum(clip.duration for clip in compress(clips.values(), fast))
        if not self.recorded.val and not all(fast) and seconds >= _ENOUGH_SECONDS:
            groups.append(list(compress(takes, fast)))
        return vars(fit_spread(self._estimator(model), groups))

    def _estimator(self, model: Model) -> Windowed:
        model.extras = vars(unfitted_spread(self.needs))
        return self.plugin(model)

    def _takes(self, clips: dict[str, Motion]) -> list[Take]:
        if not self._validation:
            self._validation = self.recorded.val or list(paper_takes(clips, self.needs, "worn").values())
        return self._validation

    def _draw(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        length = self._batching.take
        take = self.recorded.draw(rng, length) or self.synthesise(
            corpus.draw(rng, self.needs.rate, length), rng
        )
        if self.needs.sensors and rng.random() < _LOST_SHARE:
            lose_sensor(take.frames, int(rng.integers(len(self.needs.sensors))), outage(length, rng))
        return {"features": self.features(take), **self.targets(take)}


def outage(length: int, rng: np.random.Generator) -> slice:
    """A random stretch of a take, often reaching one or both of its ends."""
    start, stop = np.sort(rng.integers(-length, 2 * length, size=2)).clip(0, length)
    return slice(start, stop) if stop > start else slice(None)


def true_bones(take: Take) -> Array:
    """(T, 15, 3, 3) root_from_bone of the estimated joints."""
    return inverse(take.world_from_bone[:, :1]) @ take.world_from_bone[:, ESTIMATED]


class _InTorch(Model):
    """A network in training, standing in for its export so that validation runs the real plugin."""

    def __init__(self, config: dict[str, Any], network: torch.nn.Module) -> None:
        super().__init__(config["plugin"], config, {}, {}, {}, {})
        self._network = network

    def session(self, graph: str) -> Any:
        return self

    def run(self, _: None, inputs: dict[str, Array]) -> list[Array]:
        """As `InferenceSession.run`."""
        device = next(self._network.parameters()).device
        outputs = self._network(
            **{name: torch.from_numpy(value).to(device) for name, value in inputs.items()}
        )
        return [output.cpu().numpy() for output in ([outputs] if torch.is_tensor(outputs) else outputs)]
