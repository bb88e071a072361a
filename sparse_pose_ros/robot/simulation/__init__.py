"""Robots to try teleoperation on: ros2_control's controllers as they behave, and the joints behind them."""
