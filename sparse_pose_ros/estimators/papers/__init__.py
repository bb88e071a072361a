"""The published systems. Each slides a network over a window of frames; see docs/estimators.md."""
