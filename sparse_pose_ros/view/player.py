"""Plays poses in the browser, with a slider to move through them."""

import time

import numpy as np

from sparse_pose_ros.body.pose import LONGEST_GAP_S, Poses
from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.scene.state import following
from sparse_pose_ros.view.figure import Figure
from sparse_pose_ros.view.stage import FRAME_RATE, WORLD, Stage
from sparse_pose_ros.view.text import banner, legend

_SPEEDS = {"¼×": 0.25, "½×": 0.5, "1×": 1.0, "2×": 2.0, "4×": 4.0}
_IDLE_PERIOD = 0.2


class Player:
    """Plays, in a loop, poses whose optional fields are all filled. Time stands still while nobody looks."""

    def __init__(self, stage: Stage, poses: Poses, mesh: SmplMesh | None = None) -> None:
        self._stage, self._poses = stage, poses
        self._times = poses.time - poses.time[0]
        self._duration = max(float(self._times[-1]), 0.01)
        self._now, self._centre = 0.0, np.zeros(3)
        self._sought: float | None = None
        self._figure = Figure(stage.scene, f"{WORLD}/body", mesh=mesh)

        self._status = stage.gui.add_html("")
        self._playing = stage.gui.add_checkbox("Play", True)
        self._slider = stage.gui.add_slider("Time (s)", 0.0, round(self._duration, 2), 0.01, 0.0)
        self._speed = stage.gui.add_dropdown("Speed", tuple(_SPEEDS), initial_value="1×")
        self._uncertainty = stage.gui.add_checkbox("Uncertainty", bool(poses.covariance.any()))
        stage.gui.add_html(legend())

        @self._slider.on_update
        async def seek(event: object) -> None:
            if getattr(event, "client", None) is not None:  # Moved by a person, not by `advance`.
                self._sought = self._slider.value

    def advance(self, seconds: float) -> None:
        """Draw the pose that comes `seconds` of playing after the last one."""
        sought, self._sought = self._sought, None
        if sought is not None:
            self._now = float(np.clip(sought, 0, self._duration))
        elif self._playing.value:
            self._now = (self._now + seconds * _SPEEDS[self._speed.value]) % self._duration
            self._slider.value = round(self._now, 2)
        index = int(np.searchsorted(self._times, self._now + 1e-6)) - 1
        pose = self._poses[index]
        assert pose.joints is not None and pose.position is not None
        with self._stage.server.atomic():
            if self._now - self._times[index] > LONGEST_GAP_S:
                self._figure.hide()
                self._status.content = banner("The file has no pose here.")
            else:
                self._figure.show(pose, pose.joints, uncertainty=self._uncertainty.value)
                self._centre = following(self._centre, pose.position)
                self._stage.look_at(self._centre)
                self._status.content = banner(f"Pose {index + 1} of {len(self._poses)}")

    def run(self) -> None:
        """Play until interrupted."""
        last = time.monotonic()
        while True:
            watched = self._stage.watched
            time.sleep(max(0.0, last + (1 / FRAME_RATE if watched else _IDLE_PERIOD) - time.monotonic()))
            before, last = last, time.monotonic()
            if watched:
                self.advance(last - before)
