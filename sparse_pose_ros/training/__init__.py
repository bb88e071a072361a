"""Training and measuring estimators. Internal: use `sparse-pose train` and `evaluate`."""
