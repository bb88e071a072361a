"""What each set of sensors gets a wearer. `python -m sparse_pose_ros.evaluation.sets` writes the docs' tables."""
