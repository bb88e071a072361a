"""Six sensors in the test's own hands: real Imu topics, played from a recording and open to sabotage."""

import threading
import time
from dataclasses import replace

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField
from support.takes import samples_of

from sparse_pose_ros.nodes.support.messages import fill_imu, set_vector, stamp_of

BEST_EFFORT = QoSProfile(depth=30, reliability=ReliabilityPolicy.BEST_EFFORT)


class Rig:
    """Plays the recording once, then its part from `loop_from` seconds on, for as long as it is open.

    `fault(sample)` gives the samples to send in place of one. `shift` is added to every stamp.
    """

    def __init__(self, graph, recording, topic="imu/{}/data", qos=30, loop_from=0.0):
        self.fault = lambda sample: [sample]
        self.shift = self._shift = 0.0
        self.stamps = set()
        """Of every pelvis sample that was sent, in nanoseconds."""
        self.on_instant = lambda seconds: None
        self._graph, self._samples, self._loop_from = graph, samples_of(recording), loop_from
        self._imus = {
            name: graph.node.create_publisher(Imu, topic.format(name), qos) for name in recording.tracks
        }
        raw = [name for name, track in recording.tracks.items() if track.orientation is None]
        self._fields = {
            name: graph.node.create_publisher(MagneticField, f"imu/{name}/mag", qos) for name in raw
        }
        self._open = True
        self._thread = threading.Thread(target=self._play, daemon=True)

    def __enter__(self):
        publishers = [*self._imus.values(), *self._fields.values()]
        self._graph.wait(
            lambda: all(each.get_subscription_count() for each in publishers), "a subscriber to each sensor"
        )
        time.sleep(0.5)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()

    def now(self):
        """The time on the clock of the stamps."""
        return time.time() + self.shift

    def _play(self):
        start, samples, message = time.time(), self._samples, Imu()
        while True:
            for sample in samples:
                if not self._open:
                    return
                time.sleep(max(start + sample.time - time.time(), 0))
                if sample.sensor == "pelvis":
                    self._shift = self.shift
                    self.on_instant(start + sample.time + self._shift)
                for sent in self.fault(replace(sample, time=start + sample.time + self._shift)):
                    self._send(sent, message)
            samples = [sample for sample in self._samples if sample.time >= self._loop_from]
            start += samples[-1].time - samples[0].time + 1 / 60

    def _send(self, sample, message):
        message.header.stamp = stamp_of(nanoseconds := round(sample.time * 1e9) | (sample.time > 0))
        if sample.sensor == "pelvis":
            self.stamps.add(nanoseconds)
        if sample.sensor in self._fields:
            field = MagneticField(header=message.header)
            set_vector(field.magnetic_field, sample.magnetic_field)
            self._fields[sample.sensor].publish(field)
        fill_imu(message, sample)
        self._imus[sample.sensor].publish(message)
