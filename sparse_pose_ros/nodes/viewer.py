"""The `viewer` node: the public topics, drawn in a browser."""

import time
from pathlib import Path

from rcl_interfaces.srv import SetParameters
from rclpy.clock import Clock, ClockType
from rclpy.parameter import Parameter
from rclpy.task import Future

from sparse_pose_ros.body.smpl_mesh import SmplMesh
from sparse_pose_ros.msg import EstimatorInfo
from sparse_pose_ros.nodes.support.base import LATCHED, NEWEST, BaseNode, Report, run_nodes
from sparse_pose_ros.nodes.support.pose_topics import PoseSubscription
from sparse_pose_ros.nodes.support.scene_topics import SceneTopics
from sparse_pose_ros.sensing.health import Health, Level
from sparse_pose_ros.view.live import LiveView
from sparse_pose_ros.view.stage import FRAME_RATE, Stage


class ViewerNode(BaseNode):
    """Subscribes only while a browser is connected, so that otherwise it costs the graph nothing."""

    def __init__(self) -> None:
        super().__init__("viewer")
        self._topics = SceneTopics(self)
        self._estimator = self.create_client(SetParameters, "estimator/set_parameters")
        smpl = self.setting("smpl")
        mesh = SmplMesh(Path(smpl).expanduser()) if smpl else None
        self._stage = Stage(self.get_namespace().strip("/") or "sparse_pose_ros", self.setting("viewer_port"))
        self._view = LiveView(self._stage, self._topics.call, self._swap, mesh)
        self._drawing = self.create_timer(
            1 / FRAME_RATE, self._draw, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        self._drawing.cancel()
        print(f"Open {self._stage.address} in a browser.", flush=True)

    def report(self) -> Report:
        watched = self._stage.watched
        if watched and not self._topics.listening:
            self._topics.start()
            self._truths = PoseSubscription(
                self, "true_pose", lambda got: self._view.add_truth(got.pose), NEWEST
            )
            self._infos = self.create_subscription(
                EstimatorInfo, "estimator_info", self._on_estimator, LATCHED
            )
            self._drawing.reset()
        elif self._topics.listening and not watched:
            self._drawing.cancel()
            self._topics.stop()
            self._truths.destroy()
            self.destroy_subscription(self._infos)
            self._view.forget(self._topics.scene())
        return {"": (Health(Level.OK, f"serving {self._stage.address}"), {})}

    def close(self) -> None:
        if self._view.disengage_own():
            time.sleep(0.2)  # For the request to leave.
        self._stage.close()

    def _draw(self) -> None:
        self._view.draw(self._topics.scene(), self._topics.state.notice)

    def _on_estimator(self, message: EstimatorInfo) -> None:
        self._view.set_estimators(message.name, message.available)

    def _swap(self, name: str) -> None:
        def answered(answer: Future) -> None:
            result = answer.result().results[0]
            self._topics.state.notice = "" if result.successful else result.reason
            if not result.successful:
                self._view.refuse_swap()

        if not self._estimator.service_is_ready():
            self._topics.state.notice = "The estimator is not running."
            self._view.refuse_swap()
            return
        request = SetParameters.Request(parameters=[Parameter("estimator", value=name).to_parameter_msg()])
        self._estimator.call_async(request).add_done_callback(answered)


def main() -> int:
    return run_nodes(ViewerNode)
