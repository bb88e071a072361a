"""Driving a live robot: when it may move, and what its controllers are sent."""
