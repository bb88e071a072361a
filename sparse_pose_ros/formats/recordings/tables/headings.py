"""What a heading such as `Accel X (m/s^2)`, `pelvis_qw` or `timestamp_ms` means."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import UNDECODED
from sparse_pose_ros.sensing.samples import GRAVITY


def question(cause: object, *settings: str) -> InputError:
    """An error that names the cause and ends in the `columns` section that would settle it, line by line."""
    section = "".join(f"\n  {line}" for line in settings)
    return InputError(f"{cause} Say what is right in a set-up YAML (--config), such as:\n\ncolumns:{section}")


TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# A `?` is the µ, ° or ² of a legacy code page.
_ACCELERATION_UNITS = {1.0: "ms2 mss ms? mps2 mpss msec2", GRAVITY: "g gs", GRAVITY / 1000: "mg"}
_SPELLINGS = {
    "time": {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1e-6: "us ?s usec usecs micros microsec microsecond microseconds",
        1e-9: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    },
    **dict.fromkeys(
        ("acceleration", "linear_acceleration", "free_acceleration", "gravity"), _ACCELERATION_UNITS
    ),
    "angular_velocity": {
        1.0: "rads rads1 rs radsec radps radpersec radianss rad",
        math.pi / 180: "degs degs1 ?s degsec dps degps degpersec degreess degreessec deg",
        math.pi / 180_000: "mdps",
    },
    "euler": {1.0: "rad rads radian radians", math.pi / 180: "deg ? degs degree degrees"},
    "magnetic_field": {
        1.0: "t mt ut ?t nt tesla utesla microtesla g mg gauss mgauss au"
    },  # Its unit is of no use.
}
_FACTORS = {
    quantity: {spelling: factor for factor, spellings in factors.items() for spelling in spellings.split()}
    for quantity, factors in _SPELLINGS.items()
}


def factor_of(quantity: str, unit: str) -> float | None:
    """What takes a quantity from a unit such as `m/s^2`, `m s-2` or `°/s` to SI; None if it is not known."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower()
    text = text.replace("μ", "u").replace("°", "deg").replace(UNDECODED, "?")
    return _FACTORS.get(quantity, {}).get(re.sub(r"[^a-z0-9?]", "", text))


def needs_unit(quantity: str) -> bool:
    """Whether the quantity would be misread in a unit that is not known."""
    return quantity in _FACTORS and quantity != "magnetic_field"


def is_unit(text: str) -> bool:
    """Whether it is a unit of any quantity."""
    return any(factor_of(quantity, text) for quantity in _FACTORS)


_ACCELERATION = "(?:acceleration|accelerometer|accel|accl|acce|acc)s?"
_QUANTITIES = {
    "unused": f"(?:angular|ang) ?{_ACCELERATION}|high ?g ?{_ACCELERATION}",
    "free_acceleration": f"free ?{_ACCELERATION}",
    "linear_acceleration": f"(?:linear|lin|user) ?{_ACCELERATION}",
    "acceleration": f"(?:total ?|accelerometer )?{_ACCELERATION}",
    "gravity": "gravity|grav",
    "angular_velocity": "(?:angular|ang) ?(?:velocity|velocities|vel|rate)|rotation ?rate|omega"
    "|gyroscope|gyro rotation|gyro|gyr",
    "magnetic_field": "magnetic(?: ?field)?|magnetometer|magnet|magn|mag|compass",
    "quaternion": "quaternions?|quat|orientations?|orient|ori",
    "euler": "euler(?: ?angles?)?|eul|angle",
    "matrix": "(?:rotation ?|rot ?)?(?:matrix|mat)|dcm",
}
"""Patterns of their names; where two fit, the first counts.

Free acceleration is Xsens's: without gravity, in the world's axes. Linear acceleration is in the sensor's
axes; ROS means it with gravity, and phones without.
"""
_ANY_QUANTITY = re.compile(rf"\b(?:{'|'.join(_QUANTITIES.values())})\b")
_ABBREVIATIONS = {
    "acceleration": "a",
    "angular_velocity": "g|w|as",
    "magnetic_field": "m|h",
    "quaternion": r"q|(?:rotation|rot)(?! \d \d)",
    "matrix": "r|m|rotation|rot",
    "position": "p",
}
_SAME_COMPONENT = {"scalar": "w", "real": "w", "s": "w", "r": "w", "i": "x", "j": "y", "k": "z"}
_ANGLES = {"roll": "x", "pitch": "y", "yaw": "z"}
_CLOCKS = {
    "time": "time ?stamps?|date ?time|time|stamp|elapsed|uptime|epoch?|utc|ts|t|date",
    "counter": "(?:packet|sample|frame) ?(?:counter|count|number|num|no|index|id)?|counter|count|index|seq|ticks?",
}
LABELS = (
    "sensor", "sensorname", "sensorid", "imu", "imuname", "imuid", "tracker", "device", "devicename", "deviceid",
    "segment", "bodypart", "location", "site", "node", "nodeid", "mac", "address", "topic", "name", "id", "frameid",
)  # fmt: skip
"""Headings of a column that says whose each row is, the likeliest first."""
_FILLERS = re.compile(
    r"\b(axis|element|field|header|data|value|cal|calibrated|sensor|orientation|euler|angles?|attitude|motion)\b(?! \d)"
)
_IN_BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]*?[^\d\s()\[\]][^()\[\]]*?)\s*[)\]]")
"""Anything but an index, as in `q[0]`."""


class Meaning(NamedTuple):
    """What a column holds."""

    quantity: str
    """`time`, `counter`, `label`, a signal such as `acceleration`, or `axis` for a bare `x`."""
    component: str = ""
    """Such as `x`, `0` or `12`."""
    owner: str = ""
    """The heading's other words, which may name a sensor."""
    unit: str = ""


def prefix_of(heading: str) -> str:
    """The words before a heading's quantity: `shimmer 1` in `Shimmer_1_Accel_LN_X`."""
    match = _ANY_QUANTITY.search(words := words_of(heading))
    return words[: match.start()].strip() if match else ""


def words_of(text: str) -> str:
    """`IMU1_AccX` as `imu1 acc x`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z\d])(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    """Each quantity in each form of heading; all quantities in one form come before any in the next."""
    quantities = dict.fromkeys([*_QUANTITIES, *_ABBREVIATIONS])
    by_form = zip(*(_forms(quantity) for quantity in quantities), strict=True)
    return [
        (quantity, re.compile(rf"(?<![a-z]){pattern}(?![a-z])"))
        for patterns in by_form
        for quantity, pattern in zip(quantities, patterns, strict=True)
    ]


def _forms(quantity: str) -> list[str]:
    """Patterns with the group `component`, and perhaps `between` for words between the quantity and that."""
    name = _QUANTITIES.get(quantity, "(?!)")
    either = f"{name}|{_ABBREVIATIONS.get(quantity, name)}"
    letter, digit, numbered = "[xyz]", "[0-3]", name
    if quantity == "quaternion":
        letter, digit, numbered = "[wxyzijk]|scalar|real|(?<=[q ])[sr]", "[0-4]", either
    elif quantity == "matrix":
        letter, digit, numbered = "[xyz]{2}", r"\d ?\d|\d", either
    between = r"(?P<between>(?:\d+| \w+)(?: \w+)*?)"
    return [
        rf"(?:{either}) ?(?:axis |q ?)?(?P<component>{letter})",  # acc_x, ax
        rf"(?:{name}){between} (?P<component>{letter})",  # acc_pelvis_x, acc1_x
        rf"(?:{either}){between} (?P<component>{letter})",  # a_pelvis_x
        rf"(?P<component>{letter}) ?(?:axis )?(?:{name})",  # x_acc
        rf"(?:{numbered}) ?(?:q ?)?(?P<component>{digit})(?!\d)",  # quat_q0, Mat[1][2]
    ]


_PATTERNS = _patterns()


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> Meaning | None:
    """None for a heading that is not understood."""
    if len(heading) > 100 or not any(map(str.isalpha, heading)):
        return None
    heading = re.sub(r"/\(([^()]*)\)", r"/\1", heading)  # m/(s^2)
    brackets = _IN_BRACKETS.findall(heading)
    unit = next(filter(is_unit, brackets[::-1]), brackets[-1]) if brackets else ""
    words = words_of(_IN_BRACKETS.sub(lambda match: " " if match[1] == unit else match[0], heading))
    if words == "x" and factor_of("time", unit):  # The axis of a plot.
        return Meaning("time", unit=unit)
    if (label := words.replace(" ", "").removeprefix("field").removeprefix("header")) in LABELS:
        return Meaning("label", label)
    for quantity, pattern in _PATTERNS:
        if match := pattern.search(words):
            component = match["component"].replace(" ", "")
            return _meaning(quantity, _SAME_COMPONENT.get(component, component), match, unit)
    if match := re.search(rf"(?<![a-z])({'|'.join(_ANGLES)})(?![a-z])", words):
        return _meaning("euler", _ANGLES[match[1]], match, unit)
    if match := re.search(r"\b([wxyz])( axis| element)?$", words):
        return _meaning("axis", match[1], match, unit)
    return _clock(words, unit)


def _clock(words: str, unit: str) -> Meaning | None:
    if re.search(r"\b(delta|dt|diff|interval|period|step|zone|offset|rate)\b", words):
        return None
    for quantity, names in _CLOCKS.items():
        if match := re.search(rf"\b(?:{names})\b", words):
            return _meaning(quantity, match[0].replace(" ", ""), match, unit)
    last = words.rpartition(" ")[2]
    if len(last) > 1 and factor_of("time", last):  # `millis`, `seconds`
        return Meaning("time", "", _owner(words.removesuffix(last)), last)
    return None


def _meaning(quantity: str, component: str, match: re.Match[str], unit: str) -> Meaning:
    """The words beside the match are the owner's, but for a unit at their end."""
    before, after = match.string[: match.start()].split(), match.string[match.end() :].split()
    rest = before + (match.groupdict().get("between") or "").split() + after
    for count in range(len(rest) if quantity == "time" else len(after), 0, -1):
        if not unit and factor_of(quantity, ending := " ".join(rest[-count:])):
            unit, rest = ending, rest[:-count]
    return Meaning(quantity, component, _owner(" ".join(rest)), unit)


def _owner(words: str) -> str:
    return " ".join(_FILLERS.sub("", words).split())


def quantity_in(name: str) -> tuple[str | None, str]:
    """The quantity that a file's name such as `pelvis_gyro` tells of, and the name's other words."""
    words = words_of(
        re.sub(r"[\d.]+ ?Hz", "", name, flags=re.IGNORECASE)
    )  # Each signal may have its own rate.
    for quantity, pattern in _QUANTITIES.items():
        if match := re.search(rf"\b(?:{pattern})\b", words):
            return quantity, _owner(re.sub(rf"\b(?:{pattern})\b", "", match.string))
    return None, words
