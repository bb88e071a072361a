"""The names that vendors, data sets and people give to the places where sensors are worn."""

import re

from sparse_pose_ros.sensing.sites import SITES

_ALIASES = {
    "pelvis": "hips hip root waist sacrum lowerback lumbar",
    "head": "forehead",
    "sternum": "chest torso thorax t8 upperspine upperthoracic",
    "forearm": "lowerarm lowarm wrist radius ulna",
    "shank": "lowerleg lowleg shin calf tibia ankle",
    "upper_arm": "uparm humerus",
    "thigh": "upperleg upleg femur",
    "hand": "",
    "foot": "calcn",
    "shoulder": "scapula collar clavicle",
}
_SIDES = {"left": ("left", "l", "lt"), "right": ("right", "r", "rt")}
_FILLER = re.compile(r"^(imu|sensor|tracker)|(imu|sensor|tracker)$")
_LONGEST_NAME = 4
"""Words, as in `imu left lower leg`."""


def side_spellings(side: str, part: str) -> list[str]:
    """`leftarm`, `larm`, `ltarm`, `armleft`, `arml` and `armlt`, for the side `left` and the part `arm`."""
    return [each + part for each in _SIDES[side]] + [part + each for each in _SIDES[side]]


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", text.casefold())


def _spellings() -> dict[str, str]:
    names = {}
    for part, aliases in _ALIASES.items():
        for alias in (squashed(part), *aliases.split()):
            if part in SITES:
                names[alias] = part
                continue
            for side in ("left", "right"):
                names.update(dict.fromkeys(side_spellings(side, alias), f"{side}_{part}"))
    return names


_SPELLINGS = _spellings()


def canonical_sensor(text: str) -> str | None:
    """The sensor that a name such as `L_LowArm`, `LeftLowerLeg` or `hips` stands for.

    `LeftArm` and `LeftLeg` stand for none: people mean either half of the limb by them.
    """
    return _SPELLINGS.get(_FILLER.sub("", squashed(text)))


def sensor_within(text: str) -> str | None:
    """The one sensor that is named within a file name or a topic, such as `LTibia_20210820_202113`."""
    words = re.findall(r"[^\W_]+", text)
    found = set()
    for length in range(min(_LONGEST_NAME, len(words)), 0, -1):
        for start in range(len(words) - length + 1):
            run = words[start : start + length]
            beside = {word.lower() for word in words[max(start - 1, 0) :][:3]}
            sided = beside & {*_SIDES["left"], *_SIDES["right"]}
            sensor = canonical_sensor("".join(run))
            if sensor and not (sensor == "pelvis" and sided):  # A `left_hip` is not the pelvis.
                found.add(sensor)
    return found.pop() if len(found) == 1 else None


def magnetometer_beside(topic: str) -> str | None:
    """The topic on which the driver of an IMU topic such as `/left/imu/data_raw` would publish its field."""
    namespace, slash, name = topic.rpartition("/")
    return f"{namespace}{slash}mag" if name in ("data", "data_raw", "imu_raw") else None
