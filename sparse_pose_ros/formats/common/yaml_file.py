"""YAML read against type hints, so that every mistake is named with its line."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.text import UNDECODED, problem, read_text, shown
from sparse_pose_ros.validation import Bare, Place, SettingError, checked, key_of

MAX_CHARACTERS = 2**18
MAX_VALUES = 50_000
"""After anchors are expanded."""
MAX_DEPTH = 32

_STANDARD = "tag:yaml.org,2002:"
_TAGS = {_STANDARD + name for name in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp")}


@dataclass(frozen=True)
class Node:
    """One value. `content` is None where nothing was written."""

    content: "str | list[Node] | dict[str, Node] | None"
    line: int
    quoted: bool = False


def read_nodes(path: Path) -> Node:
    """The file's tree, with anchors and merge keys expanded."""
    text = read_text(path, MAX_CHARACTERS)
    lines = [line.rstrip() for line in text.split("\n")]
    try:
        root = yaml.compose("\n".join(lines), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        cause = ", ".join(filter(None, (error.context, error.problem)))
        if "'\\t'" in cause:
            cause = "it has a tab, where YAML takes only spaces"
        raise problem(path, line + 1, f"this is not valid YAML: {cause}.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}.") from error
    except RecursionError:
        raise InputError(f"{path} is nested more than {MAX_DEPTH} levels deep.") from None
    return Node(None, 1) if root is None else _Expander(path).expand(root, root.start_mark.line + 1, 0)


class _Expander:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def expand(self, node: yaml.Node, line: int, depth: int) -> Node:
        self._count += 1
        if self._count > MAX_VALUES or depth > MAX_DEPTH:
            raise problem(self._path, line, f"it expands past {MAX_VALUES} values or {MAX_DEPTH} levels.")
        if node.tag not in _TAGS:
            raise problem(self._path, line, f"the tag {shown(node.tag)} is not supported.")
        if isinstance(node, yaml.MappingNode):
            return Node(self._mapping(node, depth), line)
        if isinstance(node, yaml.SequenceNode):
            return Node([self.expand(item, item.start_mark.line + 1, depth + 1) for item in node.value], line)
        if UNDECODED in node.value:
            raise problem(self._path, line, f"{shown(node.value)} is not in UTF-8. Save the file as UTF-8.")
        quoted = bool(getattr(node, "style", None))
        return Node(None if node.tag == _STANDARD + "null" else node.value, line, quoted)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            child = self.expand(value, line, depth + 1)
            if key.tag == _STANDARD + "merge":
                for other in child.content if isinstance(child.content, list) else [child]:
                    if not isinstance(other.content, dict):
                        raise problem(self._path, line, "'<<' takes keys and values.")
                    merged = other.content | merged
            elif not isinstance(key, yaml.ScalarNode):
                raise problem(self._path, line, "a key must be a plain name.")
            elif key.value in own:
                first = own[key.value].line
                raise problem(self._path, line, f"{shown(key.value)} was already given on line {first}.")
            else:
                own[key.value] = child
        return merged | own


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
