"""Fitting the functions by which a calibration is tested against the movement."""
