"""From raw IMU samples to calibrated, root-normalised frames."""
