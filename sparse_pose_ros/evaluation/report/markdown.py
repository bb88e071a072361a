"""Markdown tables that follow a marker such as `<!-- table: accuracy -->`, updated row by row."""

import re
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path

Row = dict[str, str]
"""Cells by column heading. The first cell says which rows belong together."""


def table_span(path: Path, name: str) -> tuple[str, re.Match[str]]:
    """The page's text, and the match whose first group is the table after the marker."""
    try:
        text = path.read_text(encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not (match := re.search(rf"^<!-- table: {name} -->\n\n?((?:\|.*\n)*)", text, re.MULTILINE)):
        raise InputError(f"{path} has no line '<!-- table: {name} -->' to put that table under.")
    return text, match


def update_table(path: Path, name: str, rows: list[Row]) -> None:
    """Put `rows` in place of the table's rows that have the same first cell, or at its end."""
    text, match = table_span(path, name)
    lines = [f"| {' | '.join(cells)} |\n" for cells in (rows[0], *(row.values() for row in rows))]
    groups = _grouped(match[1].splitlines(keepends=True)[2:]) | _grouped(lines[1:])
    table = lines[0] + "|---" * len(rows[0]) + "|\n" + "".join(groups.values())
    with atomic_path(path) as scratch:
        page = f"{text[: match.start()]}<!-- table: {name} -->\n\n{table}{text[match.end() :]}"
        scratch.write_text(page if match[1] else page.replace(table, table + "\n"), encoding="utf-8")


def _grouped(lines: list[str]) -> dict[str, str]:
    groups: dict[str, str] = {}
    for line in lines:
        key = line.split("|")[1]
        groups[key] = groups.get(key, "") + line
    return groups
