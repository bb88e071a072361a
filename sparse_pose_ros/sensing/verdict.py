"""What one sensor's data says of its settings, and how that is put to the user."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import yaml

from sparse_pose_ros.sensing.settings import SensorSettings, Setup


@dataclass
class Verdict:
    """What one sensor's data looks like. A measure that the data does not allow is None."""

    given: SensorSettings
    fitting: SensorSettings
    """The settings that the data fits."""
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fixable: bool = True
    """Whether `fitting` mends every error."""
    rival: "Verdict | None" = None
    """Another reading that fits as well. Only the movement of the whole body can choose."""
    rest: float | None = None
    """The acceleration's size in its steady seconds, in the unit of the data."""
    tilt: float | None = None
    """Degrees between the acceleration and the orientation's vertical, under the given settings."""
    gyro: float | None = None
    """Degrees between the gyro's axis and that of the orientation's change, under the given settings."""
    is_raw: bool = False
    """Whether its orientation is to be computed from its gyro."""
    gyro_gain: float | None = None
    """For such a sensor, roughly what the gyro reads for each rad/s that the accelerometer shows."""

    def correct(self, finding: str, **settings: Any) -> None:
        """Note an error if the settings differ from the given ones."""
        if any(getattr(self.given, name) != value for name, value in settings.items()):
            self.errors.append(finding)
            self.fitting = replace(self.fitting, **settings)
        if self.rival:
            self.rival.correct(finding, **settings)

    def refuse(self, finding: str) -> None:
        """Note an error that no known setting mends."""
        self.errors.append(finding)
        self.fixable = False

    def findings(self) -> list[str]:
        """The errors, and the rival reading if there is one."""
        if not self.rival:
            return self.errors
        others = [error for error in self.rival.errors if error not in self.errors]
        instead = _flow(_departures(self.rival.fitting))
        return [*self.errors, f"it may be instead that {'; '.join(others)}. For that, set {instead}"]


def can_be_mended(verdicts: Mapping[str, Verdict]) -> bool:
    """Whether there are errors, and `fitted` mends them all."""
    return any(each.errors for each in verdicts.values()) and all(each.fixable for each in verdicts.values())


def fitted(setup: Setup, verdicts: Mapping[str, Verdict]) -> Setup:
    """The set-up with the settings that fit the data."""
    changed = {name: each.fitting for name, each in verdicts.items() if each.fitting != each.given}
    return replace(setup, sensors=setup.sensors | changed)


def fixing_yaml(verdicts: Mapping[str, Verdict]) -> str:
    """The `sensors` section that fits the data, or nothing if the given settings do."""
    if all(verdict.fitting == verdict.given for verdict in verdicts.values()):
        return ""
    sensors = {sensor: _departures(verdict.fitting) for sensor, verdict in verdicts.items()}
    return yaml.safe_dump({"sensors": sensors}, sort_keys=False, default_flow_style=None, width=200)


def refusal(verdicts: Mapping[str, Verdict]) -> str:
    """All errors and their fix as one message; empty if there are none."""
    sensors: dict[str, list[str]] = {}
    for sensor, verdict in verdicts.items():
        for finding in verdict.findings():
            sensors.setdefault(finding, []).append(sensor)
    lines = [f"{', '.join(names)}: {finding}." for finding, names in sensors.items()]
    fix = fixing_yaml(verdicts)
    return "\n".join(
        [*lines, f"These settings in the set-up YAML fit the data:\n{fix.rstrip()}"] if fix else lines
    )


def _departures(settings: SensorSettings) -> dict[str, object]:
    default = asdict(SensorSettings())
    return {name: value for name, value in asdict(settings).items() if value != default[name]}


def _flow(mapping: dict[str, object]) -> str:
    return yaml.safe_dump(mapping, sort_keys=False, default_flow_style=True, width=200).strip()
