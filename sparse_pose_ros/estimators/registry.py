"""Estimators by name."""

import json
from pathlib import Path
from typing import Any

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import read_model
from sparse_pose_ros.plugins import build_plugin, known_plugins
from sparse_pose_ros.sensing.frame import Needs
from sparse_pose_ros.validation import checked

DEFAULT_ESTIMATOR = "stream"
ENTRY_POINT_GROUP = "sparse_pose_ros.estimators"

BUILT_IN = {
    "stream": "sparse_pose_ros.estimators.stream.plugin:Stream",
    "rigid": "sparse_pose_ros.estimators.rigid:Rigid",
    "dip": "sparse_pose_ros.estimators.papers.dip:Dip",
    "birae": "sparse_pose_ros.estimators.papers.birae:Birae",
    "birae_tilt": "sparse_pose_ros.estimators.papers.birae:BiraeTilt",
    "aagc_lstm": "sparse_pose_ros.estimators.papers.aagc:AagcLstm",
    "aagc_lstm_staged": "sparse_pose_ros.estimators.papers.aagc:AagcLstmStaged",
    "tcn_kinematic": "sparse_pose_ros.estimators.papers.tcn_kinematic:TcnKinematic",
    "imunet": "sparse_pose_ros.estimators.papers.shin:ImuNet",
    "videonet": "sparse_pose_ros.estimators.papers.shin:VideoNet",
    "fusionnet": "sparse_pose_ros.estimators.papers.shin:FusionNet",
}


def known_estimators() -> dict[str, str]:
    """`module:Class` by name, without importing any of them."""
    return known_plugins(ENTRY_POINT_GROUP, BUILT_IN)


def load_estimator(spec: str) -> Estimator:
    """Build the estimator that `spec` names: a plugin, `module:Class` or a model file.

    Options follow after commas, as in `dip,past=10,future=2`.
    """
    name, *settings = (part.strip() for part in spec.split(","))
    options = dict(_option(setting) for setting in settings)
    belief = options.pop("belief", None)
    if name.endswith(".npz"):
        path = Path(name).expanduser()
        name, options["model"] = read_model(path).plugin, str(path)
        if name not in known_estimators():  # A file must not be able to name a module to import.
            raise InputError(f"{path} is a model for the estimator '{name}', which is not installed.")
    estimator: Estimator = build_plugin("estimator", name, known_estimators(), Estimator, options)
    if not isinstance(estimator.needs, Needs):
        raise InputError(f"The estimator '{name}' must declare `needs` as a Needs.")
    if belief is not None:
        estimator.belief = checked(belief, bool, "belief")
    return estimator


def _option(setting: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise InputError(f"An estimator's options are written as name=value, not '{setting}'.")
    try:
        return key, json.loads(text.lower())
    except json.JSONDecodeError:
        return key, text
