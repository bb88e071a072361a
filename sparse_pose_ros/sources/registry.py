"""Sources by name."""

from typing import Any

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.plugins import build_plugin, known_plugins
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.interface import Source

ENTRY_POINT_GROUP = "sparse_pose_ros.sources"

_BUILT_IN = {
    "simulation": "sparse_pose_ros.sources.simulation.source:Simulation",
    "recording": "sparse_pose_ros.sources.replay:Replay",
    "slimevr": "sparse_pose_ros.sources.network.slimevr:SlimeVR",
    "mvn": "sparse_pose_ros.sources.network.mvn:Mvn",
}


def known_sources() -> dict[str, str]:
    """`module:Class` by name, without importing any of them."""
    return known_plugins(ENTRY_POINT_GROUP, _BUILT_IN)


def load_source(name: str, setup: Setup, /, **options: Any) -> Source:
    """Build the source that `name` names: a plugin or `module:Class`."""
    if "setup" in options:
        raise InputError(f"'setup' is not an option of the source '{name}'.")
    source: Source = build_plugin("source", name, known_sources(), Source, {"setup": setup, **options})
    return source
