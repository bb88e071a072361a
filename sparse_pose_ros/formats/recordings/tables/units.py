"""Units as people write them."""

import math
import re
import unicodedata

from sparse_pose_ros.formats.common.text import UNDECODED
from sparse_pose_ros.sensing.samples import GRAVITY

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# A `?` is the µ, ° or ² of a legacy code page.
_ACCELERATION = {1.0: "ms2 mss ms? mps2 mpss msec2", GRAVITY: "g gs", GRAVITY / 1000: "mg"}
_SPELLINGS = {
    "time": {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1e-6: "us ?s usec usecs micros microsec microsecond microseconds",
        1e-9: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    },
    **dict.fromkeys(("acceleration", "linear_acceleration", "free_acceleration", "gravity"), _ACCELERATION),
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
