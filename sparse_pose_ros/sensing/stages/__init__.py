"""The steps from a raw sample to a frame, one per module."""
