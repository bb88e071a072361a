"""Regenerates the tables of docs/estimators.md: `python -m sparse_pose_ros.evaluation.report`."""
