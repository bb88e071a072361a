"""Finding and building plugins by name. Estimators and sources share this."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Annotated, Any, get_origin

from sparse_pose_ros.errors import InputError, unknown_name
from sparse_pose_ros.validation import checked


def known_plugins(group: str, built_in: Mapping[str, str]) -> dict[str, str]:
    """`module:Class` by name: the built-in plugins, then those of other packages' entry points."""
    known = dict(built_in)
    for point in entry_points(group=group):
        known.setdefault(point.name, point.value)
    return known


def build_plugin(
    kind: str, name: str, known: Mapping[str, str], base: type, options: Mapping[str, Any]
) -> Any:
    """An instance of the subclass of `base` that `name` is known as, or that it spells as `module:Class`."""
    if name not in known and ":" not in name:
        raise unknown_name(kind, name, known)
    module, _, attribute = known.get(name, name).partition(":")
    try:
        plugin = getattr(import_module(module), attribute)
        if not (isinstance(plugin, type) and issubclass(plugin, base)):
            raise InputError(f"The {kind} '{name}' is not a subclass of {base.__name__}.")
        parameters = inspect.signature(plugin).parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            for option in options:
                if option not in parameters:
                    raise unknown_name(f"option of {name}", option, parameters)
        if plugin.__module__.startswith(f"{__package__}."):  # Another package's get them as they were given.
            options = {key: _option(key, value, parameters.get(key)) for key, value in options.items()}
        return plugin(**options)
    except InputError:
        raise
    except Exception as error:  # Another package's code can fail in any way.
        raise InputError(f"The {kind} '{name}' failed to load: {type(error).__name__}: {error}") from error


def _option(key: str, value: Any, parameter: inspect.Parameter | None) -> Any:
    """The value, checked if its parameter is a number or a boolean, or has a condition."""
    hint = parameter and parameter.annotation
    if hint in (bool, int, float) or get_origin(hint) is Annotated:
        return checked(value, hint, f"The option '{key}'")
    return value
