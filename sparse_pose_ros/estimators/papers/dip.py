"""Deep Inertial Poser (Huang et al., 2018)."""

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.papers.decoding import covariance_from_entries, nearest_rotation
from sparse_pose_ros.estimators.papers.features import AccelerationFilter, root_relative
from sparse_pose_ros.estimators.papers.windowed import Estimate, Windowed
from sparse_pose_ros.sensing.frame import Frame, Frames

POSE_OUTPUTS = 15 * 9


class Dip(Windowed):
    """Deep Inertial Poser: a bidirectional LSTM on orientation and acceleration.

    Raw acceleration makes its poses shake, so it is low-pass filtered with a time constant of `smoothing`
    seconds; left out, it is what the model's configuration says. Zero gives the paper's raw input.
    """

    name = "dip"

    def __init__(
        self,
        model: str | Model | None = None,
        past: int | None = None,
        future: int | None = None,
        whole: bool = False,
        smoothing: float | None = None,
    ):
        model = model if isinstance(model, Model) else open_model(self.name, model)
        seconds = model.config["window"].get("smoothing", 0.0) if smoothing is None else smoothing
        self._filter = AccelerationFilter(seconds, model.config["rate"])
        super().__init__(model, past, future, whole)

    def reset(self) -> None:
        super().reset()
        self._filter.reset()

    def filtered(self, features: Array) -> Array:
        return self._filter.apply(features)

    @staticmethod
    def features(frames: Frame | Frames) -> Array:
        return root_relative(frames, acceleration_unit=10.0)

    def infer(self, windows: Array, wanted: Array) -> list[Array]:
        mean, deviation = self._network(features=windows, wanted=wanted)
        return [mean[:, :POSE_OUTPUTS], deviation[:, :POSE_OUTPUTS] ** 2]

    def decode(self, outputs: list[Array], features: Array) -> Estimate:
        mean, variance = outputs
        rotations = nearest_rotation(mean.reshape(len(mean), -1, 3, 3))
        return Estimate(rotations, covariance_from_entries(rotations, variance.reshape(len(mean), -1, 9)))
