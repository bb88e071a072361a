"""What is wrong with a sensor or a calibration, and how that is put to the user."""
