"""When the robot may move, and what the status says."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import teleop
from support.human_angles import human_state

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.robot.mapping import Controller, DeadMan, JointMapping, Mapping
from sparse_pose_ros.robot.simulation.controller import ControllerSettings
from sparse_pose_ros.robot.teleop.status import State
from sparse_pose_ros.robot.teleop.supervisor import Supervisor

URDF = """<robot>
  <joint name="elbow" type="revolute"><limit lower="-2" upper="0.5" velocity="2"/></joint>
  <joint name="lift" type="prismatic"><limit lower="0" upper="0.4" velocity="0.3"/></joint>
  <joint name="wrist" type="continuous"/>
</robot>"""
LOWER, UPPER, VELOCITY = np.array([[-2, 0, -np.inf], [0.5, 0.4, np.inf], [2, 0.3, 3]])
ARM = {"elbow": JointMapping("left_elbow_flexion", -1.0, 0.1), "lift": JointMapping("left_knee_flexion", 0.2)}
HAND = {"wrist": JointMapping("left_shoulder_yaw")}
MAPPING = Mapping({"arm": Controller(ARM), "hand": Controller(HAND)}, rate=20, max_velocity=3, ramp_time=1.0)
PERIOD = 1 / MAPPING.rate
BENT = {"left_elbow_flexion": 1.0, "left_knee_flexion": 1.0}
START = [0.3, 0.1, 0.0]


def near(positions):
    return pytest.approx(positions, abs=1e-5)


class Rig(teleop.Rig):
    """Every run checks the limits in every cycle."""

    def __init__(self, start=START, **keys):
        super().__init__(replace(MAPPING, **keys), URDF, ControllerSettings(), start=np.array(start))
        self.checked_since = 0.0

    def run(self, *arguments, **options):
        position = super().run(*arguments, **options)
        if self.frame > 1 and self.now > self.checked_since + 0.05:
            set_points = self.set_points[round(100 * self.checked_since) :]
            assert (set_points >= LOWER - 1e-9).all() and (set_points <= UPPER + 1e-9).all()
            assert (self.peak(1, self.checked_since) <= VELOCITY * 1.001).all()
            assert (self.peak(2, self.checked_since) <= self.mapping.acceleration * 1.001).all()
        return position


def test_it_starts_disengaged():
    rig = Rig()
    assert rig.run(1, BENT) == START and not rig.supervisor.step(rig.now)
    assert (rig.state, rig.status) == (State.DISENGAGED, "Disengaged")


def test_it_ramps_from_the_robots_state_to_the_scaled_pose():
    rig = Rig().engage()
    assert -0.4 < rig.run(0.55, BENT)[0] < -0.1 and (rig.state, rig.status) == (State.RAMPING, "Ramping")
    assert rig.run(1, BENT) == near([-0.9, 0.2, 0.0])
    assert (rig.state, rig.status) == (State.FOLLOWING, "Following")
    assert rig.run(3 * PERIOD, BENT | {"left_elbow_flexion": 1.05})[0] == near(-0.95)


def test_it_stops_at_the_limits():
    beyond = {"left_elbow_flexion": 2.8, "left_knee_flexion": -1.0}
    assert Rig().engage().run(3, beyond) == near([-2.0, 0.0, 0.0])


def test_a_continuous_joint_does_not_unwind():
    assert Rig((0, 0, 4 * np.pi + 0.5)).engage().run(2)[2] == near(4 * np.pi)


def arm(**keys):
    return lambda rig: vars(rig.supervisor.controllers["arm"]).update(keys)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rig: rig.run(0.5, reports=False), "no fresh state of the robot on robot/joint_states"),
        (lambda rig: rig.supervisor.observe_description("<robot/>"), "Unknown joint of the robot 'elbow'"),
        (lambda rig: rig.supervisor.robot.observe(["lift"], [0.5], rig.now), "beyond the limits of lift"),
        (lambda rig: setattr(rig, "supervisor", Supervisor(MAPPING, float)), "no URDF has arrived"),
        (lambda rig: (rig.joints.position.put(1, np.nan), rig.run(0.5)), "no fresh state of lift"),
        (arm(fault="is not active"), "the controller arm is not active"),
        (
            arm(joints=["elbow", "lift", "tail"]),
            "arm has the joints elbow, lift, tail, but would be sent elbow, lift",
        ),
    ],
)
def test_it_refuses_to_engage_and_says_why(spoil, message):
    rig = Rig()
    spoil(rig)
    with pytest.raises(InputError, match=message):
        rig.engage()
    assert message in rig.status and not rig.supervisor.engaged


def test_a_controller_that_stops_disengages_it():
    rig = Rig().engage()
    arm(fault="is not active")(rig)
    assert rig.run(1, BENT) == START and rig.status.startswith("Disengaged: the controller arm is not active")


def test_an_uncertain_joint_is_held_alone_until_it_is_clearly_known_again():
    rig = Rig().engage()
    assert rig.run(2, BENT, {"left_elbow_flexion": 0.6}) == near([0.3, 0.2, 0.0])
    status = rig.supervisor.status(rig.now)
    assert status[:2] == (State.PARTLY_FOLLOWING, "Holding elbow: too uncertain")
    assert list(status.limbs(rig.supervisor.follower.parts)) == [
        ("left_arm", ["elbow", "wrist"], "elbow: too uncertain"),
        ("left_leg", ["lift"], ""),
    ]
    assert rig.run(1, BENT, {"left_elbow_flexion": 0.48})[0] == near(0.3)
    assert rig.run(2, BENT, {"left_elbow_flexion": 0.3})[0] == near(-0.9)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"poses": False}, "poses are stale"),
        ({"age": 2.0}, "stamps are 2.00 s old"),
        ({"age": -2.0}, "clocks agree"),
        ({"angles": {"head_twist": np.nan}}, "not finite"),
        ({"reports": False}, "no fresh state"),
    ],
)
def test_a_fault_holds_all_and_its_end_starts_a_ramp(fault, message):
    rig = Rig().engage()
    before = rig.run(1.5)
    assert rig.run(0.5, **fault) == near(before)
    assert (
        rig.state == State.HOLDING and rig.status.startswith("Holding all joints") and message in rig.status
    )
    assert rig.run(3 * PERIOD, BENT) == pytest.approx(before, abs=0.03)
    assert rig.run(1.5, BENT) == near([-0.9, 0.2, 0.0])


def test_a_repeated_pose_goes_stale():
    rig = Rig().engage()
    for _ in range(10):
        rig.operator.observe_pose(*human_state(), 2e9, 0.0, rig.now)
        rig.run(PERIOD, poses=False)
    assert "poses are stale" in rig.status


def test_it_holds_during_calibration_and_across_a_swap():
    rig = Rig().engage()
    rig.operator.calibrated = False
    assert rig.run(1, BENT) == near(START) and "calibration" in rig.status
    rig.operator.calibrated = True
    rig.operator.observe_estimator(60.0, 0, rig.now)
    assert rig.run(0.4, BENT) == near(START) and "estimator has changed" in rig.status
    assert rig.run(1.5, BENT)[0] == near(-0.9)


def test_it_holds_while_the_calibration_is_in_doubt():
    rig = Rig().engage()
    rig.operator.doubt = "the left forearm has slipped"
    assert rig.run(1, BENT) == near(START) and "in doubt: the left forearm has slipped" in rig.status
    rig.operator.doubt = ""
    assert rig.run(1.5, BENT)[0] == near(-0.9)


@pytest.mark.parametrize("fault", [{"poses": False}, {"sigmas": {"left_elbow_flexion": 0.6}}])
def test_a_long_hold_disengages(fault):
    rig = Rig(max_hold=2.0).engage()
    before = rig.run(1.5)
    rig.run(1.9, **fault)
    assert rig.supervisor.engaged
    rig.run(0.6, **fault)
    assert rig.run(2, BENT) == near(before) and rig.status.startswith("Disengaged: held for over 2 s")


def test_a_part_that_never_followed_does_not_stop_the_others_and_does_not_set_off_later():
    rig = Rig(max_hold=1.0).engage()
    assert rig.run(2, BENT, {"left_elbow_flexion": 0.6}) == near([0.3, 0.2, 0.0])
    assert rig.run(2, BENT)[0] == near(0.3) and rig.status == "Holding elbow: held too long (engage again)"
    assert rig.engage().run(2, BENT)[0] == near(-0.9)


def test_it_follows_only_while_the_dead_man_switch_says_so():
    rig = Rig(dead_man=DeadMan("pedal")).engage()

    def press(pressed, angles):
        for _ in range(30):
            rig.operator.observe_dead_man(pressed, rig.now)
            position = rig.run(PERIOD, angles)
        return position[0]

    assert rig.run(1, BENT) == near(START) and "the dead-man switch on pedal is not held" in rig.status
    assert press(True, BENT) == near(-0.9) and press(False, {}) == near(-0.9) and press(True, {}) == near(0.1)
    rig.run(0.3)
    assert rig.run(1, BENT)[0] == near(0.1)  # Silence counts as released.


def test_a_new_epoch_is_ramped_into_however_small_its_step():
    rig = Rig().engage()
    rig.operator.observe_epoch(1, rig.now + rig.pose_clock)
    before = rig.run(1.5)
    rig.operator.observe_epoch(2, rig.now + rig.pose_clock + PERIOD / 2)
    assert rig.run(2 * PERIOD, {"left_elbow_flexion": 0.3}) == pytest.approx(before, abs=0.003)
    assert rig.run(1.2, {"left_elbow_flexion": 0.3})[0] == near(-0.2)


def test_the_joints_of_a_limb_whose_sensor_is_lost_hold_whatever_their_uncertainty():
    rig = Rig().engage()
    rig.operator.observe_sensors(sensing_of(["left_shank", "left_forearm"], np.array([False, True])), rig.now)
    elbow, lift, _ = rig.run(0.9, BENT)
    assert elbow < -0.3 and lift == near(0.1) and rig.status == "Holding lift: a sensor is lost"


def test_all_hold_without_the_pelvis_sensor():
    rig = Rig().engage()
    rig.operator.observe_sensors(sensing_of(["pelvis", "left_forearm"], np.array([False, True])), rig.now)
    assert rig.run(0.9, BENT) == near(START) and rig.status == "Holding all joints: the pelvis sensor is lost"


def test_an_estimators_look_ahead_is_not_staleness():
    rig = Rig().engage()
    rig.operator.observe_estimator(30.0, 10, rig.now)
    assert rig.run(2, BENT, age=0.4)[0] == near(-0.9)


def test_a_jump_of_the_pose_is_ramped_not_chased():
    rig = Rig().engage()
    before = rig.run(1.5)
    assert rig.run(2 * PERIOD, BENT) == pytest.approx(before, abs=0.01)


def test_a_lost_robot_disengages_it_for_good():
    rig = Rig().engage()
    rig.run(4, BENT, reports=False)
    rig.run(1, BENT)
    assert rig.status.startswith("Disengaged: no fresh state")


def test_a_blocked_robot_is_named_and_then_disengages_it_with_its_set_point_near():
    rig = Rig().engage()
    rig.joints.blocked = True
    rig.run(0.7, BENT)
    assert rig.status.startswith("Not following with elbow: the robot does not follow with elbow")
    rig.run(3, BENT)
    assert rig.status.startswith("Disengaged: the robot does not follow with elbow")
    assert (np.abs(rig.set_points - START) <= [MAPPING.max_lag, MAPPING.max_prismatic_lag, 0]).all()


def test_a_robot_that_comes_back_elsewhere_is_not_sent_the_old_command():
    rig = Rig().engage()
    rig.run(0.5, reports=False)
    rig.supervisor.robot.observe(rig.names, [-1.5, 0.1, 0.0], rig.now)
    assert not rig.supervisor.step(rig.now) and "moved elbow while it was silent" in rig.status


def test_other_limits_disengage_it_and_the_same_do_not():
    rig = Rig().engage()
    rig.supervisor.observe_description(URDF.replace("<robot>", "<robot name='same'>"))
    assert rig.supervisor.engaged
    rig.supervisor.observe_description(URDF.replace("0.5", "0.2"))
    assert rig.status == "Disengaged: the robot's URDF changed (engage again to go on)"


def test_collision_keys_are_said_to_have_no_effect_on_angles():
    assert not Rig().supervisor.warnings()
    assert "'collision_margin' has no effect" in Rig(collision_margin=0.02).supervisor.warnings()[0]


HUMAN = st.sampled_from([*BENT, "left_shoulder_swing", "left_shoulder_abduction", "left_shoulder_rotation"])
MOSTLY = st.sampled_from([True, True, True, False])
EPISODE = st.fixed_dictionaries(
    {
        "seconds": st.sampled_from([PERIOD, 0.2, 0.6, 1.2]),
        "angles": st.dictionaries(
            HUMAN, st.floats(-4, 4) | st.sampled_from([np.nan, np.inf, 1e300, 1.0, -1.0])
        ),
        "sigmas": st.dictionaries(HUMAN, st.floats(0, 1) | st.sampled_from([np.nan, 1e100, 0.1]), max_size=1),
        "age": st.sampled_from([0.0, 0.0, 0.0, 0.1, 5.0, -5.0, np.nan]),
        "poses": MOSTLY,
        "reports": MOSTLY,
        "alive": MOSTLY,
    }
)
EVENT = st.sampled_from([None, None, None, "disengage", "calibrate", "swap", "clock back", "clock on"])


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(EVENT, EPISODE), min_size=2, max_size=8))
def test_no_sequence_of_faults_breaks_a_limit_or_keeps_it_from_recovering(history):
    rig = Rig()
    for event, episode in history:
        if event == "disengage":
            rig.supervisor.disengage()
        if event == "swap":
            rig.operator.observe_estimator(60.0, 5, rig.now)
        rig.operator.calibrated = event != "calibrate"
        rig.pose_clock += {"clock back": -100, "clock on": 100}.get(event, 0)
        if not rig.supervisor.engaged:
            rig.run(PERIOD)
            rig.engage()
        rig.run(**episode)

    rig.operator.calibrated = True
    rig.run(PERIOD)
    elbow, lift, wrist = rig.engage().run(2.5, BENT)
    assert (elbow, lift, np.cos(wrist)) == near((-0.9, 0.2, 1.0))
