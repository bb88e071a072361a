"""What has been heard of the wearer and the robot, and the scene that follows from it."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.rotations import Array, about_axis
from sparse_pose_ros.body.skeleton import (
    ESTIMATED,
    JOINTS,
    ROS_FROM_SMPL,
    global_from_local,
    joint_positions,
    pelvis_height,
    rest_joints,
    still_pose,
)
from sparse_pose_ros.scene.robot import RobotModel
from sparse_pose_ros.sensing.health import Health, Level

LEVEL_COLOURS = {Level.OK: (0.15, 0.65, 0.36), Level.WARN: (0.9, 0.55, 0.0), Level.ERROR: (0.85, 0.17, 0.17)}
GUIDE_COLOUR, STALE_COLOUR, COMMAND_COLOUR = (0.1, 0.6, 0.75), (0.55, 0.55, 0.55), (0.2, 0.5, 1.0)
POSE_LIFETIME_S, _NEWS_LIFETIME_S = 0.5, 1.5
_PATH_STEP_M, _PATH_POINTS = 0.1, 2000
_LEASH_M, _PULL = 0.5, 0.02
"""How far the body can stray from the view's centre, and the share of that by which the centre catches up a frame."""
_NODES = ("imu_source", "calibrator", "estimator")
"""In the order in which a sample passes them."""
_BOW_DEGREES = {"pelvis": 45, "left_hip": -70, "right_hip": -70, "left_knee": 45, "right_knee": 45}


@dataclass
class Teleop:
    """What the teleop node says."""

    health: Health
    held: list[str] = field(default_factory=list)
    """While it is engaged, the joints of the limbs that do not follow. The message says why."""
    warnings: list[str] = field(default_factory=list)


@dataclass
class Scene:
    """One frame. Positions are in the wearer's `odom`."""

    joints: Array
    """(24, 3) the body's T-pose."""
    body: Pose | None
    """The present estimate."""
    stale: Pose | None
    """The last estimate, once no more arrive."""
    guide: Pose | None
    """The pose to hold for calibrating."""
    headline: Health
    progress: float | None
    """How much of the calibration pose has been held, from 0 to 1."""
    sensors: dict[str, Health]
    troubles: dict[str, Health]
    """Of nodes."""
    centre: Array
    """(3,) the point on the floor that the camera follows."""
    path: list[tuple[float, float]]
    teleop: Teleop | None
    robot: RobotModel | None
    robot_positions: dict[str, float]
    robot_command: dict[str, float]
    """Where it is being sent. Empty while it is not."""

    @property
    def held_joints(self) -> list[str]:
        """The robot's."""
        return self.teleop.held if self.teleop else []


class SceneState:
    """Keeps what it is told, for as long as that may be true. Times called `now` are on a steady clock, in seconds."""

    def __init__(self) -> None:
        self.joints = rest_joints()
        """(24, 3) the T-pose of the body, for poses that bring none."""
        self.calibrating, self.prompt, self.doubt = False, "", ""
        self.notice = ""
        """The answer to the last request."""
        self.robot: RobotModel | None = None
        self.robot_positions: dict[str, float] = {}
        self._pose: Pose | None = None
        self._teleop: Teleop | None = None
        self._command: dict[str, float] = {}
        self._pose_at = self._teleop_at = self._command_at = -math.inf
        self._nodes: dict[str, tuple[Health, float]] = {}
        self._sensors: dict[str, tuple[Health, float]] = {}
        self._asked_pose, self._progress = "t", 0.0
        self._centre = np.zeros(3)
        self._path: deque[tuple[float, float]] = deque(maxlen=_PATH_POINTS)

    def observe_pose(self, pose: Pose, now: float) -> None:
        """Take an estimate with its root."""
        assert pose.position is not None
        self._pose, self._pose_at = pose, now
        x, y = pose.position[:2].tolist()
        step = math.dist((x, y), self._path[-1]) if self._path else math.inf
        if step > 10 * _PATH_STEP_M:  # Nobody walked there: a calibration has moved the origin.
            self._path.clear()
        if step > _PATH_STEP_M:
            self._path.append((x, y))

    def observe_health(
        self, node: str, part: str, health: Health, values: dict[str, str], now: float
    ) -> None:
        """Take a node's status, or that of a part of it. The calibrator's parts are the sensors."""
        if node == "calibrator" and part:
            self._sensors[part] = health, now
        else:
            self._nodes[f"{node} {part}".strip()] = health, now
        if node == "calibrator" and "pose to hold" in values:
            self._asked_pose, self._progress = values["pose to hold"], float(values["progress"])

    def observe_teleop(self, teleop: Teleop, now: float) -> None:
        """Take the teleop node's status."""
        self._teleop, self._teleop_at = teleop, now

    def observe_command(self, positions: dict[str, float], now: float) -> None:
        """Take where the robot is being sent."""
        self._command, self._command_at = positions, now

    def scene(self, now: float) -> Scene:
        """The next frame."""
        pose, fresh = self._pose, now - self._pose_at < POSE_LIFETIME_S
        joints = self.joints if pose is None or pose.joints is None else pose.joints
        nodes, sensors = (
            {name: health for name, (health, at) in heard.items() if now - at < _NEWS_LIFETIME_S}
            for heard in (self._nodes, self._sensors)
        )
        if pose and pose.position is not None:
            self._centre = following(self._centre, pose.position)
        calibrating = self.calibrating and "calibrator" in nodes
        teleop = self._teleop
        if teleop and now - self._teleop_at > _NEWS_LIFETIME_S:
            teleop = Teleop(Health(Level.ERROR, "no news from the teleop node"))
        return Scene(
            joints,
            body=pose if fresh else None,
            stale=None if fresh or calibrating else pose,
            guide=_pose_to_hold(self._asked_pose, joints, self._centre) if calibrating else None,
            headline=self._headline(nodes, fresh, calibrating),
            progress=self._progress if calibrating else None,
            sensors=sensors,
            troubles={name: health for name, health in nodes.items() if health.level},
            centre=self._centre,
            path=list(self._path),
            teleop=teleop,
            robot=self.robot,
            robot_positions=self.robot_positions,
            robot_command=self._command if now - self._command_at < POSE_LIFETIME_S else {},
        )

    def _headline(self, nodes: dict[str, Health], fresh: bool, calibrating: bool) -> Health:
        errors = [
            nodes[name].message for name in _NODES if name in nodes and nodes[name].level == Level.ERROR
        ]
        if calibrating:
            return Health(Level.WARN, "\n".join([self.prompt or "Calibrating.", *errors[:1]]))
        doubt = f"The calibration is in doubt: {self.doubt}"
        if fresh and self.doubt:
            return Health(Level.WARN, doubt)
        if fresh:
            return Health(Level.OK, "Tracking.")
        causes = errors + [f"no news from the {name}" for name in _NODES[1:] if name not in nodes]
        causes += [nodes[name].message for name in _NODES[::-1] if name in nodes and nodes[name].level]
        causes = causes[:1] + [doubt] * bool(self.doubt)
        if self._pose is None:
            return Health(Level.WARN, "\n".join(["No poses are arriving.", *causes]))
        return Health(Level.ERROR, "\n".join(["The body is stale: no poses are arriving.", *causes]))


def following(centre: Array, position: Array) -> Array:
    """(3,) the view's centre on the floor, one frame later, for a body at `position`."""
    away = (position - centre) * (1, 1, 0)
    distance = float(np.linalg.norm(away))
    return centre + away * max(1 - _LEASH_M / distance, _PULL) if distance > _LEASH_M / 4 else centre


def _pose_to_hold(name: str, joints: Array, place: Array) -> Pose:
    """`name` is t or n, or the bow that follows either: `bow after t`."""
    local = still_pose("t" if name == "t" else "n")
    local[0] = ROS_FROM_SMPL
    if name.startswith("bow"):
        arms = -135 if name.endswith("n") else -45
        for joint, degrees in (_BOW_DEGREES | {"left_shoulder": arms, "right_shoulder": arms}).items():
            index, turn = JOINTS.index(joint), about_axis(0, np.radians(degrees))
            local[index] = local[index] @ turn if joint == "pelvis" else turn @ local[index]
    height = pelvis_height(joint_positions(global_from_local(local), joints))
    return Pose(
        0.0, local[ESTIMATED], np.zeros((len(ESTIMATED), 3, 3)), local[0], place + np.array([0, 0, height])
    )
