"""YAML read against type hints, so that every mistake is named with its line."""

import dataclasses
import math
import re
import types
from collections import abc
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.formats.common.text import problem, shown
from sparse_pose_ros.formats.common.yaml_nodes import Node, read_nodes

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


def read_yaml(path: Path) -> Any:
    """The file as dicts, lists and scalars. `0123` and `12:34:56` stay text, and `1e-3` is a number."""
    return convert(path, read_nodes(path), Any)


def read_dataclass(path: Path, cls: type[T]) -> T:
    """An instance of a dataclass, checked against its type hints.

    Fields may be dataclasses, dicts, lists, tuples, literals, unions, paths, scalars or Any. A field of type
    str gets the text as it was typed. A scalar in place of a nested dataclass fills its first field.
    """
    return dataclass_from(path, read_nodes(path), cls)


def dataclass_from(path: Path, root: Node, cls: type[T]) -> T:
    """As `read_dataclass`, for a tree that is already read."""
    if not isinstance(root.content, dict | None):
        raise _mismatch(path, root, "the file", "lines of the form 'key: value'")
    return convert(path, root, cls)


def convert(path: Path, node: Node, hint: Any, name: str = "the file") -> Any:
    """The value of type `hint` that a node stands for; `name` is what messages call it."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if hint is Any:
        return _untyped(path, node)
    if origin in (Union, types.UnionType):
        return _one_of(path, node, arguments, name)
    if dataclasses.is_dataclass(hint):
        return _instance(path, node, hint, name)
    if origin in (dict, abc.Mapping):
        key_hint, value_hint = arguments or (str, Any)
        return {
            convert(path, Node(key, child.line, True), key_hint, name): convert(path, child, value_hint, key)
            for key, child in _entries(path, node, name).items()
        }
    if origin in (list, tuple, abc.Sequence):
        if not isinstance(node.content, list | None):
            raise _mismatch(path, node, name, "a list, such as [a, b]")
        items = node.content or []
        fixed = origin is tuple and bool(arguments) and arguments[-1] is not Ellipsis
        if fixed and len(items) != len(arguments):
            raise problem(path, node.line, f"{name} takes {len(arguments)} values, not {len(items)}.")
        hints = arguments if fixed else (arguments[:1] or (Any,)) * len(items)
        values = [convert(path, item, each, name) for item, each in zip(items, hints, strict=True)]
        return values if origin is list else tuple(values)
    if not isinstance(node.content, str):
        raise _mismatch(path, node, name, "one value")
    return _scalar(path, node, node.content.strip(), hint, name)


def _mismatch(path: Path, node: Node, name: str, wanted: str) -> InputError:
    if isinstance(node.content, str):
        found = shown(node.content)
    elif node.content is None:
        found = "nothing"
    else:
        found = "a list" if isinstance(node.content, list) else "keys and values"
    return problem(path, node.line, f"{name} takes {wanted}, but has {found}.")


def _entries(path: Path, node: Node, name: str) -> dict[str, Node]:
    if not isinstance(node.content, dict | None):
        raise _mismatch(path, node, name, "lines of the form 'key: value'")
    return node.content or {}


def _one_of(path: Path, node: Node, hints: tuple[Any, ...], name: str) -> Any:
    if node.content is None and type(None) in hints:
        return None
    *others, last = sorted((hint for hint in hints if hint is not type(None)), key=lambda hint: hint is str)
    for hint in others:
        try:
            return convert(path, node, hint, name)
        except InputError:
            if dataclasses.is_dataclass(hint) and isinstance(node.content, dict):
                raise
    return convert(path, node, last, name)


def _instance(path: Path, node: Node, cls: Any, name: str) -> Any:
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    hints = get_type_hints(cls)
    if isinstance(node.content, str):
        if re.match(rf"({'|'.join(fields)}) ?[:=]", node.content, re.IGNORECASE):
            raise _mismatch(path, node, name, "'key: value', with a colon and a space")
        node = Node({next(iter(fields)): node}, node.line)
    values = {}
    for typed, child in _entries(path, node, name).items():
        key = typed if typed in fields else re.sub(r"[- ]", "_", typed.strip().lower())
        if key not in fields:
            raise problem(path, child.line, str(unknown_name("key", typed, fields)))
        if key in values:
            raise problem(path, child.line, f"{key} is given twice.")
        values[key] = convert(path, child, hints[key], key)
    for key, field in fields.items():
        if key not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise problem(path, node.line, f"{name} needs '{key}'.")
    try:
        return cls(**values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _scalar(path: Path, node: Node, text: str, hint: Any, name: str) -> Any:
    if hint in (str, Path):
        return hint(text)
    if get_origin(hint) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(hint)}
        choice = text.lower().replace("²", "2").replace("^2", "2")
        if choice not in choices:
            raise problem(path, node.line, str(unknown_name(name, text, choices)))
        return choices[choice]
    if hint is bool:
        if text.lower() not in _BOOLEANS:
            raise _mismatch(path, node, name, "true or false")
        return _BOOLEANS[text.lower()]
    if hint not in (int, float):
        raise TypeError(f"{hint} cannot be read from YAML")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _mismatch(path, node, name, "a number" + (" with a decimal point" if "," in text else ""))
    if hint is int and not number.is_integer():
        raise _mismatch(path, node, name, "a whole number")
    return int(text) if hint is int and _INTEGER.fullmatch(text) else hint(number)


def _untyped(path: Path, node: Node) -> Any:
    content = node.content
    if isinstance(content, dict | list):
        return convert(path, node, type(content))
    if content is None or node.quoted:
        return content
    if _INTEGER.fullmatch(content):
        return int(content)
    return float(content) if _DECIMAL.fullmatch(content) else _BOOLEANS.get(content.lower(), content)
