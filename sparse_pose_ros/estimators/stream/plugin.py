"""The `stream` plugin. `AnySet.step` is one step, from a frame of any set of sensors to a pose."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses, join_poses, stack_poses
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import ESTIMATED, extra_joints_for, joint_indices
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import Model, open_model
from sparse_pose_ros.estimators.stream.both_ways import fused, reversed_in_time
from sparse_pose_ros.estimators.stream.decoding import (
    DOUBTED_COVARIANCE,
    Body,
    Decoder,
    added_where_lost,
    factors_for,
)
from sparse_pose_ros.estimators.stream.features import (
    GAINS,
    ORIENTATION,
    PELVIS,
    RATE,
    SENSORS,
    STERNUM,
    LiveHistory,
    by_site,
    features,
)
from sparse_pose_ros.estimators.stream.first_release import FirstRelease
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.network import Network, RestWatch, Smoother
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.sensing.frame import ANY_SET, Frame, Frames
from sparse_pose_ros.sensing.sites import SITES

LEGS = np.array([sensor.endswith(("thigh", "shank", "foot")) for sensor in SENSORS])


class ActiveSensors:
    """Some sensors, of which some are valid."""

    def __init__(self, sensors: tuple[str, ...], valid: Array, covariance_scale: Array | None) -> None:
        self._sensors, self._valid = sensors, valid.tolist()
        worn, working = np.isin(SENSORS, sensors), np.isin(SENSORS, np.compress(valid, sensors))
        self.root = PELVIS if working[PELVIS] else STERNUM
        if not working[self.root]:
            raise ValueError("a frame needs a valid sensor on the pelvis or the sternum")
        self.on_legs = bool(working[LEGS].any())
        self.decode = Decoder(working, self.root)
        self.covariance_factors = factors_for(working, covariance_scale)
        self.added_covariance = added_where_lost(worn & ~working)
        self.extra_joints = extra_joints_for(sensors)
        self.extra_rows = np.array(joint_indices(self.extra_joints), dtype=int)

    def fits(self, sensors: tuple[str, ...], valid: Array) -> bool:
        """Whether a frame of these sensors, with these flags, has the same set."""
        return sensors == self._sensors and valid.tolist() == self._valid


_CHUNK = 4096
_JOINTS = np.array([SITES[sensor].joint for sensor in SENSORS])
_ESTIMATED = np.array(ESTIMATED)
_PELVIS_AND_LEGS = np.array([PELVIS, *np.flatnonzero(LEGS)])


class AnySet:
    """Takes whatever sensors each frame has, as long as one is on the pelvis or the sternum."""

    needs = ANY_SET

    def __init__(self, model: Model, correct_heading: bool) -> None:
        self._network = Network(model)
        self._covariance_scale = model.extras.get("covariance_scale")
        self._distance_scale = float(model.extras.get("distance_scale", 1.0))
        self._correct_heading = correct_heading
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._network.reset()
        self._active: ActiveSensors | None = None
        self._history, self._smoother = LiveHistory(), Smoother()
        self.heading = HeadingCorrector(SENSORS, GAINS[-1])
        self._odometry = Odometry(self._distance_scale)
        self._body_rest, self._legs_rest = RestWatch(), RestWatch()

    def step(self, frame: Frame) -> Pose:
        """The pose at this frame."""
        sensors = tuple(frame.sensors or self.needs.sensors)
        active = self._follow_set(sensors, frame.valid)
        world_from_bone, acceleration, valid, has_acceleration = by_site(frame, sensors)
        world_from_bone = self.heading.correction @ world_from_bone
        acceleration = (self.heading.correction @ acceleration[..., None])[..., 0]
        history = self._history.add(world_from_bone, acceleration, valid, has_acceleration)

        body_rests = self._body_rest.resting
        legs_rest = body_rests or (self._legs_rest.resting and active.on_legs)
        self._body_rest.watch(world_from_bone)
        self._legs_rest.watch(world_from_bone.take(_PELVIS_AND_LEGS, 0))
        inputs = features(history, valid, has_acceleration)
        outputs = self._network.run(inputs, hold_upper=body_rests, hold_lower=legs_rest)
        # The outputs are smoothed over time. The sensors' orientations, on which bones hang, are not.
        outputs = self._smoother(outputs, speed=float(np.abs(history.turn).max()) * RATE)
        body = active.decode(outputs, inputs[:, ORIENTATION].reshape(-1, 3, 3))

        world_from_root = world_from_bone[active.root]
        points = body.points.dot(world_from_root.T)
        if self._correct_heading and not body_rests:
            places = points.take(_JOINTS, 0)
            readings = world_from_bone, acceleration
            self.heading.update(self._history.slowest_means, places, has_acceleration, active.root, readings)
        pose = _joints_of(body, frame, active)
        pose.world_from_root = world_from_root.dot(body.rotations[0])
        pose.position, pose.contacts = self._odometry.update(points, body.travel, world_from_root, legs_rest)
        return pose

    def run(self, frames: Frames) -> tuple[Poses, Frames]:
        """The poses of all frames, and the frames with the headings corrected as they were on the way."""
        rows = [SENSORS.index(sensor) for sensor in frames.sensors or self.needs.sensors]
        corrections, pieces = np.empty_like(frames.orientation), []
        for start in range(0, len(frames), _CHUNK):
            poses = []
            for index in range(start, min(start + _CHUNK, len(frames))):
                corrections[index] = self.heading.correction.take(rows, 0)
                poses.append(self.step(frames[index]))
            pieces.append(stack_poses(poses))
        root = frames.world_from_root[:, None]
        turn = inverse(root) @ corrections @ root
        corrected = replace(
            frames, orientation=turn @ frames.orientation, acceleration=rotate(turn, frames.acceleration)
        )
        return join_poses(pieces), corrected

    def _follow_set(self, sensors: tuple[str, ...], valid: Array) -> ActiveSensors:
        if self._active is None or not self._active.fits(sensors, valid):
            self._active = ActiveSensors(sensors, valid, self._covariance_scale)
            self._smoother = Smoother()  # The outputs refer to the sensors that are there.
        return self._active


def _joints_of(body: Body, frame: Frame, active: ActiveSensors) -> Pose:
    covariance = body.covariance * active.covariance_factors + active.added_covariance
    if frame.doubted:
        covariance += DOUBTED_COVARIANCE
    pose = Pose(frame.time, body.rotations.take(_ESTIMATED, 0), covariance.take(_ESTIMATED, 0))
    if active.extra_joints:
        pose.extra_joints = active.extra_joints
        pose.extra_rotations = body.rotations.take(active.extra_rows, 0)
        pose.extra_covariance = covariance.take(active.extra_rows, 0)
    return pose


class Stream(Estimator):
    """A small causal recurrent network for any set of sensors: no look-ahead, a full covariance, and position."""

    needs = AnySet.needs

    def __init__(self, model: str | Model | None = None, correct_heading: bool = True) -> None:
        loaded = self._model = model if isinstance(model, Model) else open_model("stream", model)
        kind = AnySet if "upper.embed.weight" in loaded.weights else FirstRelease
        self._estimator = kind(loaded, correct_heading)
        self.needs, self.belief = kind.needs, model is None

    def reset(self) -> None:
        self._estimator.reset()

    def step(self, frame: Frame) -> Pose:
        pose = self._estimator.step(frame)
        self.warning = self._estimator.heading.warning
        return pose

    def run(self, frames: Frames) -> Poses | None:
        if not isinstance(self._estimator, AnySet):
            return None
        poses, corrected = self._estimator.run(frames)
        self.warning = self._estimator.heading.warning
        backward, _ = AnySet(self._model, correct_heading=False).run(reversed_in_time(corrected))
        return fused(poses, backward.part(slice(None, None, -1)))
