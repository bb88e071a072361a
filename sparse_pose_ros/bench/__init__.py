"""What `sparse-pose bench` measures without ROS. Internal."""
