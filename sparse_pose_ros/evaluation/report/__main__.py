"""Measure the plugins and write the results into the tables of a page."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.registry import BUILT_IN
from sparse_pose_ros.evaluation.benchmark import benchmark_clips
from sparse_pose_ros.evaluation.report.markdown import table_span, update_table
from sparse_pose_ros.evaluation.report.tables import TABLES


def main(argv: Sequence[str] | None = None) -> int:
    """Update the chosen rows of the chosen tables, each as soon as it is measured."""
    parser = argparse.ArgumentParser(prog="python -m sparse_pose_ros.evaluation.report", description=__doc__)
    parser.add_argument("motion", type=Path, help="the corpus's test/ folder")
    parser.add_argument("page", type=Path, help="docs/estimators.md")
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--only", nargs="+", choices=list(BUILT_IN), default=list(BUILT_IN), help="plugins")
    arguments = parser.parse_args(argv)
    try:
        for table in arguments.tables:
            table_span(arguments.page, table)
        clips = benchmark_clips(arguments.motion)
        for table in arguments.tables:
            measure, plugins = TABLES[table]
            for plugin in (name for name in plugins or BUILT_IN if name in arguments.only):
                rows = list(measure(plugin, clips))
                update_table(arguments.page, table, rows)
                print("\n".join(f"{table}: {' | '.join(row.values())}" for row in rows), flush=True)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
