"""Measure the plugins, and write the results into the tables of a page."""

import argparse
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.interface import Estimator
from sparse_pose_ros.estimators.model import SHIPPED, open_model
from sparse_pose_ros.estimators.papers.windowed import Windowed
from sparse_pose_ros.estimators.registry import BUILT_IN, load_estimator
from sparse_pose_ros.estimators.runner import estimate_poses
from sparse_pose_ros.evaluation.benchmark import benchmark_clips, clip_rng
from sparse_pose_ros.evaluation.measures import Errors, compare
from sparse_pose_ros.evaluation.paper_conditions import MEAN_OVER_SIGMA, MISPLACED, disturb, paper_takes
from sparse_pose_ros.evaluation.wear import Take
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


Clips = dict[str, Motion]

_MEASURES = {"sip": "SIP, °", "angle": "angle, °", "position": "position, cm"}
_TIMED_FRAMES = 600
_PASTS, _FUTURES = (0, 5, 20, 50), (0, 5, 20)
_STRIDE = 10


def accuracy(name: str, clips: Clips) -> Iterator[Row]:
    """Errors with worn sensors, and SIP with ideal ones: online and, if the plugin has a way, offline."""
    estimator = load_estimator(name)
    conditions = [paper_takes(clips, estimator.needs, condition).values() for condition in ("ideal", "worn")]
    for mode in ("online", "offline") if isinstance(estimator, Windowed) or estimator.belief else ("online",):
        ideal, worn = (_summary(estimator, takes, offline=mode == "offline") for takes in conditions)
        row = {"plugin": f"`{name}`", "mode": mode, "ideal SIP, °": f"{ideal['sip']:.1f}"}
        row |= {heading: f"{worn[key]:.1f}" for key, heading in _MEASURES.items()}
        row |= {"jerk, m/s³": f"{worn['jerk']:.0f}", "coverage, %": f"{worn['coverage']:.0f}"}
        yield row


def cost(name: str, clips: Clips) -> Iterator[Row]:
    """Rate, look-ahead, size, training budget, and the median time of a step on one thread."""
    estimator = load_estimator(name)
    needs = estimator.needs
    longest = max(clips, key=lambda clip: clips[clip].duration)
    frames = paper_takes({longest: clips[longest]}, needs, "worn")[longest].frames
    estimator.reset()
    seconds = []
    for index in range(min(len(frames), _TIMED_FRAMES)):
        frame, started = frames[index], time.perf_counter()
        estimator.step(frame)
        seconds.append(time.perf_counter() - started)
    model = open_model(name) if (SHIPPED / f"{name}.npz").exists() else None
    yield {
        "plugin": f"`{name}`",
        "rate, Hz": f"{needs.rate:g}",
        "look-ahead, ms": f"{1000 * needs.look_ahead / needs.rate:.0f}",
        "parameters": f"{model.parameters if model else 0:,}",
        "training steps": f"{model.config['training']['steps'] if model else 0:,}",
        "time per frame, ms": f"{1000 * np.median(seconds):.2f}",
    }


def heading(name: str, clips: Clips) -> Iterator[Row]:
    """Butt's table 4: each sensor's heading is off by a constant, and swings as near a magnet."""
    estimator = load_estimator(name)
    row = {"plugin": f"`{name}`"}
    for sigma in (0, 10, 20, 40):
        takes = paper_takes(clips, estimator.needs, "worn")
        for clip, take in takes.items():
            offset, swing, phase = clip_rng(f"heading {clip}").normal(size=(3, len(estimator.needs.sensors)))
            angles = offset + swing * np.sin(2 * np.pi * (take.frames.time[:, None] / 5 + phase))
            disturb(take.frames, np.radians(sigma) * angles)
        row[f"σ = {sigma}°"] = _sip(estimator, takes.values())
    yield row


def window(name: str, clips: Clips) -> Iterator[Row]:
    """Huang's fig. 6: the SIP error by frames of past and future, at the same frames for all."""
    takes = paper_takes(clips, load_estimator(name).needs, "worn").values()
    for past in _PASTS:
        row = {"past frames": str(past)}
        for future in _FUTURES:
            estimator = load_estimator(f"{name},past={past},future={future}")
            assert isinstance(estimator, Windowed)
            errors = []
            for take in takes:
                frames = take.frames.part(slice(max(len(take.frames) - max(_FUTURES), 1) + future))
                errors.append(compare(estimator.slide(frames, _STRIDE), take))
            row[f"{future} future"] = f"{Errors.joined(errors).sip.mean():.1f}"
        yield row


def misplacement(name: str, clips: Clips) -> Iterator[Row]:
    """Shin's fig. 7A: every sensor is turned on its bone, by so many degrees on average."""
    estimator = load_estimator(name)
    row = {"plugin": f"`{name}`"}
    for mean in (0, 10, 20, 30):
        takes = paper_takes(
            clips, estimator.needs, "worn", replace(MISPLACED, mounting=mean / MEAN_OVER_SIGMA)
        )
        row[f"{mean}°"] = _sip(estimator, takes.values())
    yield row


def keypoint_noise(name: str, clips: Clips) -> Iterator[Row]:
    """Shin's fig. 7B: the camera's errors are scaled to so many millimetres on average."""
    estimator = load_estimator(name)
    row = {"plugin": f"`{name}`"}
    for millimetres in (53, 70, 101):
        takes = paper_takes(clips, estimator.needs, "worn", camera_error=millimetres / 1000)
        row[f"{millimetres} mm"] = _sip(estimator, takes.values())
    yield row


def comparison(estimator: Estimator, variant: str, clips: Clips) -> Row:
    """A row of the papers' own comparisons, for a model that was trained for it."""
    summary = _sampled_summary(estimator, paper_takes(clips, estimator.needs, "worn").values())
    assert isinstance(estimator, Windowed)
    steps = estimator.model.config["training"]["steps"]
    row = {"plugin": f"`{estimator.name}`", "variant": variant, "steps": str(steps)}
    return row | {heading: f"{summary[key]:.1f}" for key, heading in _MEASURES.items()}


TABLES: dict[str, tuple[Callable[[str, Clips], Iterator[Row]], tuple[str, ...] | None]] = {
    "accuracy": (accuracy, None),
    "cost": (cost, None),
    "heading": (heading, ("birae", "birae_tilt")),
    "window": (window, ("dip",)),
    "misplacement": (misplacement, ("imunet", "fusionnet")),
    "keypoints": (keypoint_noise, ("videonet", "fusionnet")),
}
"""Each table's rows, and the plugins that it is about; None for all."""


def _summary(estimator: Estimator, takes: Iterable[Take], *, offline: bool) -> dict[str, float]:
    errors = []
    for take in takes:
        if isinstance(estimator, Windowed) and not offline:
            errors.append(compare(estimator.slide(take.frames), take))
        else:
            errors.append(compare(estimate_poses(estimator, take.frames, offline=offline), take))
    return Errors.joined(errors).summary()


def _sampled_summary(estimator: Estimator, takes: Iterable[Take]) -> dict[str, float]:
    """SIP, angle and position error, online, at every tenth frame."""
    assert isinstance(estimator, Windowed)
    errors = Errors.joined([compare(estimator.slide(take.frames, _STRIDE), take) for take in takes])
    return {"sip": errors.sip.mean(), "angle": errors.angle.mean(), "position": errors.position.mean() * 100}


def _sip(estimator: Estimator, takes: Iterable[Take]) -> str:
    return f"{_sampled_summary(estimator, takes)['sip']:.1f}"


def main(argv: Sequence[str] | None = None) -> int:
    """Update the chosen rows of the chosen tables, each as soon as it is measured."""
    parser = argparse.ArgumentParser(prog="python -m sparse_pose_ros.evaluation.report", description=__doc__)
    parser.add_argument("motion", type=Path, help="the corpus's test/ folder")
    parser.add_argument("page", type=Path, help="docs/validation.md")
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
