"""Emulated SlimeVR trackers and an emulated Xsens MVN streamer, on loopback sockets.

They are written from the firmware's source and Xsens's specification, and share no code with the sources.
"""

import contextlib
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_pose_ros.formats.recordings.reader import read_recording
from sparse_pose_ros.sensing.samples import GRAVITY, Recording
from sparse_pose_ros.sensing.settings import SensorSettings, Setup
from sparse_pose_ros.sensing.sites import SIX_SENSORS
from sparse_pose_ros.sources.simulation.routine import demo_routine
from sparse_pose_ros.sources.simulation.source import simulate

MACS = {name: f"02:00:00:00:00:{number:02X}" for number, name in enumerate(SIX_SENSORS, start=1)}
MVN_SEGMENTS = dict(zip(SIX_SENSORS, (1, 7, 14, 10, 21, 17), strict=True))
UP = np.array([0.0, 0.0, GRAVITY])


class Sender(NamedTuple):
    """A firmware or an app. `sends` makes its acceleration from the true one, with and without gravity."""

    firmware: bytes
    protocol: int
    sends: Callable
    axes: str
    """The setting that undoes it."""


SENDERS = {
    "ESP 0.5.4": Sender(b"0.5.4", 19, lambda _, free: np.array([-free[1], free[0], free[2]]), "-90"),
    "ESP 0.6.0": Sender(b"0.6.0", 21, lambda _, free: free * (-1, -1, 1), "180"),
    "ESP 0.7.2": Sender(b"0.7.2", 21, lambda _, free: np.array([-free[1], free[0], free[2]]), "-90"),
    "ESP 0.7.2 mounted at 90": Sender(
        b"0.7.2", 21, lambda _, free: np.array([free[1], -free[0], free[2]]), "90"
    ),
    "ESP 22": Sender(b"main", 22, lambda _, free: free * (-1, -1, 1), "180"),
    "ESP 22 mounted at 0": Sender(b"main", 22, lambda _, free: free, "0"),
    "Android": Sender(b"owoTrack8", 8, lambda _, free: free, "0"),
    "iPhone": Sender(b"owoTrack8", 8, lambda whole, _: -whole / GRAVITY, "-g"),
}


def _rotation(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1))


class _Device:
    def __init__(self, server):
        self.server = server
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)

    def send_raw(self, datagram):
        self.socket.sendto(datagram, self.server)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


class SlimeTracker(_Device):
    """`style` is `plain`, `bundle` (once the server allows it) or `compact`. Phones have their own."""

    def __init__(self, server, mac, sender="ESP 22", style="bundle"):
        super().__init__(server)
        self.mac, self.sender, self.style = mac, SENDERS[sender], style
        self.is_phone = self.sender.firmware.startswith(b"owo")
        self.connected = self.acknowledged = self.may_bundle = False
        self.number = 0
        self._sent = {}

    def send(self, kind, payload=b""):
        self.number += 1
        self.send_raw(struct.pack(">iq", kind, self.number) + payload)

    def handshake(self):
        firmware, mac = self.sender.firmware, bytes.fromhex(self.mac.replace(":", ""))
        fields = struct.pack(">iq7iB", 3, 0, 9, 13, 1, 0, 0, 0, self.sender.protocol, len(firmware))
        self.send_raw(fields + firmware + mac + b"\0\x06vendor")

    def poll(self):
        """Answer the server, as the firmware's loop does. Returns whether the set-up is complete."""
        with contextlib.suppress(BlockingIOError):
            while packet := self.socket.recv(128):
                if not self.connected and packet.startswith(b"\x03Hey OVR =D 5"):
                    self.connected = True
                    if not self.is_phone:
                        self.send(15, bytes([0, 1, 13, 0, 0, 1, 0, 0]))
                        self.send(22, b"\x06")
                elif self.connected and packet[3] == 1:
                    self.send(0)
                elif packet[3] == 15:
                    self.acknowledged = packet[4:6] == b"\0\1" or self.acknowledged
                elif packet[3] == 22:
                    self.may_bundle = bool(packet[12] & 1)
        return self.connected if self.is_phone else self.acknowledged and self.may_bundle

    def measure(self, orientation, acceleration, sensor=0):
        """Send a REP-145 reading, unless its rotation is unchanged. Returns whether it was sent."""
        if np.abs(orientation - self._sent.get(sensor, np.inf)).max() < 1e-4:
            return False
        self._sent[sensor] = orientation
        xyzw = np.roll(orientation, -1)
        free = self.sender.sends(acceleration, acceleration - _rotation(orientation).inv().apply(UP))
        if self.is_phone:
            self.send(1, struct.pack(">4f", *xyzw))
            self.send(4, struct.pack(">3f", *free))
            return True
        if self.style == "compact":
            counts = np.clip(np.rint([*xyzw * 32768, *free * 128]), -32768, 32767).astype(int)
            self.send(101, struct.pack(">BBB7h", 16, 23, sensor, *counts))
            return True
        packets = (17, struct.pack(">BB4fB", sensor, 1, *xyzw, 0)), (4, struct.pack(">3fB", *free, sensor))
        if self.style == "bundle" and self.may_bundle:
            self.send(100, b"".join(struct.pack(">hi", len(body) + 4, kind) + body for kind, body in packets))
        else:
            for packet in packets:
                self.send(*packet)
        return True

    def press(self, action):
        self.send(21, bytes([action]))


class MvnStreamer(_Device):
    """Sends 68 bytes per tracker if `long`, else 44."""

    def __init__(self, server, long=True, character=0):
        super().__init__(server)
        self.long, self.character = long, character

    def item(self, segment, track, row):
        orientation, acceleration = track.orientation[row], track.acceleration[row]
        local = [*acceleration, *track.angular_velocity[row]] if self.long else []
        field = np.zeros(3) if track.magnetic_field is None else track.magnetic_field[row]
        values = [*orientation, *_rotation(orientation).apply(acceleration) - UP, *local, *field]
        return struct.pack(f">i{len(values)}f", segment, *values)

    def datagram(self, items, counter, milliseconds, part=0x80, kind=b"23"):
        payload = b"".join(items)
        fields = (counter, part, len(items), milliseconds, self.character, 23, 0, 0, 0, len(payload))
        return b"MXTP" + kind + struct.pack(">IBBIBBBBHH", *fields) + payload

    def frame(self, recording, row, counter):
        """One instant of a recording, as the datagram numbered `counter` of a 60 Hz stream."""
        items = [self.item(MVN_SEGMENTS[name], track, row) for name, track in recording.tracks.items()]
        return self.datagram(items, counter, round(counter * 1000 / 60))


def rows_of(recording):
    """How many readings every sensor has."""
    return min(len(track.time) for track in recording.tracks.values())


@contextlib.contextmanager
def in_real_time(step, rate=60.0):
    """Calls `step()` at `rate` from a thread."""
    stop = threading.Event()

    def run():
        due = time.monotonic()
        while not stop.wait(max(0.0, (due := due + 1 / rate) - time.monotonic())):
            step()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def read_until(source, done, between=lambda: None, deadline=20.0):
    """The events that a source gives until `done(events)`."""
    events, end = [], time.monotonic() + deadline
    while not done(events):
        assert time.monotonic() < end, f"gave up with {len(events)} events and {source.status()}"
        between()
        events += source.read(0.01)
    return events


def read_for(source, seconds, between=lambda: None):
    end = time.monotonic() + seconds
    return read_until(source, lambda _: time.monotonic() > end, between)


def recording_to_stream(kind, request):
    """Six sensors at 60 Hz that begin in an N-pose: the `real` walk (or a skip), or the `simulated` demo."""
    if kind == "simulated":
        return simulate(demo_routine("n"), rate=60.0, seed=3)
    ids = dict(zip(SIX_SENSORS, ("2d", "29", "27", "30", "33", "2e"), strict=True))
    setup = Setup(sensors={name: SensorSettings(id=end) for name, end in ids.items()})
    recording = read_recording(request.getfixturevalue("data") / "imu" / "walk_17_sensors", setup)
    return Recording({name: recording.tracks[name] for name in SIX_SENSORS})
