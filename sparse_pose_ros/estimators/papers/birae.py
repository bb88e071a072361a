"""The bidirectional recurrent autoencoder of Butt et al. (2021), with and without heading."""

import numpy as np

from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.papers.decoding import covariance_from_exponential_map
from sparse_pose_ros.estimators.papers.features import six_parameters, tilt_and_rate
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed, whole_number
from sparse_pose_ros.sensing.frame import Needs

POSE_OUTPUTS = 15 * 3


def dropout_masks(samples: int, width: int, rate: float) -> Array:
    """(samples, width) masks, stratified so that few samples still drop every unit equally often."""
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.arange(samples)[:, None], width), axis=0)
    return (((strata + rng.random(width)) / samples >= rate) / (1 - rate)).astype(np.float32)


def combine_samples(means: Array, deviations: Array) -> tuple[Array, Array]:
    """Eqs. 7 and 8: the mean over the first axis, and the epistemic plus the aleatoric variance."""
    return means.mean(axis=0), means.var(axis=0) + np.square(deviations).mean(axis=0)


class Birae(Windowed):
    """A bidirectional LSTM on orientation alone, with Monte Carlo dropout."""

    name = "birae"
    needs = Needs(signals=("orientation",))
    features = staticmethod(six_parameters)

    def __init__(
        self,
        model: str | Model | None = None,
        past: int | None = None,
        future: int | None = None,
        samples: int = 5,
        whole: bool = False,
    ):
        super().__init__(model, past, future, whole)
        shape = self.model.config["network"]
        # The same masks in every frame, or the pose would jitter with the sampling.
        self._masks = dropout_masks(
            whole_number("samples", samples, 2, 100), shape["width"], shape["dropout"]
        )

    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        samples = len(self._masks)
        outputs = self._network(
            features=np.tile(windows, (samples, 1, 1)),
            wanted=wanted,
            masks=self._masks.repeat(len(windows), 0),
        )
        mean, variance = combine_samples(
            *(part[:, :POSE_OUTPUTS].reshape(samples, -1, 15, 3) for part in outputs)
        )
        return [mean, variance]

    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        mean, variance = outputs
        return Estimate(matrix_from_rotvec(mean), covariance_from_exponential_map(mean, variance))


class BiraeTilt(Birae):
    """As birae, on tilt and angular rate: joint angles that no magnet or heading drift can disturb."""

    name = "birae_tilt"
    needs = Needs(signals=("orientation", "angular_velocity"))
    features = staticmethod(tilt_and_rate)
