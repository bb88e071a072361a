"""The live page: the body and its ghost, a robot, the sensors' health, and the controls."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.skeleton import rest_joints
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.diagnosis.health import Health, Level
from sparse_pose_ros.view.figure import Figure
from sparse_pose_ros.view.robot import Robot
from sparse_pose_ros.view.stage import WORLD, Stage
from sparse_pose_ros.view.text import banner, health_table, legend

_POSE_LIFETIME = 0.5  # Seconds, as is the next.
_HEALTH_LIFETIME = 3.0
_SAME_INSTANT = 0.1  # Seconds between a pose and a true pose beyond which they are not compared.
_TRUTHS_KEPT = 300  # Enough to find the instant of a pose that was made with look-ahead.
_OVER, _IN_PLACE, _HIDDEN = "over the body", "where it is", "hidden"
_NO_ESTIMATOR = "(none running)"
_NO_NEWS = {"sensors": Health(Level.WARN, "no news from the calibrator")}


class LiveView:
    """Keeps what it is told and shows it in `draw`, which also runs the callbacks. For one thread."""

    def __init__(
        self,
        stage: Stage,
        calibrate: Callable[[], None],
        swap: Callable[[str], None],
        engage: Callable[[bool], None] = lambda _: None,
        mesh: SmplMesh | None = None,
    ) -> None:
        self.joints = rest_joints()
        """(24, 3) the T-pose of the body, for poses that bring none."""
        self.calibrating = False
        self.prompt = ""
        self.doubt = ""
        """What the calibrator doubts, if anything."""
        self.robot_positions: dict[str, float] = {}

        self._stage = stage
        self._body = Figure(stage.scene, f"{WORLD}/body", mesh=mesh)
        self._ghost = Figure(stage.scene, f"{WORLD}/ghost", ghost=True)
        self._robot: Robot | None = None
        self._pose: Pose | None = None
        self._truths: deque[Pose] = deque(maxlen=_TRUTHS_KEPT)
        self._pose_until = self._truth_until = 0.0
        self._health: dict[str, tuple[Health, float]] = {}
        self._teleop = "", 0.0
        self._call_engage = engage
        self._engaged_by: int | None = None
        self._running = _NO_ESTIMATOR
        self._offered: list[str] = []
        self._clicks: deque[Callable[[], None]] = deque(maxlen=8)

        gui = stage.gui
        self._status = gui.add_html("")
        button = gui.add_button("Calibrate")
        self._estimators = gui.add_dropdown("Estimator", [_NO_ESTIMATOR], disabled=True)
        self._robot_status = gui.add_html("")
        self._robot_buttons = [
            gui.add_button("Engage", visible=False),
            gui.add_button("Disengage", visible=False, color="red"),
        ]
        self._notice = gui.add_html("")
        self._ghost_mode = gui.add_dropdown("True pose", [_OVER, _IN_PLACE, _HIDDEN], visible=False)
        self._uncertainty = gui.add_checkbox("Uncertainty", True)
        gui.add_html(legend())
        self._health_table = gui.add_html("")
        button.on_click(lambda _: self._clicks.append(calibrate))
        self._robot_buttons[0].on_click(
            lambda event: self._clicks.append(lambda: self._engage(event.client_id))
        )
        self._robot_buttons[1].on_click(lambda _: self._clicks.append(lambda: self._engage(None)))

        @self._estimators.on_update
        async def choose(event: Any) -> None:
            if event.client is not None:  # Chosen by a person, not set by `set_estimators`.
                name = self._estimators.value
                self._clicks.append(lambda: swap(name) if name in self._offered else self._refuse_value())

    def set_pose(self, pose: Pose) -> None:
        """The latest estimate, with its root."""
        self._pose, self._pose_until = pose, time.monotonic() + _POSE_LIFETIME

    def add_truth(self, pose: Pose) -> None:
        """The latest true pose, with its root."""
        self._truths.append(pose)
        self._truth_until = time.monotonic() + _POSE_LIFETIME

    def set_health(self, name: str, health: Health | None) -> None:
        """Show a row of health until it goes stale, or with None remove it."""
        if health is None:
            self._health.pop(name, None)
        else:
            self._health[name] = (health, time.monotonic() + _HEALTH_LIFETIME)

    def set_teleop(self, status: str) -> None:
        """Show what the teleop node is doing, and its buttons, until that goes stale."""
        self._teleop = status, time.monotonic() + _HEALTH_LIFETIME

    def set_estimators(self, running: str, available: Sequence[str]) -> None:
        """Fill the menu."""
        self._running = running
        self._estimators.options = self._offered = list(dict.fromkeys([*available, running]))
        self._estimators.value = running
        self._estimators.disabled = False

    def set_robot(self, urdf: str) -> None:
        """Stand this robot beside the person, in place of any other."""
        if self._robot is not None:
            self._robot.remove()
            self._robot = None
        try:
            self._robot = Robot(self._stage.scene, urdf)
        except InputError as error:
            self.notify(str(error))
        else:
            if self._robot.missing:
                self.notify(self._robot.missing[0])

    def notify(self, text: str) -> None:
        """Show the answer to a request. It stays, for a wearer who has to walk back to the screen."""
        self._notice.content = banner(text) if text else ""

    def refuse_swap(self, reason: str) -> None:
        """Put the menu back on the estimator that runs, and say why."""
        self._estimators.value = self._running
        self.notify(reason)

    def draw(self) -> None:
        """Pass on clicks, and bring the page up to date."""
        while self._clicks:
            self._clicks.popleft()()
        if self._engaged_by not in self._stage.server.get_clients():
            self.disengage_own()
        now = time.monotonic()
        pose = self._pose if now < self._pose_until else None
        with self._stage.server.atomic():
            self._draw_figures(pose, self._truth_for(pose) if now < self._truth_until else None)
            if self._robot is not None and self.robot_positions:
                self._robot.move(self.robot_positions)
                self.robot_positions = {}

        if self.calibrating:
            self._status.content = banner(self.prompt or "Calibrating.", urgent=True)
        elif self.doubt:
            self._status.content = banner(f"The calibration is in doubt: {self.doubt}", urgent=True)
        else:
            self._status.content = banner("Tracking." if pose else "No poses are arriving.", urgent=not pose)
        teleop = self._teleop[0] if now < self._teleop[1] else ""
        self._robot_status.content = banner(f"Robot: {teleop}") if teleop else ""
        self._robot_buttons[0].visible = bool(teleop)
        self._robot_buttons[1].visible = bool(
            self._teleop[0]
        )  # It stays, even if the node's news do not come.
        rows = {name: health for name, (health, until) in self._health.items() if now < until}
        self._health_table.content = health_table(rows or _NO_NEWS)

    def forget(self) -> None:
        """Clear what would be out of date when somebody next looks."""
        self._pose_until = self._truth_until = 0.0
        self._clicks.clear()
        self._health.clear()
        self.draw()

    def disengage_own(self) -> bool:
        """Disengage the robot if a page engaged it, and tell whether one did."""
        if own := self._engaged_by is not None:
            self._engage(None)
        return own

    def _engage(self, client: int | None) -> None:
        self._engaged_by = client
        self._call_engage(client is not None)

    def _refuse_value(self) -> None:
        """A page can send any text, and an estimator's name can be a module to import."""
        self.refuse_swap("That is not one of the menu's estimators.")

    def _truth_for(self, pose: Pose | None) -> Pose | None:
        if self._ghost_mode.value not in (_OVER, _IN_PLACE, _HIDDEN):
            self._ghost_mode.value = _OVER
        self._ghost_mode.visible = True
        if self._ghost_mode.value == _HIDDEN:
            return None
        if pose is None:
            return self._truths[-1]
        truth = min(self._truths, key=lambda truth: abs(truth.time - pose.time))
        if abs(truth.time - pose.time) > _SAME_INSTANT:
            return None
        if self._ghost_mode.value == _IN_PLACE:
            return truth
        assert pose.position is not None and truth.position is not None
        return replace(truth, position=np.append(pose.position[:2], truth.position[2]))

    def _draw_figures(self, pose: Pose | None, truth: Pose | None) -> None:
        for figure, shown in ((self._ghost, truth), (self._body, pose)):
            if shown is None:
                figure.hide()
            else:
                joints = self.joints if shown.joints is None else shown.joints
                figure.show(shown, joints, uncertainty=shown is pose and self._uncertainty.value)
        if (leader := pose or truth) is not None and leader.position is not None:
            self._stage.follow(leader.position)
