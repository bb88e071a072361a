"""Training estimators. Internal: use `sparse-pose train`."""
