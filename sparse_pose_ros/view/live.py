"""The live page: the scene, the true pose's ghost, and the controls."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sparse_pose_ros.body.pose import Pose
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.scene.state import GUIDE_COLOUR, LEVEL_COLOURS, POSE_LIFETIME_S, STALE_COLOUR, Scene
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.view.figure import Figure
from sparse_pose_ros.view.robot import Robot
from sparse_pose_ros.view.stage import WORLD, Stage
from sparse_pose_ros.view.text import banner, health_table, legend

_SAME_INSTANT_S = 0.1  # Seconds between a pose and a true pose beyond which they are not compared.
_TRUTHS_KEPT = 300  # Enough to find the instant of a pose that was made with look-ahead.
_TRUTH_COLOUR = (0.59, 0.43, 0.9)
_OVER, _IN_PLACE, _HIDDEN = "over the body", "where it is", "hidden"
_NO_ESTIMATOR = "(none running)"
_NO_NEWS = {"sensors": Health(Level.WARN, "no news from the calibrator")}


class LiveView:
    """`draw` also passes on the clicks: `call` gets a service's name and, for `engage`, its request. For one thread."""

    def __init__(
        self,
        stage: Stage,
        call: Callable[[str, bool], None],
        swap: Callable[[str], None],
        mesh: SmplMesh | None = None,
    ) -> None:
        self._stage, self._call = stage, call
        self._body = Figure(stage.scene, f"{WORLD}/body", mesh=mesh)
        self._ghost, self._guide, self._stale = (
            Figure(stage.scene, f"{WORLD}/{name}", ghost=colour)
            for name, colour in (("ghost", _TRUTH_COLOUR), ("guide", GUIDE_COLOUR), ("stale", STALE_COLOUR))
        )
        self._robot: Robot | None = None
        self._path: list[tuple[float, float]] = []
        self._truths: deque[Pose] = deque(maxlen=_TRUTHS_KEPT)
        self._truth_until = 0.0
        self._engaged_by: int | None = None
        self._running = _NO_ESTIMATOR
        self._offered: list[str] = []
        self._clicks: deque[Callable[[], None]] = deque(maxlen=8)

        gui = stage.gui
        self._status = gui.add_html("")
        self._progress = gui.add_progress_bar(0.0, visible=False)
        calibrate, reset_heading = gui.add_button("Calibrate"), gui.add_button("Reset heading")
        self._estimators = gui.add_dropdown("Estimator", [_NO_ESTIMATOR], disabled=True)
        self._robot_status = gui.add_html("")
        engage, disengage = self._robot_buttons = (
            gui.add_button("Engage", visible=False),
            gui.add_button("Disengage", visible=False, color="red"),
        )
        self._notice = gui.add_html("")
        self._ghost_mode = gui.add_dropdown("True pose", [_OVER, _IN_PLACE, _HIDDEN], visible=False)
        self._uncertainty = gui.add_checkbox("Uncertainty", True)
        gui.add_html(legend())
        self._health_table = gui.add_html("")
        calibrate.on_click(lambda _: self._clicks.append(lambda: call("calibrate", True)))
        reset_heading.on_click(lambda _: self._clicks.append(lambda: call("reset_heading", True)))
        engage.on_click(lambda event: self._clicks.append(lambda: self._engage(event.client_id)))
        disengage.on_click(lambda _: self._clicks.append(lambda: self._engage(None)))

        @self._estimators.on_update
        async def choose(event: Any) -> None:
            if event.client is not None:  # Chosen by a person, not set by `set_estimators`.
                name = self._estimators.value
                # A page can send any text, and an estimator's name can be a module to import.
                self._clicks.append(lambda: swap(name) if name in self._offered else self.refuse_swap())

    def add_truth(self, pose: Pose) -> None:
        """The latest true pose, with its root."""
        self._truths.append(pose)
        self._truth_until = time.monotonic() + POSE_LIFETIME_S

    def set_estimators(self, running: str, available: Sequence[str]) -> None:
        """Fill the menu."""
        self._running = running
        self._estimators.options = self._offered = list(dict.fromkeys([*available, running]))
        self._estimators.value = running
        self._estimators.disabled = False

    def refuse_swap(self) -> None:
        """Put the menu back on the estimator that runs."""
        self._estimators.value = self._running

    def draw(self, scene: Scene, notice: str = "") -> None:
        """Pass on clicks, and bring the page up to date."""
        while self._clicks:
            self._clicks.popleft()()
        if self._engaged_by not in self._stage.server.get_clients():
            self.disengage_own()
        with self._stage.server.atomic():
            self._draw_wearer(scene)
            self._draw_robot(scene)
        self._status.content = banner(scene.headline.message, urgent=scene.headline.level > Level.OK)
        self._progress.visible, self._progress.value = (
            scene.progress is not None,
            100 * (scene.progress or 0.0),
        )
        self._notice.content = banner(notice) if notice else ""
        said = [f"Robot: {scene.teleop.health.message}", *scene.teleop.warnings] if scene.teleop else []
        self._robot_status.content = "".join(map(banner, said))
        for button in self._robot_buttons:
            button.visible = scene.teleop is not None
        self._health_table.content = health_table((scene.sensors or _NO_NEWS) | scene.troubles)

    def forget(self, empty: Scene) -> None:
        """Clear what would be out of date when somebody next looks."""
        self._truth_until = 0.0
        self._clicks.clear()
        self.draw(empty)

    def disengage_own(self) -> bool:
        """Disengage the robot if a page engaged it, and tell whether one did."""
        if own := self._engaged_by is not None:
            self._engage(None)
        return own

    def _engage(self, client: int | None) -> None:
        self._engaged_by = client
        self._call("engage", client is not None)

    def _truth_for(self, pose: Pose | None) -> Pose | None:
        if self._ghost_mode.value not in (_OVER, _IN_PLACE, _HIDDEN):
            self._ghost_mode.value = _OVER
        self._ghost_mode.visible = True
        if self._ghost_mode.value == _HIDDEN or pose is None:
            return None
        truth = min(self._truths, key=lambda truth: abs(truth.time - pose.time))
        if abs(truth.time - pose.time) > _SAME_INSTANT_S:
            return None
        if self._ghost_mode.value == _IN_PLACE:
            return truth
        assert pose.position is not None and truth.position is not None
        return replace(truth, position=np.append(pose.position[:2], truth.position[2]))

    def _draw_wearer(self, scene: Scene) -> None:
        truth = self._truth_for(scene.body) if time.monotonic() < self._truth_until else None
        sensors = {name: LEVEL_COLOURS[health.level] for name, health in scene.sensors.items()}
        figures = {
            self._body: scene.body,
            self._stale: scene.stale,
            self._guide: scene.guide,
            self._ghost: truth,
        }
        for figure, pose in figures.items():
            if pose is None:
                figure.hide()
                continue
            joints = scene.joints if pose.joints is None else pose.joints
            figure.show(pose, joints, uncertainty=pose is scene.body and self._uncertainty.value)
            figure.show_sensors(sensors)
            sensors = {}  # Only the first figure wears them.
        self._stage.look_at(scene.centre)
        if scene.path[-1:] != self._path[-1:]:
            self._path, points = scene.path, np.reshape([(x, y, 0.005) for x, y in scene.path], (-1, 3))
            segments = np.stack([points[:-1], points[1:]], axis=1)
            self._stage.scene.add_line_segments(f"{WORLD}/path", segments, GUIDE_COLOUR)

    def _draw_robot(self, scene: Scene) -> None:
        if self._robot and self._robot.model is not scene.robot:
            self._robot.remove()
            self._robot = None
        if scene.robot:
            self._robot = self._robot or Robot(self._stage.scene, scene.robot)
            self._robot.show(scene.robot_positions, scene.robot_command, scene.held_joints)
