"""Finding how each sensor sits on its bone, and which way the wearer faces."""
