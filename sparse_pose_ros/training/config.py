"""A plugin's training configuration: its file in configs/, a preset from that file, and a user's changes."""

import math
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.formats.common.yaml_file import read_yaml

CONFIGS = Path(__file__).parent / "configs"
Config = dict[str, Any]

_FINE_TUNING_STEPS = 500
_FINE_TUNING_RATE = 0.1
"""Of the learning rate that the model was first trained at."""


@dataclass(frozen=True)
class Schedule:
    """The `training` section."""

    steps: int
    learning_rate: float
    validate_every: int
    patience: int = 8
    """Validations without improvement before training stops."""
    weight_decay: float = 0.01
    decay: tuple[float, int] | None = None
    """The learning rate falls by this factor every so many steps. Left out, it falls linearly to zero."""
    muon: bool = False
    """Orthogonalise the updates of weight matrices. Learns more per step, at a fixed cost per step."""
    bfloat16: bool = True
    """Used where the processor has it."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("steps", "learning_rate", "validate_every", "patience"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"training.{name} must be above zero, not {getattr(self, name)}.")
        if self.decay is not None and not (len(self.decay) == 2 and min(self.decay) > 0):
            raise InputError("training.decay takes a factor and a number of steps, such as [0.96, 2000].")

    def factor(self, step: int) -> float:
        """Of the learning rate: a short warm-up, then the decay."""
        decayed = self.decay[0] ** (step / self.decay[1]) if self.decay else 1 - step / self.steps
        return min((step + 1) / min(100, 0.1 * self.steps + 1), decayed)


_OPTIONAL = {field.name: field.default for field in fields(Schedule) if field.default is not MISSING}


def trainable() -> list[str]:
    """The plugins that have a configuration."""
    return sorted(file.stem for file in CONFIGS.glob("*.yaml"))


def load_config(
    plugin: str, preset: str | None = None, changes: Path | None = None, init: Model | None = None
) -> Config:
    """The plugin's own configuration, or for fine-tuning that of `init`; then the preset; then `changes`.

    A file of changes that names a `recipe` is a whole configuration, and is taken as it is.
    """
    if plugin not in trainable():
        raise unknown_name("trainable estimator", plugin, trainable())
    config = read_yaml(CONFIGS / f"{plugin}.yaml")
    presets = config.pop("presets", {})
    config["training"] = _OPTIONAL | config["training"]
    if init is not None:
        gentle = {
            "steps": _FINE_TUNING_STEPS,
            "validate_every": _FINE_TUNING_STEPS // 5,
            "learning_rate": config["training"]["learning_rate"] * _FINE_TUNING_RATE,
        }
        # A model file never chooses the code that is run.
        config |= init.config | {"recipe": config["recipe"], "training": config["training"] | gentle}
    if preset is not None:
        if preset not in presets:
            raise unknown_name(f"preset of {plugin}", preset, presets)
        config = merged(config, presets[preset])
    if changes is not None:
        given = read_yaml(changes)
        try:
            whole = isinstance(given, dict) and "recipe" in given
            config = (
                {key: given[key] for key in given if key != "presets"} if whole else merged(config, given)
            )
        except InputError as error:
            raise InputError(f"{changes}: {error}") from error
    return config | {"plugin": plugin}


def merged(config: Any, changes: Any, name: str = "") -> Any:
    """`config` with `changes`, which may hold only its keys, and values of the same kinds."""
    if isinstance(config, dict):
        if not isinstance(changes, dict):
            raise InputError(f"{name or 'The file'} takes lines of the form 'key: value'.")
        for key in changes:
            if key not in config:
                raise unknown_name(f"key of {name}" if name else "key", key, config)
        prefix = f"{name}." if name else ""
        return config | {key: merged(config[key], value, prefix + key) for key, value in changes.items()}
    kinds = {float: (int, float), type(None): (list,)}.get(type(config), (type(config),))
    if type(changes) not in kinds or (type(changes) in (int, float) and changes < 0):
        example = "[0.96, 2000]" if config is None else config
        raise InputError(f"{name} takes a value like {example}, not {changes!r}.")
    return changes
