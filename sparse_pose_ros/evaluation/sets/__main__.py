"""Prints the tables of sets in docs/stream.md, as Markdown."""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, load_estimator
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, takes_of_all_sensors
from sparse_pose_ros.evaluation.sets.catalogue import SETS, SensorSet
from sparse_pose_ros.evaluation.sets.real import read_arm_work, read_walk
from sparse_pose_ros.evaluation.sets.synthetic import Score, score
from sparse_pose_ros.evaluation.wear import Take
from sparse_pose_ros.sensing.sites import SITES

_SOURCES = ("motion", "exercises")
_COLUMNS: dict[str, Callable[[Score], str]] = {
    "SIP °": lambda found: f"{found.sip:.1f}",
    "reach cm": lambda found: f"{found.reach:.1f}",
    "worst bone against its sensor °": lambda found: f"{found.against_sensor:+.1f}",
    "90 % holds": lambda found: f"{found.coverage:.0f}",
    "of wrists, ankles": lambda found: _number(found.extra_coverage, 0),
    "jerk / true": lambda found: f"{found.jerk:.2f}",
    "lag ms": lambda found: str(round(found.lag * 1e3)),
}
_GROWN = ("the six", "pelvis, forearms", "sternum, thighs, shanks")
_EVERY = 8
"""One more sensor is tried on one clip in so many."""


def table_of_sets(estimator: Estimator, takes: list[list[Take]], recordings: Path) -> Iterator[str]:
    """A row for each of SETS. A cell has a figure for each source of takes."""
    real = {
        "real walk °": read_walk(recordings / "walk_17_sensors"),
        "arm work °": read_arm_work(recordings / "arm_work"),
    }
    yield from _heading(["set", *real, *_COLUMNS])
    for name, worn in SETS.items():
        scores = [score(estimator, source, worn) for source in takes]
        cells = [" / ".join(filter(None, map(cell, scores))) for cell in _COLUMNS.values()]
        yield _row([name, *(_number(each.error(estimator, worn), 1) for each in real.values()), *cells])


def table_of_one_more(estimator: Estimator, takes: list[Take]) -> Iterator[str]:
    """The change in SIP error when one sensor joins a set. The model is symmetric, so the right side is left out."""

    def sip(worn: SensorSet) -> float:
        return score(estimator, takes, worn).sip

    added = [sensor for sensor in SITES if not sensor.startswith("right")]
    yield from _heading(["added to", *(sensor.removeprefix("left_").replace("_", " ") for sensor in added)])
    for name in _GROWN:
        worn, before = SETS[name], sip(SETS[name])
        yield _row(
            [
                name,
                *("" if each in worn.sensors else f"{sip(worn.plus(each)) - before:+.1f}" for each in added),
            ]
        )


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def _heading(titles: Sequence[str]) -> tuple[str, str]:
    return _row(titles), "|---" * len(titles) + "|"


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(prog="python -m sparse_pose_ros.evaluation.sets", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds motion/, exercises/ and imu/")
    parser.add_argument(
        "--estimator", default=DEFAULT_ESTIMATOR, help="a plugin that takes any set, or a model file"
    )
    parser.add_argument("--split", default="test", choices=("test", "val"))
    arguments = parser.parse_args()
    estimator = load_estimator(arguments.estimator)
    if not {*SITES, "acceleration"} <= set(estimator.needs.optional):
        raise InputError(f"{arguments.estimator} does not take every set of sensors.")
    takes = [
        [
            take
            for _, take in takes_of_all_sensors(
                benchmark_clips(arguments.data / source / arguments.split), "worn"
            )
        ]
        for source in _SOURCES
    ]
    for line in table_of_sets(estimator, takes, arguments.data / "imu"):
        print(line, flush=True)
    print()
    for line in table_of_one_more(estimator, [take for source in takes for take in source[::_EVERY]]):
        print(line, flush=True)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
