"""A plugin's training configuration: its file in configs/, a preset from that file, and a user's changes."""

from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from sparse_pose_ros.errors import unknown_name
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.formats.common.yaml_file import read_yaml
from sparse_pose_ros.validation import ABOVE_ZERO, between

CONFIGS = Path(__file__).parent / "configs"
Config = dict[str, Any]

_FINE_TUNING_STEPS = 500
_FINE_TUNING_RATE = 0.1
"""Of the learning rate that the model was first trained at."""


@dataclass(frozen=True)
class Schedule:
    """The `training` section."""

    steps: Annotated[int, ABOVE_ZERO]
    learning_rate: Annotated[float, ABOVE_ZERO]
    validate_every: Annotated[int, ABOVE_ZERO]
    patience: Annotated[int, ABOVE_ZERO] = 8
    """Validations without improvement before training stops."""
    weight_decay: Annotated[float, between(0)] = 0.01
    decay: tuple[Annotated[float, ABOVE_ZERO], Annotated[int, ABOVE_ZERO]] | None = None
    """The learning rate falls by this factor every so many steps. Left out, it falls linearly to zero."""
    warm_up: Annotated[int, between(0)] = 100
    """Steps over which the learning rate first rises, but at most a tenth of all."""
    beta2: Annotated[float, between(0, 0.9999)] = 0.98
    """AdamW's decay of its mean squared gradient."""
    muon: bool = False
    """Orthogonalise the updates of weight matrices. Learns more per step, at a fixed cost per step."""
    bfloat16: bool = True
    """Used where the processor has it."""
    seed: Annotated[int, between(0)] = 0
    frozen: str | None = None
    """A part of the network that keeps its weights."""

    def factor(self, step: int) -> float:
        """Of the learning rate: a short warm-up, then the decay."""
        decayed = self.decay[0] ** (step / self.decay[1]) if self.decay else 1 - step / self.steps
        return min((step + 1) / min(max(self.warm_up, 1), 0.1 * self.steps + 1), decayed)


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
    earlier_recipes = config.pop("earlier_recipes", {})
    config["training"] = _OPTIONAL | config["training"]
    if init is not None:
        gentle = {
            "steps": _FINE_TUNING_STEPS,
            "validate_every": _FINE_TUNING_STEPS // 5,
            "learning_rate": config["training"]["learning_rate"] * _FINE_TUNING_RATE,
        }
        # A model file never names code to run: it only chooses among the plugin's own recipes.
        recipe = earlier_recipes.get(str(init.config.get("recipe")), config["recipe"])
        config |= init.config | {"recipe": recipe, "training": config["training"] | gentle}
    if preset is not None:
        if preset not in presets:
            raise unknown_name(f"preset of {plugin}", preset, presets)
        config = merged(config, presets[preset])
    if changes is not None:
        given = read_yaml(changes)
        if isinstance(given, dict) and "recipe" in given:
            config = read_yaml(changes, dict.fromkeys(given, Any) | {"training": Schedule})
            config["training"] = asdict(config["training"]) if "training" in config else {}
            config = {key: config[key] for key in config if key not in ("presets", "earlier_recipes")}
        else:
            schedule = get_type_hints(Schedule, include_extras=True)
            config = merged(config, read_yaml(changes, _hint_like(config) | {"training": schedule}))
    return config | {"plugin": plugin}


def merged(config: Any, changes: Any) -> Any:
    """`config` with `changes`, section by section."""
    if not isinstance(config, dict):
        return changes
    return config | {key: merged(config.get(key), value) for key, value in changes.items()}


def _hint_like(value: Any) -> Any:
    """What may stand in place of a value of the configuration: the same keys, and values of the same kinds."""
    if isinstance(value, dict):
        return {key: _hint_like(entry) for key, entry in value.items()}
    if type(value) in (int, float):
        return Annotated[type(value), between(0)]
    return Any if value is None else type(value)
