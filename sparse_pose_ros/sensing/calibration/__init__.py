"""Finding how each sensor sits on its bone, and which way the wearer faces.

`pose` finds a pose, and `solve` makes a calibration of it. `search` tests the `hypotheses` by the `plausibility` of
the movement, and `slips` watches it afterward. `live` and `recording` run these steps. `formats.calibration_file`
stores the result.
"""
