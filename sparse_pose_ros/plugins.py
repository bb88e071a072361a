"""Finding and building plugins by name. Estimators and sources share this."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from sparse_pose_ros.errors import InputError, unknown_name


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
        return plugin(**options)
    except InputError:
        raise
    except Exception as error:  # Another package's code can fail in any way.
        raise InputError(f"The {kind} '{name}' failed to load: {type(error).__name__}: {error}") from error
