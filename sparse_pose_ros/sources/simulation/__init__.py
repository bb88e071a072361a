"""Simulated sensors on a known motion. `simulate` is public."""

from sparse_pose_ros.sources.simulation.source import simulate

__all__ = ["simulate"]
