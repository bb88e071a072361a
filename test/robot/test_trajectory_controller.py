"""The model of `joint_trajectory_controller`."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.interpolate import BPoly

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.robot.simulation.controller import ControllerSettings, Point, TrajectoryController

ZERO = np.zeros(1)
TRACES = yaml.safe_load(Path(__file__).with_name("trajectory_controller_traces.yaml").read_text())


@pytest.mark.parametrize("name", TRACES)
def test_it_commands_what_the_real_controller_did(name):
    trace = TRACES[name]
    settings = ControllerSettings(100.0, trace["interpolate_from_desired_state"], path_tolerance=0.2)
    controller, output = TrajectoryController(["a"], ZERO, settings), []
    controller.scaling = trace["scaling"]
    for cycle, time in enumerate(trace["times"]):
        for message in trace["messages"]:
            if message["cycle"] == cycle:
                points = [Point(at, [position], velocity) for at, position, *velocity in message["points"]]
                with suppress(InputError):  # One ends in the past.
                    controller.accept(["a"], points, message["stamp"])
        output.append(controller.update(time, ZERO, ZERO)[0])
    assert np.ptp(output) > 0.05 and output == pytest.approx(trace["output"], abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_its_splines_are_scipys(count):
    ends = np.array([[0.2, 1.0, -3.0], [0.9, 0.0, 2.0]])[:, :count]
    controller = TrajectoryController(["a"], ZERO, ControllerSettings())
    controller.accept(["a"], [Point(time, *end[:, None]) for time, end in zip((0.0, 0.5), ends, strict=True)])
    times = np.arange(45) / 100
    set_points = [controller.update(time, ZERO, ZERO)[0] for time in times]
    assert set_points == pytest.approx(BPoly.from_derivatives([0.0, 0.5], ends)(times + 0.01))


@pytest.mark.parametrize(
    ("names", "points", "message"),
    [
        (["tail"], [Point(1.0, [0.0])], "Unknown joint"),
        (["a"], [], "needs joint names and points"),
        (["a"], [Point(1.0, [])], "one finite position"),
        (["a"], [Point(1.0, [np.nan])], "one finite position"),
        (["a"], [Point(1.0, [0.0]), Point(1.0, [0.0])], "must increase"),
        (["a"], [Point(1.0, [0.0], [0.1])], "must be zero"),
    ],
)
def test_it_refuses_a_bad_trajectory(names, points, message):
    with pytest.raises(InputError, match=message):
        TrajectoryController(["a"], ZERO, ControllerSettings()).accept(names, points)
