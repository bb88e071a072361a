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
from sparse_pose_ros.sensing.calibration.procedure import TIME_TO_BOW
from sparse_pose_ros.sensing.live import PATIENCE, LiveFrontEnd


class CalibrationDesk:
    """A service call is answered when its attempt has ended."""

    def __init__(self, node: Node, front_end: LiveFrontEnd, file: str) -> None:
        self._node, self._front_end = node, front_end
        self._path = Path(file).expanduser() if file else None
        self._state = node.create_publisher(String, "calibration_state", LATCHED)
        self._prompt = node.create_publisher(String, "calibration_prompt", LATCHED)
        self._said = ("", "")
        self._outcome = ""
        self._answer: Future | None = None
        self._deadline = 0.0
        self.problem = ""
        front_end.finished = self._finished
        if self._path and not self._path.parent.is_dir():
            raise InputError(f"Cannot keep the calibration in {self._path}: there is no such folder.")
        if self._path and self._path.exists():
            front_end.adopt(read_calibration(self._path))
            self._outcome = f"Calibration loaded from {self._path}."
        waiting = ReentrantCallbackGroup()  # So that samples flow while a call waits.
        node.create_service(Trigger, "calibrate", self._calibrate, callback_group=waiting)
        node.create_service(Trigger, "reset_heading", self._reset_heading, callback_group=waiting)

    def update(self) -> None:
        """Publish the state and the prompt if they have changed, and end an attempt that gets no data."""
        procedure = self._front_end.procedure
        if self._answer and not procedure:
            self._finished("The estimator changed during the calibration.")
        elif self._answer and procedure and time.monotonic() > self._deadline:
            self._front_end.give_up(f"{procedure.failure} Are all sensors sending?")
        procedure = self._front_end.procedure
        state, prompt = ("calibrating", procedure.prompt) if procedure else ("calibrated", self._outcome)
        if state != self._said[0]:
            self._state.publish(String(data=state))
        if prompt != self._said[1]:
            self._prompt.publish(String(data=prompt))
            # The wearer may not see the screen: in guided mode the terminal's bell marks each count.
            bell = "\a" if self._front_end.setup.calibration.countdown else ""
            if prompt:
                self._node.get_logger().info(prompt + bell)
        self._said = state, prompt

    async def _calibrate(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=False)

    async def _reset_heading(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self._attempt(response, headings_only=True)

    async def _attempt(self, response: Trigger.Response, *, headings_only: bool) -> Trigger.Response:
        try:
            if self._answer:
                raise InputError("A calibration is already under way.")
            self._front_end.calibrate(headings_only=headings_only)
        except InputError as error:
            response.message = str(error)
            return response
        settings = self._front_end.setup.calibration
        seconds = (settings.countdown + PATIENCE) * (
            1 + settings.two_poses
        ) + TIME_TO_BOW * settings.two_poses
        self._deadline = time.monotonic() + seconds + 1
        answer = self._answer = Future(executor=self._node.executor)
        self.update()
        response.success, response.message = await answer
        return response

    def _finished(self, error: str) -> None:
        calibration = self._front_end.calibration
        self._outcome = (
            f"{error} The calibration before is kept." if error and calibration else error or "Calibrated."
        )
        if calibration and self._path and not error:
            try:
                write_calibration(self._path, calibration)
                self.problem = ""
            except InputError as failure:
                self._outcome = self.problem = f"Calibrated, but not saved. {failure}"
        if self._answer:
            answer, self._answer = self._answer, None
            answer.set_result((not error, self._outcome))
        self.update()
