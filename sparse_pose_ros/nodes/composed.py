"""The `composed` executable: the nodes in one process, handing each other their results directly."""

import sys

from sparse_pose_ros.nodes.body_publisher import BodyPublisher
from sparse_pose_ros.nodes.calibrator import Calibrator
from sparse_pose_ros.nodes.estimator import EstimatorNode
from sparse_pose_ros.nodes.imu_source import ImuSource
from sparse_pose_ros.nodes.launch.graph import WITHOUT_SOURCE
from sparse_pose_ros.nodes.support.base import BaseNode, run_nodes
from sparse_pose_ros.nodes.support.executor import MessageExecutor


def _build() -> list[BaseNode]:
    with_source = WITHOUT_SOURCE not in sys.argv
    publisher = BodyPublisher(subscribe=False)
    estimator = EstimatorNode(publisher.take)
    calibrator = Calibrator(estimator.take, estimator.needs, subscribe=not with_source)
    estimator.needs_changed = calibrator.configure
    return [
        publisher,
        estimator,
        calibrator,
        *([ImuSource(calibrator.take, estimator.needs)] if with_source else []),
    ]


def main() -> int:
    return run_nodes(_build, MessageExecutor)
