from importlib import import_module

import pytest

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sources import Setup, Source
from sparse_pose_ros.sources.registry import known_sources, load_source

PLUGIN = """
from sparse_pose_ros.sources import Sample, Source

class Glove(Source):
    def __init__(self, setup, name="head"):
        self.sample = Sample(name, setup.height)

    def read(self, timeout):
        return [self.sample]
"""


@pytest.fixture
def installed_plugin(tmp_path, monkeypatch):
    (tmp_path / "glove_source.py").write_text(PLUGIN)
    info = tmp_path / "glove_source-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: glove-source\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sparse_pose_ros.sources]\nglove = glove_source:Glove\n")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("name", ["simulation", "recording", "slimevr", "mvn"])
def test_built_in_names_lead_to_sources(name):
    module, _, attribute = known_sources()[name].partition(":")
    assert issubclass(getattr(import_module(module), attribute), Source)


@pytest.mark.parametrize("name", ["glove", "glove_source:Glove"])
def test_another_package_adds_a_source(installed_plugin, name):
    (sample,) = load_source(name, Setup(height=1.6), name="pelvis").read(0)
    assert (sample.sensor, sample.time) == ("pelvis", 1.6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("slime_vr", {}, "Did you mean 'slimevr'"),
        ("mvn", {"prot": 1}, "Did you mean 'port'"),
        ("mvn", {"setup": 1}, "not an option"),
        ("pathlib:Path", {}, "not a subclass of Source"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        load_source(name, Setup(), **options)
