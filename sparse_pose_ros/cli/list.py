"""`sparse-pose list`"""

import argparse

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.registry import DEFAULT_ESTIMATOR, known_estimators, load_estimator
from sparse_pose_ros.sensing.frame import FEWEST_SENSORS, Needs
from sparse_pose_ros.sources.registry import known_sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(arguments: argparse.Namespace) -> None:
    print(f"{'estimator':<18}{'sensors':>7}{'Hz':>5}{'look-ahead':>12}  signals")
    for name in known_estimators():
        try:
            needs = load_estimator(name).needs
        except InputError as error:
            print(f"{name:<18}unavailable: {error}")
            continue
        ahead = needs.look_ahead / needs.rate * 1e3
        signals = ", ".join(needs.signals) + " (default)" * (name == DEFAULT_ESTIMATOR)
        print(f"{name:<18}{_count(needs):>7}{needs.rate:>5.0f}{ahead:>9.0f} ms  {signals}")
    print(f"\nsources: {', '.join(known_sources())}")


def _count(needs: Needs) -> str:
    """How many sensors it takes: a number, or a range."""
    most = len(needs.usable)
    fewest = max(len(needs.required), min(FEWEST_SENSORS, len(needs.sensors)))
    return str(most) if fewest == most else f"{fewest}-{most}"
