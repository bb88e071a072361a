"""Settings checked against type hints: those of YAML files, ROS parameters and plugins' options alike.

A hint is turned into a voluptuous schema. It may be a dataclass, dict, list, tuple, literal, union, path, scalar
or Any, or a dict of hints, whose keys are all optional. `Annotated[float, between(0, 1)]` adds a condition.
"""

import dataclasses
import math
import re
import reprlib
import sys
import types
from collections import abc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import voluptuous as vol

from sparse_pose_ros.errors import InputError, unknown_name

Validator = Callable[[Any], Any]
Place = Sequence[str | int]
"""The keys and list indices that lead to a value."""

ABOVE_ZERO = vol.Range(0, min_included=False, msg="above zero")


class SettingError(InputError):
    """A setting that was refused, and where it stands among the others."""

    def __init__(self, message: str, place: Place) -> None:
        super().__init__(message)
        self.place = place


class Bare(str):
    """Text as it was typed without quotes, and what it `means` where the hint is Any: perhaps a number."""

    means: Any


def between(low: float, high: float = math.inf) -> Validator:
    """The condition that a number lies in this range, both ends included."""
    return vol.Range(low, high, msg=f"from {low:g} to {high:g}" if high < math.inf else f"{low:g} or more")


def among(names: Iterable[str], kind: str | None = None) -> Validator:
    """The condition that text is one of `names`. Messages call it a `kind`, or else by its key."""
    known = list(names)

    def check(name: str) -> str:
        if name not in known:
            raise _Unknown(name, known, kind)
        return name

    return check


def checked(value: Any, hint: Any, name: str = "") -> Any:
    """The value as the hint's type; numbers and booleans may be given as text. Messages call it `name`."""
    try:
        return vol.Schema(_schema(hint))(value)
    except vol.MultipleInvalid as errors:
        error = errors.errors[0]
        place = [step if isinstance(step, int) else str(step) for step in error.path]
        raise SettingError(_wording(error, name, place, value), place) from None


def key_of(typed: str, keys: Iterable[str]) -> str:
    """The key that `typed` stands for, whatever its letter case and with - or a space for _; else `typed`."""
    by_spelling = {_plain(key): key for key in keys}
    return typed if typed in keys else by_spelling.get(_plain(typed), typed)


def _plain(key: str) -> str:
    return re.sub(r"[- ]", "_", key.strip().lower())


class _Unknown(vol.Invalid):
    def __init__(self, name: str, known: Iterable[str], kind: str | None, path: Any = None) -> None:
        super().__init__(name, path)
        self.known, self.kind = known, kind


class _Worded(vol.Invalid):
    """Its message is a whole sentence. That of any other error says only what is wanted, such as 'a number'."""


def _wording(error: vol.Invalid, name: str, place: Place, value: Any) -> str:
    keys = [key for key in (name, *place) if key and isinstance(key, str)]
    if isinstance(error, _Worded):
        return error.msg
    if isinstance(error, _Unknown):
        return str(unknown_name(error.kind or keys[-1], error.msg, error.known))
    if isinstance(error, vol.RequiredFieldInvalid):
        return f"{'.'.join(keys[:-1]) or 'the file'} needs '{keys[-1]}'."
    for step in place:
        if isinstance(value, dict):
            value = value[key_of(str(step), value)]
        elif isinstance(value, list | tuple):
            value = value[int(step)]
    if isinstance(error, vol.RangeInvalid):
        return f"{'.'.join(keys)} must be {error.msg}, not {value}."
    found = {dict: "keys and values", type(None): "nothing"}.get(type(value)) or reprlib.repr(_meaning(value))
    return f"{'.'.join(keys) or 'the file'} takes {error.msg}, but has {found}."


def _schema(hint: Any) -> Any:
    if isinstance(hint, dict):
        return _record(hint)
    if dataclasses.is_dataclass(hint):
        return _instance(hint)
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin is Annotated:
        return vol.All(_schema(arguments[0]), *arguments[1:])
    if origin in (Union, types.UnionType):
        # Anything typed passes as text, so that is tried last; and the first one's error is reported.
        kinds = sorted((each for each in arguments if each is not type(None)), key=lambda each: each is str)
        either = vol.Schema(vol.Any(*map(_schema, kinds)))
        return lambda value: None if value is None and type(None) in arguments else either(value)
    if origin is Literal:
        choices = {str(choice).lower(): choice for choice in arguments}
        return vol.All(_text, vol.Lower, vol.Replace(r"²|\^2", "2"), among(choices), choices.get)
    if origin in (dict, abc.Mapping):
        key, value = arguments or (str, Any)
        return _mapping(key, value)
    if origin is tuple and arguments and arguments[-1] is not Ellipsis:
        count = vol.Length(len(arguments), len(arguments), msg=f"{len(arguments)} values")
        return vol.All(_items, count, vol.ExactSequence([*map(_schema, arguments)]), vol.Coerce(tuple))
    if origin in (list, tuple, abc.Sequence):
        items = vol.All(_items, [_schema(arguments[0] if arguments else Any)])
        return items if origin is list else vol.All(items, vol.Coerce(tuple))
    return _SCALARS[hint]


def _mapping(key: Any, value: Any) -> Any:
    """Keys are checked by themselves, since the voluptuous of Ubuntu 24.04 hides why one was refused."""
    key_schema = vol.Schema(_schema(key))

    def with_checked_keys(given: Any) -> dict[Any, Any]:
        for typed in (entries := _entries(given)):
            try:
                key_schema(typed)
            except vol.Invalid as error:
                error.prepend([typed])
                raise
        return entries

    return vol.All(with_checked_keys, {_schema(key): _schema(value)})


def _record(hints: dict[str, Any], required: Iterable[str] = ()) -> Any:
    def with_known_keys(value: Any) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for typed, entry in _entries(value).items():
            key = key_of(typed, hints)
            if key not in hints:
                raise _Unknown(typed, hints, "key", [typed])
            if key in entries:
                raise _Worded(f"{key} is given twice.", [typed])
            entries[key] = entry
        return entries

    marked = {vol.Required(key) if key in required else key: _schema(hint) for key, hint in hints.items()}
    return vol.All(with_known_keys, marked)


def _instance(cls: Any) -> Any:
    """Text in place of a dataclass fills its first field."""
    fields = [field for field in dataclasses.fields(cls) if field.init]
    hints = get_type_hints(cls, include_extras=True)
    required = [each.name for each in fields if each.default is each.default_factory is dataclasses.MISSING]

    def in_full(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if re.match(rf"({'|'.join(hints)}) ?[:=]", value, re.IGNORECASE):
            raise vol.Invalid("'key: value', with a colon and a space")
        return {fields[0].name: value}

    def build(values: dict[str, Any]) -> Any:
        try:
            return cls(**values)
        except InputError as error:
            raise _Worded(str(error)) from error

    return vol.All(in_full, _record({field.name: hints[field.name] for field in fields}, required), build)


def _entries(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise vol.Invalid("lines of the form 'key: value'")
    return value or {}


def _items(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | None):
        raise vol.Invalid("a list, such as [a, b]")
    return list(value or ())


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise vol.Invalid("one value, as text")
    return value.strip()


def _number(value: Any) -> float:
    comma = isinstance(value, str) and "," in value
    wanted = "a number with a decimal point" if comma else "a number"
    finite = vol.Range(-sys.float_info.max, sys.float_info.max)
    return vol.All(vol.Coerce(str), vol.Coerce(float), finite, msg=wanted)(value)


def _whole_number(value: Any) -> int:
    number = _number(value)
    if not number.is_integer():
        raise vol.Invalid("a whole number")
    return int(value) if str(value).isdecimal() else int(number)  # A long one keeps all its digits.


def _meaning(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _meaning(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_meaning(item) for item in value]
    return value.means if isinstance(value, Bare) else value


_SCALARS: dict[Any, Any] = {
    Any: _meaning,
    str: _text,
    Path: vol.All(_text, vol.Coerce(Path)),
    float: _number,
    int: _whole_number,
    bool: vol.All(vol.Coerce(str), vol.Strip, vol.Boolean(), msg="true or false"),
}
