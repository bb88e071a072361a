"""The calibrator's dealings with the wearer: its services, its prompts and the saved calibration."""

import time
from pathlib import Path

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.calibration_file import read_calibration, write_calibration
from sparse_pose_ros.nodes.support.base import LATCHED
from sparse_pose_ros.sensing.calibration.live import PATIENCE, TIME_TO_BOW, CalibrationKeeper


class CalibrationServices:
    """A service call is answered when its attempt has ended."""

    def __init__(self, node: Node, keeper: CalibrationKeeper, file: str) -> None:
        self._node, self._keeper = node, keeper
        self._path = Path(file).expanduser() if file else None
        self._state = node.create_publisher(String, "calibration_state", LATCHED)
        self._prompt = node.create_publisher(String, "calibration_prompt", LATCHED)
        self._doubt = node.create_publisher(String, "calibration_doubt", LATCHED)
        self._said = ("", "")
        self._doubted: str | None = None
        self._answer: Future | None = None
        self._deadline = 0.0
        self.problem = ""
        keeper.on_finished = self._finished
        if self._path and not self._path.parent.is_dir():
            raise InputError(f"Cannot keep the calibration in {self._path}: there is no such folder.")
        if self._path and self._path.exists():
            keeper.adopt(read_calibration(self._path))
            keeper.outcome = f"Calibration loaded from {self._path}."
        self._saved = keeper.calibration, keeper.lasting_doubts
        waiting = ReentrantCallbackGroup()  # So that samples flow while a call waits.
        node.create_service(Trigger, "calibrate", self._calibrate, callback_group=waiting)
        node.create_service(Trigger, "reset_heading", self._reset_heading, callback_group=waiting)

    def update(self) -> None:
        """Publish the state and the prompt if they have changed, and end an attempt that gets no data."""
        procedure = self._keeper.procedure
        if self._answer and not procedure:
            self._keeper.give_up("The estimator changed during the calibration.")
        elif self._answer and procedure and time.monotonic() > self._deadline:
            self._keeper.give_up(f"{procedure.failure} Are all sensors sending?")
        state, prompt = "calibrating" if self._keeper.procedure else "calibrated", self._keeper.prompt
        if state != self._said[0]:
            self._state.publish(String(data=state))
        if prompt != self._said[1]:
            self._prompt.publish(String(data=prompt))
            # The wearer may not see the screen: in guided mode the terminal's bell marks each count.
            bell = "\a" if self._keeper.settings.countdown else ""
            if prompt:
                self._node.get_logger().info(prompt + bell)
        self._said = state, prompt
        self.publish_doubt()

    def publish_doubt(self) -> None:
        """If it has changed, and save it and any correction. Quick enough to call for every frame."""
        if (doubt := self._keeper.doubt) != self._doubted:
            self._doubt.publish(String(data=doubt))
            if doubt:
                self._node.get_logger().warning(doubt, throttle_duration_sec=5)
            self._doubted = doubt
        if self._saved[0] is not self._keeper.calibration or self._saved[1] != self._keeper.lasting_doubts:
            self._save()

    async def _calibrate(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=False)

    async def _reset_heading(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=True)

    async def _attempt(self, response: Trigger.Response, *, headings_only: bool) -> Trigger.Response:
        try:
            if self._answer:
                raise InputError("A calibration is already under way.")
            self._keeper.request(headings_only=headings_only)
        except InputError as error:
            response.message = str(error)
            return response
        settings = self._keeper.settings
        seconds = (settings.countdown + PATIENCE) * (
            1 + settings.two_poses
        ) + TIME_TO_BOW * settings.two_poses
        self._deadline = time.monotonic() + seconds + 1
        answer = self._answer = Future(executor=self._node.executor)
        self.update()
        response.success, response.message = await answer
        return response

    def _save(self) -> None:
        self._saved = self._keeper.calibration, self._keeper.lasting_doubts
        calibration = self._keeper.to_save()
        if calibration and self._path:
            try:
                write_calibration(self._path, calibration)
                self.problem = ""
            except InputError as failure:
                self._keeper.outcome = self.problem = f"Calibrated, but not saved. {failure}"

    def _finished(self, error: str) -> None:
        if not error:
            self._save()
        if self._answer:
            answer, self._answer = self._answer, None
            answer.set_result((not error, self._keeper.outcome))
        self.update()
