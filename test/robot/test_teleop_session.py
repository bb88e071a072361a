import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.human_angles import human_state

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.estimators.runner import sensing_of
from sparse_pose_ros.robot.mapping import Controller, JointMapping, Mapping
from sparse_pose_ros.robot.session import Session

URDF = """<robot>
  <joint name="elbow" type="revolute"><limit lower="-2" upper="0.5" velocity="2"/></joint>
  <joint name="lift" type="prismatic"><limit lower="0" upper="0.4" velocity="0.3"/></joint>
  <joint name="wrist" type="continuous"/>
</robot>"""
NAMES = ["elbow", "lift", "wrist"]
LOWER, UPPER, VELOCITY = np.array([[-2, 0, -np.inf], [0.5, 0.4, np.inf], [2, 0.3, 3]])
ARM = {"elbow": JointMapping("left_elbow_flexion", -1.0, 0.1), "lift": JointMapping("left_knee_flexion", 0.2)}
HAND = {"wrist": JointMapping("left_shoulder_yaw")}
MAPPING = Mapping({"arm": Controller(ARM), "hand": Controller(HAND)}, rate=20, max_velocity=3, ramp_time=1.0)
PERIOD = 1 / MAPPING.rate
BENT = {"left_elbow_flexion": 1.0, "left_knee_flexion": 1.0}


class Rig:
    """A session between a scripted operator and an obedient robot. Every command is checked."""

    def __init__(self, start=(0.3, 0.1, 0.0)):
        self.session, self.robot, self.now, self.clock_offset = Session(MAPPING), np.array(start), 0.0, 1e9
        self.last, self.left_at, self.standing = None, None, np.ones(3, dtype=bool)
        self.session.operator.calibrated = True
        self.session.observe_description(URDF)
        self.run(PERIOD)

    def engage(self):
        if not self.session.engaged:
            self.session.engage(self.now)
            self.left_at, self.last = self.last, np.clip(self.robot, LOWER, UPPER)
            assert np.abs(self.last - self.robot).max() < 0.02
        return self

    def run(
        self, seconds, angles=None, sigmas=None, poses=True, age=0.0, reports=True, obeys=True, dt=PERIOD
    ):
        for _ in range(round(seconds / PERIOD)):
            self.now += dt
            if poses:
                stamp = self.now + self.clock_offset - age
                self.session.operator.observe_pose(*human_state(angles, sigmas), stamp, age, self.now)
            if reports:
                self.session.observe_robot(NAMES, self.robot.tolist(), self.now)
            if commands := self.session.step(self.now):
                self.check(commands, dt)
                self.robot = self.last if obeys else self.robot
            assert bool(commands) == (self.session.engaged and "no fresh state" not in self.status)
        return self.robot.tolist()

    def check(self, commands, dt):
        command = np.array(commands["arm"].positions + commands["hand"].positions)
        assert commands["arm"].joints + commands["hand"].joints == NAMES
        if (
            self.left_at is not None
        ):  # It starts at the robot or, if that is as near as sag, at its last command.
            start = np.array(commands["arm"].start + commands["hand"].start)
            assert ((start == self.last) | ((start == self.left_at) & (abs(start - self.last) < 0.05))).all()
            self.last, self.left_at = start, None
        assert np.isfinite(command).all() and all(0 < each.duration < np.inf for each in commands.values())
        assert (command >= LOWER).all() and (command <= UPPER).all()
        assert (np.abs(command - self.last) <= VELOCITY * min(dt, PERIOD) + 1e-9).all()
        if self.status.startswith("Holding all"):
            assert (command == self.last).all()
        elif self.standing.any():
            # A ramp's first step covers under 1 % of the way, which is at most π.
            assert (np.abs(command - self.last)[self.standing] < 0.01 * np.pi).all()
        self.last = command
        self.standing = np.isin(NAMES, list(self.session.driver.held())) | self.status.startswith(
            "Holding all"
        )

    @property
    def status(self):
        return self.session.status(self.now)[1]


def test_it_starts_disengaged():
    rig = Rig()
    assert rig.run(1, BENT) == [0.3, 0.1, 0.0]
    assert rig.session.status(rig.now) == (True, "Disengaged")


def test_it_ramps_from_the_robots_state_to_the_scaled_pose():
    rig = Rig().engage()
    assert -0.4 < rig.run(0.5, BENT)[0] < -0.1 and rig.status == "Ramping"
    assert rig.run(1, BENT) == pytest.approx([-0.9, 0.2, 0.0])
    assert rig.session.status(rig.now) == (True, "Following")
    assert rig.run(PERIOD, BENT | {"left_elbow_flexion": 1.05})[0] == pytest.approx(-0.95)


def test_it_stops_at_the_limits():
    beyond = {"left_elbow_flexion": 2.8, "left_knee_flexion": -1.0}
    assert Rig().engage().run(3, beyond) == pytest.approx([-2.0, 0.0, 0.0])


def test_a_continuous_joint_does_not_unwind():
    assert Rig((0, 0, 4 * np.pi + 0.5)).engage().run(2)[2] == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rig: rig.run(0.5, reports=False), "no fresh state of the robot on robot/joint_states"),
        (lambda rig: rig.session.observe_description("<robot/>"), "Unknown joint of the robot 'elbow'"),
        (lambda rig: rig.session.observe_robot(["lift"], [0.5], rig.now), "beyond the limits of lift"),
        (lambda rig: setattr(rig, "session", Session(MAPPING)), "no URDF has arrived"),
        (lambda rig: (rig.robot.put(1, np.nan), rig.run(0.5)), "no fresh state of lift"),
    ],
)
def test_it_refuses_to_engage_and_says_why(spoil, message):
    rig = Rig()
    spoil(rig)
    with pytest.raises(InputError, match=message):
        rig.engage()
    assert message in rig.status and not rig.session.engaged


def test_an_uncertain_joint_is_held_alone_until_it_is_clearly_known_again():
    rig = Rig().engage()
    assert rig.run(2, BENT, {"left_elbow_flexion": 0.6}) == pytest.approx([0.3, 0.2, 0.0])
    assert rig.status == "Holding elbow: too uncertain"
    assert rig.run(1, BENT, {"left_elbow_flexion": 0.48})[0] == 0.3
    assert rig.run(2, BENT, {"left_elbow_flexion": 0.3})[0] == pytest.approx(-0.9)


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
    assert rig.run(0.5, **fault) == before
    assert rig.status.startswith("Holding all joints") and message in rig.status
    assert rig.run(1.5, BENT) == pytest.approx([-0.9, 0.2, 0.0])


def test_a_repeated_pose_goes_stale():
    rig = Rig().engage()
    for _ in range(10):
        rig.session.operator.observe_pose(*human_state(), 2e9, 0.0, rig.now)
        rig.run(PERIOD, poses=False)
    assert "poses are stale" in rig.status


def test_it_holds_during_calibration_and_across_a_swap():
    rig = Rig().engage()
    rig.session.operator.calibrated = False
    assert rig.run(1, BENT) == [0.3, 0.1, 0.0] and "calibration" in rig.status
    rig.session.operator.calibrated = True
    rig.session.operator.observe_estimator(60.0, 0, rig.now)
    assert rig.run(0.4, BENT) == [0.3, 0.1, 0.0] and "estimator has changed" in rig.status
    assert rig.run(1.5, BENT)[0] == pytest.approx(-0.9)


def test_it_holds_while_the_calibration_is_in_doubt():
    rig = Rig().engage()
    rig.session.operator.doubt = "the left forearm has slipped"
    assert rig.run(1, BENT) == [0.3, 0.1, 0.0] and "in doubt: the left forearm has slipped" in rig.status
    rig.session.operator.doubt = ""
    assert rig.run(1.5, BENT)[0] == pytest.approx(-0.9)


def test_a_new_epoch_is_ramped_into_however_small_its_step():
    rig = Rig().engage()
    rig.session.operator.observe_epoch(1, rig.now + rig.clock_offset)
    before = rig.run(1.5)
    rig.session.operator.observe_epoch(2, rig.now + rig.clock_offset + PERIOD / 2)
    assert rig.run(2 * PERIOD, {"left_elbow_flexion": 0.3}) == pytest.approx(before, abs=0.003)
    assert rig.run(1.1, {"left_elbow_flexion": 0.3})[0] == pytest.approx(-0.2)


def test_the_joints_of_a_limb_whose_sensor_is_lost_hold_whatever_their_uncertainty():
    rig = Rig().engage()
    rig.session.operator.observe_sensors(
        sensing_of(["left_shank", "left_forearm"], np.array([False, True])), rig.now
    )
    elbow, lift, _ = rig.run(0.9, BENT)
    assert elbow < -0.3 and lift == 0.1 and rig.status == "Holding lift: a sensor is lost"


def test_an_estimators_look_ahead_is_not_staleness():
    rig = Rig().engage()
    rig.session.operator.observe_estimator(30.0, 10, rig.now)
    assert rig.run(2, BENT, age=0.4)[0] == pytest.approx(-0.9)


def test_a_jump_of_the_pose_is_ramped_not_chased():
    rig = Rig().engage()
    before = rig.run(1.5)
    assert rig.run(2 * PERIOD, BENT) == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"reports": False}, "no fresh state"), ({"obeys": False}, "does not follow with elbow")],
)
def test_a_lost_or_stopped_robot_disengages_it_for_good(fault, message):
    rig = Rig().engage()
    rig.run(4, BENT, **fault)
    assert rig.last[0] >= 0.3 - MAPPING.max_lag
    rig.run(1, BENT)
    assert rig.status.startswith("Disengaged") and message in rig.status


def test_a_robot_that_comes_back_elsewhere_is_not_sent_the_old_command():
    rig = Rig().engage()
    rig.run(0.5, reports=False)
    rig.robot = np.array([-1.5, 0.1, 0.0])
    assert rig.run(0.5) == [-1.5, 0.1, 0.0]
    assert "moved elbow while it was silent" in rig.status


def test_a_trajectory_leaves_a_lagging_robot_time_to_keep_its_velocity_limit():
    rig = Rig().engage()
    rig.run(0.8, BENT, obeys=False)
    command = rig.session.step(rig.now)["arm"]
    speeds = np.abs(np.subtract(command.positions, command.start)) / command.duration
    assert (speeds / VELOCITY[:2]).max() == pytest.approx(1)
    assert abs(command.start[0] - rig.robot[0]) < 0.7 * abs(command.positions[0] - rig.robot[0])


def test_other_limits_disengage_it_and_the_same_do_not():
    rig = Rig().engage()
    rig.session.observe_description(URDF + "\n")
    assert rig.session.engaged
    rig.session.observe_description(URDF.replace("0.5", "0.2"))
    assert rig.status == "Disengaged: the robot's URDF changed (engage again to go on)"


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
        "dt": st.sampled_from([PERIOD, PERIOD, 0.0, 0.001, 0.2, 30.0]),
        "poses": MOSTLY,
        "reports": MOSTLY,
        "obeys": MOSTLY,
    }
)
EVENT = st.sampled_from(
    [None, None, None, "disengage", "calibrate", "swap", "clock back", "clock on", "push"]
)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(EVENT, EPISODE), min_size=2, max_size=8))
def test_no_sequence_of_faults_breaks_a_limit_or_keeps_it_from_recovering(history):
    rig = Rig()

    def engage_if_possible():
        if not rig.session.engaged:
            rig.robot = np.clip(rig.robot, LOWER, UPPER)
            rig.run(PERIOD)
            rig.engage()

    for event, episode in history:
        if event == "disengage":
            rig.session.disengage()
        if event == "swap":
            rig.session.operator.observe_estimator(60.0, 5, rig.now)
        rig.session.operator.calibrated = event != "calibrate"
        rig.clock_offset += {"clock back": -100, "clock on": 100}.get(event, 0)
        rig.robot = rig.robot + (0.7 if event == "push" else 0)
        engage_if_possible()
        rig.run(**episode)

    rig.session.operator.calibrated = True
    rig.run(PERIOD)
    engage_if_possible()
    elbow, lift, wrist = rig.run(2.5, BENT)
    assert (elbow, lift, np.cos(wrist)) == pytest.approx((-0.9, 0.2, 1.0))
