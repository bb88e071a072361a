"""Estimated poses in files: `files` chooses the format, and each has a module."""
