"""Pictures of an estimator's errors and of how honest its uncertainty is."""

from pathlib import Path

import numpy as np
from scipy.stats import chi2

from sparse_pose_ros.body.skeleton import ESTIMATED_JOINTS, JOINTS
from sparse_pose_ros.errors import require
from sparse_pose_ros.evaluation.measures import SIP_JOINTS, Errors
from sparse_pose_ros.formats.common.atomic import atomic_path

_LIMBS = {JOINTS[joint]: ESTIMATED_JOINTS.index(JOINTS[joint]) for joint in SIP_JOINTS}
_SECONDS = 30


def plot_errors(path: Path, title: str, errors: Errors) -> None:
    """One clip's shoulder and hip errors over time, inside the size that 90 % of them should stay under."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(8, 5), layout="constrained")
    shown = errors.time < errors.time[0] + _SECONDS
    draws = np.random.default_rng(0).standard_normal((400, 3)) ** 2
    for axes, (name, joint) in zip(figure.subplots(len(_LIMBS), sharex=True), _LIMBS.items(), strict=True):
        variances = np.linalg.eigvalsh(errors.covariance[shown, joint]).clip(min=0)
        band = np.degrees(np.percentile(np.sqrt(variances @ draws.T), 90, axis=1))
        axes.fill_between(errors.time[shown], band, alpha=0.25, linewidth=0, label="predicted 90 % bound")
        error = np.degrees(np.linalg.norm(errors.local[shown, joint], axis=1))
        axes.plot(errors.time[shown], error, linewidth=1, label="error")
        axes.set(ylabel=name.replace("_", "\n") + " (°)", ylim=0)
    axes.set(xlabel="seconds")
    figure.axes[0].set(title=title)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=90)


def plot_calibration(path: Path, title: str, errors: Errors) -> None:
    """The share of errors inside each predicted region, against the share that it claims."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(4.6, 4.4), layout="constrained")
    axes = figure.subplots()
    claimed = np.linspace(0, 0.999, 60)
    distances = errors.mahalanobis
    axes.plot([0, 100], [0, 100], ":", color="grey", label="perfect")
    for name, values in {
        "all 15 joints": distances.ravel(),
        **{n: distances[:, j] for n, j in _LIMBS.items()},
    }.items():
        held = np.searchsorted(np.sort(values), chi2.ppf(claimed, 3)) / len(values)
        axes.plot(100 * claimed, 100 * held, label=name, linewidth=1 if name in _LIMBS else 2.5)
    axes.set(xlabel="predicted region (%)", ylabel="errors inside it (%)", title=title, aspect="equal")
    axes.legend(frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=90)
