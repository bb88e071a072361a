"""The ROS side of `sparse-pose inspect` and `sparse-pose bench`."""
