"""Errors for what a table leaves open."""

from sparse_pose_ros.errors import InputError


def question(cause: object, *settings: str) -> InputError:
    """An error that names the cause and ends in the `columns` section that would settle it, line by line."""
    section = "".join(f"\n  {line}" for line in settings)
    return InputError(f"{cause} Say what is right in a set-up YAML (--config), such as:\n\ncolumns:{section}")
