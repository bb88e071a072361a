"""Measuring estimators on known motion. Internal: use `sparse-pose evaluate`."""
