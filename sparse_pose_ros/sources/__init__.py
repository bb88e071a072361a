"""Where samples come from. What is exported here is all that a source plugin of your own needs."""

from sparse_pose_ros.sensing.samples import Keypoints, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sources.interface import Button, Event, Source

__all__ = ["Button", "Event", "Keypoints", "Sample", "Setup", "Source"]
