"""One step of `stream`, from a frame of any set of sensors to a pose."""

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.skeleton import ESTIMATED, extra_joints_for, joint_indices
from sparse_pose_ros.estimators.model import Model
from sparse_pose_ros.estimators.stream.covariance import CovarianceScale, widened_where_lost
from sparse_pose_ros.estimators.stream.features import PELVIS, STERNUM, by_site, features
from sparse_pose_ros.estimators.stream.heading import HeadingCorrector
from sparse_pose_ros.estimators.stream.history import GAINS, RATE, SENSORS, LiveHistory
from sparse_pose_ros.estimators.stream.memory import RestWatch
from sparse_pose_ros.estimators.stream.network import Network
from sparse_pose_ros.estimators.stream.odometry import Odometry
from sparse_pose_ros.sensing.frame import Frame, Needs
from sparse_pose_ros.sensing.sites import SITES

_JOINTS = np.array([SITES[sensor].joint for sensor in SENSORS])
_ESTIMATED = np.array(ESTIMATED)
_LEGS = np.array([sensor.endswith(("thigh", "shank", "foot")) for sensor in SENSORS])
_PELVIS_AND_LEGS = np.array([PELVIS, *np.flatnonzero(_LEGS)])


class AnySet:
    """Takes whatever sensors each frame has, as long as one is on the pelvis or the sternum."""

    needs = Needs(rate=RATE, optional=(*SENSORS, "acceleration"))

    def __init__(self, model: Model, correct_heading: bool) -> None:
        self._network = Network(model)
        self._covariance_scale = CovarianceScale(model.extras.get("covariance_scale"))
        self._distance_scale = float(model.extras.get("distance_scale", 1.0))
        self._correct_heading = correct_heading
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._network.reset()
        self._history = LiveHistory()
        self._heading = HeadingCorrector(len(SENSORS), GAINS[-1])
        self._odometry = Odometry(self._distance_scale)
        self._body_rest, self._legs_rest = RestWatch(), RestWatch()

    def step(self, frame: Frame) -> Pose:
        """The pose at this frame."""
        sensors = tuple(frame.sensors or self.needs.sensors)
        world_from_bone, acceleration, valid, has_acceleration = by_site(frame, sensors)
        root = PELVIS if valid[PELVIS] else STERNUM
        if not valid[root]:
            raise ValueError("a frame needs a valid sensor on the pelvis or the sternum")
        world_from_bone = self._heading.correction @ world_from_bone
        acceleration = (self._heading.correction @ acceleration[..., None])[..., 0]
        history = self._history.add(world_from_bone, acceleration, valid, has_acceleration)

        body_rests = self._body_rest.resting
        legs_rest = body_rests or (self._legs_rest.resting and bool(valid[_LEGS].any()))
        self._body_rest.watch(world_from_bone)
        self._legs_rest.watch(world_from_bone.take(_PELVIS_AND_LEGS, 0))
        inputs = features(history, valid, has_acceleration)
        speed = float(np.abs(history.turn).max()) * RATE
        body = self._network.run(inputs, speed, hold_upper=body_rests, hold_lower=legs_rest)

        world_from_root = world_from_bone[root]
        points = body.points @ world_from_root.T
        if self._correct_heading and not body_rests:
            self._heading.update(self._history.slowest_means, points.take(_JOINTS, 0), has_acceleration, root)
        position, contacts = self._odometry.update(points, body.travel, world_from_root, legs_rest)

        covariance = self._covariance_scale(body.covariance, valid, frame.doubted)
        if not frame.valid.all():
            covariance = widened_where_lost(covariance, np.isin(SENSORS, sensors) & ~valid)
        usual = body.rotations.take(_ESTIMATED, 0), covariance.take(_ESTIMATED, 0)
        pose = Pose(frame.time, *usual, world_from_root @ body.rotations[0], position, contacts)
        if extra_joints := extra_joints_for(sensors):
            rows = joint_indices(extra_joints)
            pose.extra_joints = extra_joints
            pose.extra_rotations, pose.extra_covariance = body.rotations[rows], covariance[rows]
        return pose
