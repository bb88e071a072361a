from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators import load_estimator
from sparse_pose_ros.formats.common.yaml_file import read_dataclass, read_yaml
from sparse_pose_ros.validation import ABOVE_ZERO, among, between, checked


@dataclass
class Joint:
    follows: Annotated[str, among(["elbow", "wrist"], "angle")]
    gain: Annotated[float, between(-2, 2)] = 1.0
    limit: Annotated[float, ABOVE_ZERO] | None = None

    def __post_init__(self):
        if self.follows == "wrist" and self.gain == 0:
            raise InputError("A wrist needs a gain.")


@dataclass
class Arm:
    joints: list[Joint] = field(default_factory=list)
    side: Literal["left", "right"] | None = None
    rate: int | str = 0
    more: dict[str, Any] = field(default_factory=dict)


def read(tmp_path, text):
    (tmp_path / "arm.yaml").write_text(text)
    return read_dataclass(tmp_path / "arm.yaml", Arm)


@pytest.mark.parametrize(
    ("value", "hint", "expected"),
    [
        (" 1e-3", float, 0.001),
        (2, float, 2.0),
        ("2.0", int, 2),
        ("12345678901234567891", int, 12345678901234567891),
        ("Off", bool, False),
        ("1", bool, True),
        (True, bool, True),
        ("M/S²", Literal["m/s2", "g"], "m/s2"),
        ([1, "2"], tuple[float, int], (1.0, 2)),
        (None, list[int], []),
        ({"Batch-Size": "3"}, {"batch_size": int, "other": str}, {"batch_size": 3}),
    ],
)
def test_a_value_takes_the_type_of_its_hint(value, hint, expected):
    assert repr(checked(value, hint)) == repr(expected)


@pytest.mark.parametrize(
    ("value", "hint", "message"),
    [
        (True, float, "x takes a number, but has True."),
        (float("nan"), float, "x takes a number, but has nan."),
        ("1e999", int, "x takes a number, but has '1e999'."),
        (None, bool, "x takes true or false, but has nothing."),
        (2, bool, "x takes true or false, but has 2."),
        (12, str, "x takes one value, as text, but has 12."),
        (-1, Annotated[int, between(0)], "x must be 0 or more, not -1."),
        ({"a": ["1", "b"]}, {"a": list[int]}, "x.a takes a number, but has 'b'."),
    ],
)
def test_a_wrong_value_is_shown_beside_what_is_wanted(value, hint, message):
    with pytest.raises(InputError) as refusal:
        checked(value, hint, "x")
    assert str(refusal.value) == message


def test_what_a_file_gives_is_plain_python(tmp_path):
    arm = read(
        tmp_path, "joints: [elbow, {follows: wrist, limit: ~}]\nside: Left\nrate: 5\nmore: {a: [b, 1]}"
    )
    assert arm == Arm([Joint("elbow"), Joint("wrist")], "left", 5, {"a": ["b", 1]})
    assert type(arm.joints[0].follows) is type(arm.more["a"][0]) is str
    assert read(tmp_path, "rate: fast").rate == "fast"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("joints:\n- elbow\n- elbwo", "line 3: Unknown angle 'elbwo'. Did you mean 'elbow'"),
        ("Joints:\n- follows: elbow\n  GAIN: 3", "line 3: joints.gain must be from -2 to 2, not 3."),
        ("joints:\n- follows: elbow\n  limit: 0", "line 3: joints.limit must be above zero, not 0."),
        ("joints:\n- elbow\n- gain: 1", "line 3: joints needs 'follows'."),
        ("joints:\n- elbow\n- {follows: wrist, gain: 0}", "line 3: A wrist needs a gain."),
        ("rate: 1\nside: lift", "line 2: Unknown side 'lift'. Did you mean 'left'"),
        ("side: left\nSide: right", "line 2: side is given twice."),
        ("\nrate: {a: 1}", "line 2: rate takes a number, but has keys and values."),
        ("- 1", "the file takes lines of the form 'key: value'"),
    ],
)
def test_a_mistake_in_a_file_has_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_file_is_read_against_a_dict_of_hints(tmp_path):
    (tmp_path / "changes.yaml").write_text("network:\n  widht: 3")
    with pytest.raises(InputError, match=r"line 2: Unknown key 'widht'\. Did you mean 'width'"):
        read_yaml(tmp_path / "changes.yaml", {"network": {"width": int}})


def test_the_options_of_a_built_in_plugin_are_checked():
    with pytest.raises(InputError, match="'correct_heading' takes true or false, but has 'maybe'"):
        load_estimator("stream,correct_heading=maybe")
