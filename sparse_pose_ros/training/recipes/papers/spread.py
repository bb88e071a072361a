"""Measuring a trained plugin's errors on `val`, so that its 90 % regions hold 90 % of them."""

import copy

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.skeleton import ESTIMATED, JOINTS
from sparse_pose_ros.estimators.papers.features import DETECTED_JOINTS, KEYPOINT_GROUPS
from sparse_pose_ros.estimators.papers.uncertainty import Spread, input_count
from sparse_pose_ros.estimators.papers.windowed import Windowed
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, Errors, compare
from sparse_pose_ros.evaluation.wear import Take, lose_sensor
from sparse_pose_ros.sensing.frame import Needs

_FRAMES, _FRAMES_WHEN_LOST = 5000, 1000
_SMALLEST_VARIANCE = np.radians(0.5) ** 2
_LEAST_ADDED = np.radians(1.0) ** 2


def unfitted_spread(needs: Needs) -> Spread:
    """Passes a network's own covariance on as it is."""
    joints = len(ESTIMATED)
    return Spread(np.ones(joints), np.tile(np.eye(3), (joints, 1, 1)), np.zeros((input_count(needs), joints)))


def sampled_errors(estimator: Windowed, takes: list[Take], frames: int) -> Errors:
    """The online errors at about so many evenly spaced frames."""
    every = max(sum(len(take.frames) for take in takes) // frames, 1)
    return Errors.joined([compare(estimator.slide(take.frames, every), take) for take in takes])


def fit_spread(estimator: Windowed, groups: list[list[Take]]) -> Spread:
    """Fit the spread of an estimator that has the unfitted one, to cover 90 % or more in every group."""
    spread, takes = estimator.spread, groups[-1]
    measured = tqdm(groups, desc="measuring the errors", leave=False, disable=None)
    samples = [sampled_errors(estimator, group, _FRAMES) for group in measured]
    local = np.concatenate([errors.local for errors in samples])
    spread.residual = np.einsum("nji,njk->jik", local, local) / len(local) + _SMALLEST_VARIANCE * np.eye(3)
    for errors in samples:
        if (errors.covariance == np.eye(3)).all():  # The network predicts none.
            errors.covariance = np.broadcast_to(spread.residual, errors.covariance.shape)
    quantile = np.max([np.quantile(errors.mahalanobis, 0.9, axis=0) for errors in samples], axis=0)
    spread.scale = np.maximum(quantile / CHI_SQUARED_90, 1e-2)
    added = []
    for index in tqdm(
        range(input_count(estimator.needs)), desc="measuring lost inputs", leave=False, disable=None
    ):
        errors = sampled_errors(estimator, [_without(take, index) for take in takes], _FRAMES_WHEN_LOST)
        added.append(_missing_variance(errors))
    spread.when_lost = np.array(added)
    return spread


def _without(take: Take, index: int) -> Take:
    """The take with one of the inputs of `lost_inputs` missing throughout."""
    take = copy.copy(take)
    take.frames = frames = copy.deepcopy(take.frames)
    sensors = frames.valid.shape[1]
    if index < sensors:
        lose_sensor(frames, index)
    elif frames.keypoints is not None:
        names = (*KEYPOINT_GROUPS, DETECTED_JOINTS)[index - sensors]
        frames.keypoints[:, [JOINTS.index(name) for name in names]] = np.nan
    return take


def _missing_variance(errors: Errors) -> np.ndarray:
    """(15,) the least variance to add about every axis for a coverage of 90 %, by bisection."""
    variances, axes = np.linalg.eigh(errors.covariance)
    squares = np.einsum("njik,nji->njk", axes, errors.local) ** 2
    low, high = np.full(len(ESTIMATED), _LEAST_ADDED), np.full(len(ESTIMATED), np.pi**2)
    for _ in range(12):
        middle = np.sqrt(low * high)
        covered = ((squares / (variances + middle[:, None])).sum(axis=-1) < CHI_SQUARED_90).mean(
            axis=0
        ) >= 0.9
        low, high = np.where(covered, low, middle), np.where(covered, middle, high)
    return high
