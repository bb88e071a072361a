"""What the sources that listen for datagrams share: the socket, arrival times and the count of drops."""

import ipaddress
import select
import socket
import struct
import sys
import time
from abc import abstractmethod
from collections import Counter
from typing import Annotated

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.sources.interface import Event, Source
from sparse_pose_ros.validation import between

Address = tuple[str, int]
Port = Annotated[int, between(0, 65535)]

LOOPBACK = "127.0.0.1"

_MAX_DATAGRAM = 65535
_MAX_BATCH = 256
_TICK = 0.01
_SILENCE = 1.0
# Linux can say when a datagram arrived, which keeps times true when this process is late in reading it.
_KERNEL_STAMPS = sys.platform == "linux"
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("@ll")


class Dropped(Exception):
    """A datagram is not used. The argument is the reason, under which it is counted."""


class UdpSource(Source):
    """Listens on one port. The times given to `receive` and `tick` rise strictly from call to call."""

    def __init__(self, host: str, port: int) -> None:
        try:
            self._only_local = ipaddress.IPv4Address(str(host)).is_loopback
        except ValueError:
            raise InputError(
                f"The option 'host' must be this machine's IPv4 address, or 0.0.0.0 for all, not {host!r}."
            ) from None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, port))
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"Cannot listen on UDP {host}:{port}: {error.strerror}. "
                "The address must be this machine's, and no other program may be using the port."
            ) from error
        self._socket.setblocking(False)
        if _KERNEL_STAMPS:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.address: Address = self._socket.getsockname()
        self.dropped: Counter[str] = Counter()
        self._received = 0
        self._clock = self._last_arrival = time.monotonic()

    @abstractmethod
    def receive(self, datagram: bytes, sender: Address, arrival: float) -> list[Event]:
        """The events in one datagram. Raises Dropped, or struct.error if the datagram is too short."""

    def tick(self, now: float) -> list[Event]:
        """Optional: what is due without a datagram. All that arrived before `now` has been received."""
        return []

    def send(self, datagram: bytes, receiver: Address) -> None:
        """Answer a device. Like any datagram, this one may get lost."""
        try:
            self._socket.sendto(datagram, receiver)
        except OSError:
            self.dropped["could not be sent"] += 1

    def read(self, timeout: float) -> list[Event]:
        deadline = time.monotonic() + timeout
        while True:
            select.select([self._socket], [], [], max(0.0, min(_TICK, deadline - time.monotonic())))
            events = self._drain()
            if events or time.monotonic() >= deadline:
                return events

    def status(self) -> dict[str, str]:
        where = f"{self.address[0]}:{self.address[1]}"
        status = {
            "listening on": where,
            "received": str(self._received),
            "dropped": str(self.dropped.total()),
        }
        status |= {f"dropped: {reason}": str(count) for reason, count in sorted(self.dropped.items())}
        if time.monotonic() - self._last_arrival > _SILENCE:
            hint = " To hear other machines, set `host: 0.0.0.0` under `source`." if self._only_local else ""
            status["warning"] = f"Nothing arrives on UDP {where}.{hint}"
        return status

    def close(self) -> None:
        self._socket.close()

    def _drain(self) -> list[Event]:
        events: list[Event] = []
        for _ in range(_MAX_BATCH):
            before = time.monotonic()
            try:
                datagram, sender, age = self._next_datagram()
            except (BlockingIOError, ConnectionError):  # Windows reports here that an answer was refused.
                return events + self.tick(self._advance(before))
            self._received += 1
            self._last_arrival = self._advance(time.monotonic() - age)
            try:
                events += self.receive(datagram, sender, self._last_arrival)
            except struct.error:
                self.dropped["short"] += 1
            except Dropped as reason:
                self.dropped[str(reason)] += 1
        return events + self.tick(self._advance(self._clock))

    def _next_datagram(self) -> tuple[bytes, Address, float]:
        """A datagram, its sender, and the seconds for which it has waited."""
        if not _KERNEL_STAMPS:
            return *self._socket.recvfrom(_MAX_DATAGRAM), 0.0
        datagram, extras, _, sender = self._socket.recvmsg(_MAX_DATAGRAM, socket.CMSG_SPACE(_TIMEVAL.size))
        for _, kind, value in extras:
            if kind == _SO_TIMESTAMP and len(value) == _TIMEVAL.size:
                seconds, microseconds = _TIMEVAL.unpack(value)
                return datagram, sender, max(0.0, time.time() - seconds - microseconds / 1e6)
        return datagram, sender, 0.0

    def _advance(self, to: float) -> float:
        self._clock = max(to, self._clock + 1e-6)
        return self._clock
