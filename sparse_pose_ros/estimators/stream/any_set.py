"""One step of `stream`, from a frame of any set of sensors to a pose."""

from dataclasses import replace

import numpy as np

from sparse_pose_ros.body.pose import Pose, Poses, join_poses, stack_poses
from sparse_pose_ros.body.rotations import Array, inverse, rotate
from sparse_pose_ros.body.skeleton import ESTIMATED
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.covariance import DOUBTED_COVARIANCE
from sparse_pose_ros.estimators.stream.decoding import Body
from sparse_pose_ros.estimators.stream.features import ORIENTATION, PELVIS, by_site, features
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.history import GAINS, RATE, SENSORS, LiveHistory
from sparse_pose_ros.estimators.stream.memory import RestWatch
from sparse_pose_ros.estimators.stream.network import Network
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.estimators.stream.smoothing import Smoother
from sparse_pose_ros.estimators.stream.wearing import LEGS, Wearing
from sparse_pose_ros.sensing.frame import ANY_SET, Frame, Frames
from sparse_pose_ros.sensing.sites import SITES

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
        self._wearing: Wearing | None = None
        self._history, self._smoother = LiveHistory(), Smoother()
        self.heading = HeadingCorrector(SENSORS, GAINS[-1])
        self._odometry = Odometry(self._distance_scale)
        self._body_rest, self._legs_rest = RestWatch(), RestWatch()

    def step(self, frame: Frame) -> Pose:
        """The pose at this frame."""
        sensors = tuple(frame.sensors or self.needs.sensors)
        wearing = self._follow_set(sensors, frame.valid)
        world_from_bone, acceleration, valid, has_acceleration = by_site(frame, sensors)
        world_from_bone = self.heading.correction @ world_from_bone
        acceleration = (self.heading.correction @ acceleration[..., None])[..., 0]
        history = self._history.add(world_from_bone, acceleration, valid, has_acceleration)

        body_rests = self._body_rest.resting
        legs_rest = body_rests or (self._legs_rest.resting and wearing.on_legs)
        self._body_rest.watch(world_from_bone)
        self._legs_rest.watch(world_from_bone.take(_PELVIS_AND_LEGS, 0))
        inputs = features(history, valid, has_acceleration)
        outputs = self._network.run(inputs, hold_upper=body_rests, hold_lower=legs_rest)
        # The outputs are smoothed over time. The sensors' orientations, on which bones hang, are not.
        outputs = self._smoother(outputs, speed=float(np.abs(history.turn).max()) * RATE)
        body = wearing.decode(outputs, inputs[:, ORIENTATION].reshape(-1, 3, 3))

        world_from_root = world_from_bone[wearing.root]
        points = body.points.dot(world_from_root.T)
        if self._correct_heading and not body_rests:
            places = points.take(_JOINTS, 0)
            readings = world_from_bone, acceleration
            self.heading.update(self._history.slowest_means, places, has_acceleration, wearing.root, readings)
        pose = _joints_of(body, frame, wearing)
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

    def _follow_set(self, sensors: tuple[str, ...], valid: Array) -> Wearing:
        if self._wearing is None or not self._wearing.fits(sensors, valid):
            self._wearing = Wearing(sensors, valid, self._covariance_scale)
            self._smoother = Smoother()  # The outputs refer to the sensors that are there.
        return self._wearing


def _joints_of(body: Body, frame: Frame, wearing: Wearing) -> Pose:
    covariance = body.covariance * wearing.covariance_factors + wearing.added_covariance
    if frame.doubted:
        covariance += DOUBTED_COVARIANCE
    pose = Pose(frame.time, body.rotations.take(_ESTIMATED, 0), covariance.take(_ESTIMATED, 0))
    if wearing.extra_joints:
        pose.extra_joints = wearing.extra_joints
        pose.extra_rotations = body.rotations.take(wearing.extra_rows, 0)
        pose.extra_covariance = covariance.take(wearing.extra_rows, 0)
    return pose
