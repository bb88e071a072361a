"""A scripted operator for the teleop node, over DDS."""

from pathlib import Path

import numpy as np
import yaml
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool
from support.human_angles import human_state
from support.ros import LATCHED

from sparse_pose_ros.msg import BodyPose, EstimatorInfo, JointStateWithCovariance

ROOT = Path(__file__).parents[2]


class Operator:
    """Publishes what the operator's graph would. `angles` of None is silence."""

    def __init__(self, node):
        self.node, self.angles, self.sigmas = node, {}, {}
        self.poses = node.create_publisher(JointStateWithCovariance, "joint_states_with_covariance", 1)
        self.epoch = self.next = None
        """With an epoch, `body_pose` follows the angles. `next` holds an epoch and angles to change to at once."""
        self.body = node.create_publisher(BodyPose, "body_pose", 1)
        self.calibration = node.create_publisher(String, "calibration_state", LATCHED)
        self.info = node.create_publisher(EstimatorInfo, "estimator_info", LATCHED)
        self.calibration.publish(String(data="calibrated"))
        node.create_timer(1 / 30, self.publish)

    def bend(self, angle):
        self.angles = {"left_elbow_flexion": angle, "right_elbow_flexion": angle / 2}

    def publish(self):
        if self.next:
            (self.epoch, self.angles), self.next = self.next, None
        if (angles := self.angles) is not None:
            names, positions, covariance = human_state(angles, self.sigmas)
            state = JointState(name=names, position=positions.tolist())
            state.header.stamp = self.node.get_clock().now().to_msg()
            self.poses.publish(JointStateWithCovariance(state=state, covariance=covariance.tolist()))
            if self.epoch:
                self.body.publish(BodyPose(header=state.header, epoch=self.epoch))


def engage(graph, service="engage"):
    graph.wait(lambda: graph.call(SetBool, service, SetBool.Request(data=True)).success, "engaging")


def mapping_with(folder, **keys):
    """The example mapping with other keys. A slow computer must not make a hold too long."""
    mapping = yaml.safe_load((ROOT / "config/teleop.yaml").read_text()) | {"max_hold": 600} | keys
    (folder / "mapping.yaml").write_text(yaml.safe_dump(mapping, sort_keys=False))
    return folder / "mapping.yaml"


def position(state, joint):
    return state.position[state.name.index(joint)]


def wait_for_elbows(graph, states, left, right):
    def there():
        return states and np.allclose(
            [position(states[-1], f"{side}_elbow") for side in ("left", "right")], [left, right], atol=1e-3
        )

    graph.wait(there, f"elbows at {left} and {right}")
