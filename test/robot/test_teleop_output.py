"""The output stage, judged on the controller's output in every cycle."""

from dataclasses import replace

import numpy as np
import pytest
from support.teleop import Rig

from sparse_pose_ros.robot.mapping import Controller, JointMapping, Mapping
from sparse_pose_ros.robot.simulation.controller import ControllerSettings
from sparse_pose_ros.robot.teleop.status import State

URDF = (
    '<robot><joint name="elbow" type="revolute"><limit lower="-3" upper="3" velocity="20"/></joint></robot>'
)
MAPPING = Mapping(
    {"arm": Controller({"elbow": JointMapping("left_elbow_flexion")})}, max_velocity=0.5, ramp_time=0.3
)
UR = ControllerSettings(500.0, path_tolerance=0.2)


def bent(angle):
    return {"left_elbow_flexion": angle}


def waving(time):
    return bent(np.sin(3 * time))


@pytest.mark.parametrize("max_jerk", [None, 100.0])
@pytest.mark.parametrize("rate", [30, 60, 100])
@pytest.mark.parametrize("update_rate", [125.0, 1000.0])
def test_limits_hold_in_every_cycle_through_a_hold_disengaging_and_a_kill(update_rate, rate, max_jerk):
    rig = Rig(replace(MAPPING, rate=rate, max_jerk=max_jerk), URDF, ControllerSettings(update_rate)).engage()
    rig.run(1.3, waving)
    rig.run(0.6, poses=False)
    rig.run(0.8, waving)
    rig.supervisor.disengage()
    assert rig.state == State.BRAKING
    rig.run(0.4, waving)
    assert rig.state == State.DISENGAGED
    rig.engage().run(0.6, waving)
    rig.run(0.5, alive=False)
    assert 0.49 < rig.peak(1) < 0.501 and 4 < rig.peak(2) < 5.3 and not rig.peak(1, rig.now - 0.2)
    if max_jerk and update_rate < 200:  # At a higher rate, the rounding of the stamps is all that one sees.
        assert rig.peak(3) < 1.1 * max_jerk


@pytest.mark.parametrize(("lag", "sag"), [(0.03, 0.0), (0.03, 0.02), (0.15, -0.12)])
@pytest.mark.parametrize("from_desired", [False, True])
@pytest.mark.parametrize("method", ["splines", "none"])
def test_a_moving_joint_arrives_and_a_held_one_stays(method, from_desired, lag, sag):
    rig = Rig(MAPPING, URDF, ControllerSettings(100.0, from_desired, method), lag=lag, sag=sag)
    rig.run(0.8)
    assert rig.engage().run(4, bent(-1.0)) == pytest.approx([-1.0 - sag], abs=1e-3)
    assert rig.run(1, bent(np.nan)) == pytest.approx([-1.0 - sag], abs=1e-3) and rig.supervisor.engaged


def test_engaging_again_and_again_does_not_add_up_the_sag():
    rig = Rig(MAPPING, URDF, lag=0.03, sag=0.02)
    rig.run(0.5)
    first = rig.engage().run(0.5, bent(np.nan))
    for _ in range(5):
        rig.supervisor.disengage()
        rig.run(0.2, bent(np.nan))
        assert rig.engage().run(0.3, bent(np.nan)) == pytest.approx(first, abs=1e-4)


def test_a_robot_that_was_held_up_stays_within_its_path_tolerance_and_goes_on():
    rig = Rig(MAPPING, URDF, UR).engage()
    rig.run(0.5)
    rig.joints.blocked = True
    rig.run(1, bent(0.55))
    assert "does not follow with elbow" in rig.status and rig.set_points.max() < 0.17
    rig.joints.blocked = False
    assert rig.run(1.5, bent(0.55)) == pytest.approx([0.55], abs=1e-3) and rig.status == "Following"
    assert not rig.robot.controllers["arm"].aborts and rig.peak(1) < 0.501


def test_disengaging_a_blocked_robot_does_not_let_its_set_point_run_on():
    rig = Rig(MAPPING, URDF).engage()
    rig.run(0.5)
    rig.joints.blocked = True
    rig.run(0.8, bent(0.55))
    rig.supervisor.disengage()
    before = rig.set_points[-1]
    rig.run(1, bent(0.55))
    assert rig.set_points[-1] == pytest.approx(before, abs=1e-3) and before < 0.2


@pytest.mark.parametrize("by_controller", [True, False])
@pytest.mark.parametrize("scaling", [0.1, 0.4, 0.7])
def test_the_robots_speed_slider_slows_it(scaling, by_controller):
    rig = Rig(MAPPING, URDF, UR, latency=0.001)
    rig.slow(scaling, by_controller)
    first = rig.engage().run(1.5, bent(2.0))[0]
    assert (rig.run(1, bent(2.0))[0] - first) == pytest.approx(0.5 * scaling, rel=0.02)
    assert rig.peak(1) < 0.5 * (1.1 if by_controller else 1.001 * scaling) and rig.status == "Following"


@pytest.mark.parametrize("by_controller", [True, False])
def test_at_a_speed_scaling_of_zero_nothing_moves_and_afterwards_it_ramps(by_controller):
    rig = Rig(MAPPING, URDF, UR).engage()
    rig.run(1, bent(2.0))
    rig.slow(0.0, by_controller)
    stopped = rig.run(0.1, bent(2.0))
    assert rig.run(2, bent(2.0)) == stopped and "speed scaling is zero" in rig.status
    rig.slow(1.0)
    since = rig.now
    assert rig.run(1, bent(2.0))[0] > stopped[0] + 0.3 and rig.peak(2, since) < 5.3


def test_a_command_that_comes_late_makes_the_robot_brake_and_not_run_on():
    rig = Rig(MAPPING, URDF).engage()
    before = rig.run(1, bent(2.0))[0]
    assert rig.run(0.2, bent(2.0), alive=False)[0] - before < 0.04
    assert rig.run(1, bent(2.0))[0] > before + 0.4 and rig.peak(1) < 0.501 and rig.peak(2) < 5.3


@pytest.mark.parametrize(("lead", "offset"), [(5.0, 5.0), (-0.01, 0.0), (-3.0, -2.97)])
def test_stamps_are_on_the_robots_clock_and_a_clock_that_jumps_holds_it(lead, offset):
    rig = Rig(MAPPING, URDF)
    rig.supervisor.clock.observe(lead, rig.now, moving=False)
    _, window = rig.engage().supervisor.step(rig.now)["arm"]
    assert -0.05 < window.start - 1.8e9 - rig.now - offset < 0
    rig.supervisor.clock.observe(lead + 1, rig.now, moving=True)
    assert "the robot's clock has drifted" in rig.status
