"""Measuring retargeting and teleoperation."""
