"""The entry point. Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from sparse_pose_ros.errors import InputError

_COMMANDS = {
    "estimate": "turn a recording into poses",
    "inspect": "check a recording or live topics, and print the settings that fix them",
    "view": "play a poses file in the browser",
    "retarget": "turn a poses file into a robot's joint positions",
    "list": "show the estimator and source plugins",
    "simulate": "turn a motion file into a recording",
    "train": "train or fine-tune an estimator",
    "evaluate": "measure estimators on known motion",
    "bench": "measure speed, latency and memory",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="sparse-pose", description="Full-body pose from a few IMUs.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        for name, summary in _COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:  # Only the chosen command's imports are paid for.
                module = import_module(f"sparse_pose_ros.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        arguments = parser.parse_args(words)
        status = arguments.run(arguments) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # As in `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
