"""Driving a robot from human joint angles: the mapping, its limits, and when to hold still."""
