"""Expanding a xacro file, with no need for a ROS workspace."""

from collections.abc import Callable, Mapping
from pathlib import Path

from sparse_pose_ros.errors import InputError, require


class _Arguments(dict[str, str]):
    """Remembers which of them xacro has read."""

    def __init__(self, given: Mapping[str, str]) -> None:
        super().__init__(given)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> str:
        self.read.add(name)
        return super().__getitem__(name)


def expand_xacro(
    path: Path, text: str, arguments: Mapping[str, str], find_package: Callable[[str], Path]
) -> tuple[str, list[str]]:
    """The XML that the file's text expands to, and the names of the arguments that it did not use."""
    xacro, substitutions = require("xacro", "robot"), vars(require("xacro.substitution_args", "robot"))
    # xacro has no setting for where packages are, so its look-up is replaced, as xacrodoc does too.
    in_workspace, watched = substitutions["_eval_find"], _Arguments(arguments)
    substitutions["_eval_find"] = lambda package: str(find_package(package))
    try:
        xacro.init_stacks(str(path.absolute()))
        document = xacro.parse(text.strip())
        xacro.process_doc(document, mappings=watched)
    except Exception as error:  # The file's expressions are Python, and can fail in any way.
        raise InputError(_explanation(error, watched, substitutions["ArgException"])) from error
    finally:
        substitutions["_eval_find"] = in_workspace
    return document.toxml(), [name for name in arguments if name not in watched.read]


def _explanation(error: Exception, arguments: _Arguments, undefined: type[Exception]) -> str:
    cause = error
    while inner := getattr(cause, "exc", None):
        cause = inner
    if isinstance(cause, InputError):
        return str(cause)
    if isinstance(cause, undefined):
        return f"The xacro argument {cause} has no value. Give it one: --xacro-arg {cause}:=VALUE"
    values = ", ".join(f"{name}:={value}" for name, value in arguments.items() if name in arguments.read)
    message = f"xacro cannot expand it: {' '.join(str(error).split())}."
    return f"{message} It had read these arguments, which --xacro-arg sets: {values}" if values else message
