"""Measuring the calibration: on mistakes, on sound and on short takes, and on sensors that return."""
