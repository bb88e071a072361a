from dataclasses import dataclass, field
from pathlib import Path

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.yaml_file import read_dataclass, read_yaml
from sparse_pose_ros.formats.setup_yaml import read_setup, setup_for
from sparse_pose_ros.sensing.settings import SensorSettings, Setup


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "sensors.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "sensors.yaml"

    return save


@pytest.mark.parametrize("typed", ["00123456", "1e10", "27", "0x1F", "12:34:56", "no", "1_000", "2024-01-02"])
def test_an_id_stays_the_text_that_was_typed(saved, typed):
    for form in (typed, f"{{id: '{typed}'}}", f"\n    id: {typed}"):
        assert read_setup(saved(f"sensors:\n  pelvis: {form}")).sensors == {"pelvis": SensorSettings(typed)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_as_people_save_it(saved, encoding):
    text = (
        "# Größe\r\nHeight: 1.8\t\r\nSensors:\r\n"
        "\xa0\xa0Hips: &all {world: NED, inverse-orientation: Yes}\r\n"
        "  L_LowArm: {<<: *all, world: enu, id: 7}\r\n  head:\r\ncalibration: {pose: N}"
    )
    setup = read_setup(saved(text, encoding))
    assert (setup.height, setup.calibration.pose) == (1.8, "n")
    assert setup.sensors == {
        "pelvis": SensorSettings(world="ned", inverse_orientation=True),
        "left_forearm": SensorSettings("7", inverse_orientation=True),
        "head": SensorSettings(),
    }


BOMB = "source:\n  a0: &a0 [x, x]\n" + "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
REFUSED = {
    "hieght: 1.8": "line 1: Unknown key 'hieght'. Did you mean 'height'",
    "sensors:\n  head:\n    gravty: removed": "line 3: Unknown key 'gravty'. Did you mean 'gravity'",
    "sensors:\n  left_forarm: 1": "line 2: Unknown sensor 'left_forarm'. Did you mean 'left_forearm'",
    "sensors:\n  head: {world: nde}": "line 2: Unknown world 'nde'.*enu, ned",
    "sensors:\n  head: 1\n  head: 2": "line 3: 'head' was already given on line 2",
    "sensors:\n  hips: 1\n  pelvis: 2": "line 3: 'pelvis' is pelvis, which was already given",
    "sensors:\n  head: a\n  pelvis: A": "line 3: pelvis and head have the same id",
    "sensors:\n  head:\n    world:ned": "line 2: .*a colon and a space",
    "sensors:\n\thead: 1": "line 2: .*tab",
    "sensors: [head]": "line 1: sensors takes lines of the form",
    "\nheight: 180": "line 2: height is in metres",
    "height: 1,80": "line 1: height takes a number with a decimal point",
    "height: .nan": "takes a number",
    "height: !!python/object/apply:os.getcwd []": "tag .* is not supported",
    "just words": "key: value",
    "height: 1.8\n---\nheight: 1.7": "line 2: .*single document",
    "source: &a {b: *a}": "expands past",
    BOMB: "expands past",
    "source: " + "[" * 5000: "nested more than",
    "#" * 300_000: "longer than the limit",
}


@pytest.mark.parametrize(("text", "cause"), REFUSED.items(), ids=range(len(REFUSED)))
def test_mistakes_are_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_setup(saved(text))


def test_a_value_in_a_legacy_code_page_is_refused(saved):
    with pytest.raises(InputError, match=r"line 1: .* UTF-8"):
        read_setup(saved("sensors: {head: Köpfchen}", "cp1252"))


def test_a_folder_has_its_own_setup_unless_another_is_given(saved, tmp_path):
    assert setup_for(tmp_path, None) == Setup()
    saved("height: 1.6")
    (tmp_path / "other.yaml").write_text("")
    assert setup_for(tmp_path, None).height == 1.6
    assert setup_for(tmp_path, tmp_path / "other.yaml") == Setup()


def test_untyped_values(saved):
    text = "[6969, 1e-3, '5', 0123, 12:34:56, off, ~, {a: -.5}]"
    assert read_yaml(saved(text)) == [6969, 0.001, "5", "0123", "12:34:56", False, None, {"a": -0.5}]


@dataclass
class Arm:
    name: str
    limits: tuple[float, float] | None = None


@dataclass
class Robot:
    urdf: Path
    arms: list[Arm] = field(default_factory=list)
    count: int = 1


def test_any_nested_dataclass(saved):
    text = "urdf: a.urdf\ncount: 3\narms: [left, {name: 2, limits: [-1, 1e0]}]"
    assert read_dataclass(saved(text), Robot) == Robot(Path("a.urdf"), [Arm("left"), Arm("2", (-1, 1))], 3)
    for text, cause in (
        ("count: 2", "needs 'urdf'"),
        ("{urdf: a, count: 2.5}", "whole number"),
        ("{urdf: a, arms: [{name: b, limits: [1]}]}", "limits takes 2 values"),
    ):
        with pytest.raises(InputError, match=cause):
            read_dataclass(saved(text), Robot)
