"""YAML read against type hints, so that every mistake is named with its line."""

import re
from pathlib import Path
from typing import Any, TypeVar

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import problem, shown
from sparse_pose_ros.formats.common.yaml_nodes import Node, read_nodes
from sparse_pose_ros.validation import Bare, Place, SettingError, checked, key_of

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


def read_yaml(path: Path, hint: Any = Any) -> Any:
    """The file as dicts, lists and scalars, checked against a hint of `validation`.

    Where the hint is Any, `0123` and `12:34:56` stay text, and `1e-3` is a number.
    """
    return _checked(path, read_nodes(path), hint)


def read_dataclass(path: Path, cls: type[T]) -> T:
    """An instance of a dataclass, checked against its type hints.

    A field of type str gets the text as it was typed. A scalar in place of a nested dataclass fills its first field.
    """
    return dataclass_from(path, read_nodes(path), cls)


def dataclass_from(path: Path, root: Node, cls: type[T]) -> T:
    """As `read_dataclass`, for a tree that is already read."""
    if isinstance(root.content, str):
        cause = f"the file takes lines of the form 'key: value', but has {shown(root.content)}."
        raise problem(path, root.line, cause)
    return _checked(path, root, cls)


def line_of(node: Node, place: Place) -> int:
    """The line of the value at `place` below `node`, or of the last value on the way that was written."""
    for step in place:
        if isinstance(node.content, dict):
            node = node.content.get(key_of(str(step), node.content), node)
        elif isinstance(node.content, list) and isinstance(step, int):
            node = node.content[step]
    return node.line


def _checked(path: Path, root: Node, hint: Any) -> Any:
    try:
        return checked(_values(root), hint)
    except SettingError as error:
        if not error.place:
            raise InputError(f"{path}: {error}") from None
        raise problem(path, line_of(root, error.place), str(error)) from None


def _values(node: Node) -> Any:
    content = node.content
    if isinstance(content, dict):
        return {key: _values(child) for key, child in content.items()}
    if isinstance(content, list):
        return [_values(child) for child in content]
    if content is None or node.quoted:
        return content
    bare = Bare(content)
    if _INTEGER.fullmatch(content):
        bare.means = int(content)
    else:
        bare.means = (
            float(content) if _DECIMAL.fullmatch(content) else _BOOLEANS.get(content.lower(), content)
        )
    return bare
