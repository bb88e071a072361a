"""The `slimevr` source: takes the place of the SlimeVR server, for trackers that speak its UDP protocol."""

import math
import re
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparse_pose_ros.body.rotations import Array, angle_between, matrix_from_quaternion
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sensing.frame import FEWEST_SENSORS, Needs
from sparse_pose_ros.sensing.samples import GRAVITY, Sample
from sparse_pose_ros.sensing.settings import Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.interface import Button, Event
from sparse_pose_ros.sources.network import slimevr_packets as packets
from sparse_pose_ros.sources.network.slimevr_acceleration import Accelerations
from sparse_pose_ros.sources.network.udp import LOOPBACK, Address, Dropped, Port, UdpSource

PAIRING_S = 0.008
"""Seconds for which a rotation waits for the acceleration that follows it."""
HOLD_PERIOD_S = 0.02
"""Seconds between repeats of an unchanged rotation."""
HOLD_LIMIT_S = 0.15
"""Seconds after the tracker's last packet at which repeats end. Wi-Fi may deliver ten times a second."""
_SHAKE = math.radians(30)


class Imu:
    """`name` is where it is worn, or None if the set-up does not say."""

    def __init__(self, name: str | None) -> None:
        self.name = name
        self.working = True
        self.own_heading = True
        """Until the tracker says that it uses a magnetometer."""
        self.moved_at = -math.inf
        """When it last completed a turn that is large enough to be deliberate."""
        self.world_from_sensor: Array | None = None
        """(3, 3) its last rotation."""
        self._orientation: Array | None = None
        self._before_turn = np.eye(3)
        self._free_acceleration: Array | None = None
        self._rotated_at = self._delivered_at = -math.inf

    def rotate(self, orientation: Array, time: float) -> list[Sample]:
        """Take a new rotation. Returns the one before, if no acceleration has followed that."""
        unpaired = self._flush()
        self.world_from_sensor = matrix_from_quaternion(orientation)
        if self._orientation is None:
            self._before_turn = self.world_from_sensor
        elif self.name is None and angle_between(self._before_turn, self.world_from_sensor) > _SHAKE:
            self._before_turn, self.moved_at = self.world_from_sensor, time
        self._orientation, self._rotated_at, self.working = orientation, time, True
        return unpaired

    def accelerate(self, free_acceleration: Array | None) -> list[Sample]:
        """Take an acceleration, or None for one that is withheld. It completes the rotation before it."""
        self._free_acceleration = free_acceleration
        return self._flush()

    def fail(self) -> None:
        """The tracker says that this IMU does not work: its last rotation is no longer known to hold."""
        self.working, self._orientation = False, None

    def tick(self, now: float, heard_at: float) -> list[Sample]:
        """What is due without a packet. `heard_at` is when the tracker last sent anything at all.

        A tracker does not resend an unchanged rotation. Silence alone proves nothing, so the rotation is
        repeated only once the tracker has spoken again, at a time when it would have sent a new one.
        """
        if self._rotated_at > self._delivered_at:
            return self._flush() if now - self._rotated_at > PAIRING_S else []
        unchanged = heard_at - self._rotated_at > HOLD_PERIOD_S and now - heard_at < HOLD_LIMIT_S
        if not unchanged or now - self._delivered_at < HOLD_PERIOD_S:
            return []
        if self._free_acceleration is not None:
            self._free_acceleration = np.zeros(3)
        return self._deliver(now)

    def _flush(self) -> list[Sample]:
        return self._deliver(self._rotated_at) if self._rotated_at > self._delivered_at else []

    def _deliver(self, time: float) -> list[Sample]:
        self._delivered_at = time
        if self.name is None or self._orientation is None or self.world_from_sensor is None:
            return []
        free = self._free_acceleration
        acceleration = None if free is None else free + GRAVITY * self.world_from_sensor[2]
        return [Sample(self.name, time, self._orientation.copy(), acceleration, own_heading=self.own_heading)]


MAX_TRACKERS = 64
FORGET_AFTER_S = 5.0
"""Seconds of silence. A tracker itself gives up after three, and then shakes hands again."""
PROBE_PERIOD_S = 0.04
"""Seconds between heartbeats. A tracker answers each, which shows that it is alive while it lies still."""

_RECENT = 1.0
_MAX_LISTED = 20
_ID = re.compile(r"(?:UDP://?)?((?:[0-9A-F]{2}:){5}[0-9A-F]{2}|\d+\.\d+\.\d+\.\d+)(?:/(\d{1,3}))?")


@dataclass
class _Tracker:
    """One device. `id` is its MAC address, or its IP address if it gives none."""

    id: str
    handshake: packets.Handshake
    answered: bool
    heard_at: float
    number: int = 0
    imus: dict[int, Imu] = field(default_factory=dict)


class SlimeVR(UdpSource):
    """Each sensor's `id` in the set-up is a tracker's MAC address, with `/1` for its extension.

    `acceleration` says how the trackers mean theirs, for all or by sensor; see slimevr_acceleration.py.
    """

    def __init__(
        self, setup: Setup, host: str = LOOPBACK, port: Port = 6969, acceleration: Any = "auto"
    ) -> None:
        self._names = _names_by_id(setup)
        self._own = {tracker for tracker, _ in self._names}
        self._accelerations = Accelerations(acceleration, list(self._names.values()))
        self._expected = [*setup.sensors, *(SIX_SENSORS if len(self._names) < FEWEST_SENSORS else ())]
        self._required: tuple[str, ...] = ()
        self._trackers: dict[Address, _Tracker] = {}
        self._probed_at = -math.inf
        super().__init__(host, port)

    @property
    def _without_id(self) -> list[str]:
        return [name for name in (*self._expected, *self._required) if name not in self._names.values()]

    def request(self, needs: Needs) -> None:
        self._required = needs.required
        self._accelerations.required = "acceleration" in set(needs.signals) - set(needs.optional)

    def receive(self, datagram: bytes, sender: Address, arrival: float) -> list[Event]:
        kind, number = packets.HEADER.unpack_from(datagram)
        payload = datagram[packets.HEADER.size :]
        if kind == packets.Type.HANDSHAKE:
            self._greet(packets.parse_handshake(payload), sender, arrival)
            return []
        messages = packets.parse(kind, payload)
        if messages == [packets.Unknown(kind)]:
            raise Dropped("unknown type")
        tracker = self._trackers.get(sender)
        if tracker is None or not tracker.answered:
            raise Dropped("no handshake")
        # After a pause any number will do, so that one corrupt number cannot shut a tracker out for good.
        if number and number <= tracker.number and arrival - tracker.heard_at < _RECENT:
            raise Dropped("repeated or out of order")
        tracker.number, tracker.heard_at = number or tracker.number, arrival
        return [event for message in messages for event in self._handle(message, tracker, sender)]

    def tick(self, now: float) -> list[Event]:
        if now - self._probed_at >= PROBE_PERIOD_S:
            self._probed_at = now
            for address, tracker in list(self._trackers.items()):
                if now - tracker.heard_at > FORGET_AFTER_S:
                    del self._trackers[address]
                elif tracker.answered:
                    self.send(packets.HEARTBEAT, address)
        return [
            sample
            for tracker in self._trackers.values()
            for imu in tracker.imus.values()
            for sample in imu.tick(now, tracker.heard_at)
        ]

    def status(self) -> dict[str, str]:
        now = time.monotonic()
        states = dict.fromkeys(self._without_id, "has no id in the set-up")
        states |= {name: f"is not connected ({_id(*key)})" for key, name in self._names.items()}
        unmapped = []
        for tracker in list(self._trackers.values()):
            for index, imu in list(tracker.imus.items()):
                if imu.name is None and imu.working:
                    moving = " (moving)" if now - imu.moved_at < _RECENT else ""
                    unmapped.append(f'"{_id(tracker.id, index)}"{moving}')
                elif imu.name and now - tracker.heard_at < _RECENT:
                    states[imu.name] = "ok" if imu.working else "reports a fault in its IMU"
        status = states | self._accelerations.status() | super().status()
        problems = [f"{name} {state}." for name, state in states.items() if state != "ok"]
        if unmapped:
            status["not in the set-up"] = ", ".join(sorted(unmapped)[:_MAX_LISTED])
        if problems:
            hint = [f"Trackers not in the set-up: {status['not in the set-up']}."] if unmapped else []
            status.setdefault("warning", " ".join(problems + hint))
        return status

    def _greet(self, handshake: packets.Handshake, sender: Address, arrival: float) -> None:
        identity = handshake.mac or sender[0]
        self._trackers = {
            address: tracker
            for address, tracker in self._trackers.items()
            if address != sender and tracker.id != identity
        }
        own = identity in self._own
        if not own and len(self._trackers) >= MAX_TRACKERS:
            raise Dropped("too many trackers")
        # A tracker stays with the first server to answer, so a complete set-up leaves strangers alone.
        tracker = _Tracker(identity, handshake, own or bool(self._without_id), arrival)
        self._trackers[sender] = tracker
        self._imu(tracker, 0)
        if tracker.answered:
            self.send(packets.HANDSHAKE_REPLY, sender)

    def _handle(self, message: packets.Message, tracker: _Tracker, sender: Address) -> list[Event]:
        events: list[Event] = []
        match message:
            case packets.Reading(index, orientation, acceleration):
                imu = self._imu(tracker, index)
                if orientation is not None:
                    events += imu.rotate(orientation, tracker.heard_at)
                if acceleration is not None and imu.name and imu.world_from_sensor is not None:
                    make = tracker.handshake._replace(mac=None), index
                    free = self._accelerations.read(imu.name, make, acceleration, imu.world_from_sensor)
                    events += imu.accelerate(free)
            case packets.SensorState(index, working, reply, uses_magnetometer):
                imu = self._imu(tracker, index)
                if uses_magnetometer is not None:
                    imu.own_heading = not uses_magnetometer
                if not working:
                    imu.fail()
                if reply:
                    self.send(reply, sender)
            case packets.Question(reply):
                self.send(reply, sender)
            case packets.Unknown():
                self.dropped["unknown type"] += 1
            case Button() if tracker.id in self._own:
                events.append(message)
        return events

    def _imu(self, tracker: _Tracker, index: int) -> Imu:
        if index not in tracker.imus:
            tracker.imus[index] = Imu(self._names.get((tracker.id, index)))
        return tracker.imus[index]


def _id(tracker: str, index: int) -> str:
    return f"{tracker}/{index}" if index else tracker


def _names_by_id(setup: Setup) -> dict[tuple[str, int], str]:
    names: dict[tuple[str, int], str] = {}
    for name, settings in setup.sensors.items():
        if settings.id is None:
            continue
        match = _ID.fullmatch(settings.id.strip().upper().replace("-", ":"))
        if not match:
            raise InputError(
                f"The id of {name}, '{settings.id}', is not a SlimeVR tracker's. Write its MAC address in "
                'quotes, as in "A4:CF:12:00:00:01", or "A4:CF:12:00:00:01/1" for its extension.'
            )
        key = match[1], int(match[2] or 0)
        if names.setdefault(key, name) != name:
            raise InputError(f"{names[key]} and {name} have the same id, {_id(*key)}.")
    return names
