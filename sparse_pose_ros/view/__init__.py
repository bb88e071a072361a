"""The browser view, on viser. It knows nothing of ROS."""
