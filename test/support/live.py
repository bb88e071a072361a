"""The live graph on a rig, with what must hold of its output whatever happens."""

from contextlib import contextmanager

import numpy as np
from rosgraph_msgs.msg import Clock
from support.rig import Rig
from support.ros import Graph, nanoseconds, seconds
from support.takes import demo

from sparse_pose_ros.msg import ImuFrame, JointStateWithCovariance
from sparse_pose_ros.nodes.support.messages import stamp_of


class Live:
    """The live graph, fed by a rig whose wearer calibrates and then waves for ever."""

    def __init__(self, graph, rig, process):
        self.graph, self.rig, self.process = graph, rig, process
        self.output = graph.collect(JointStateWithCovariance, "joint_states_with_covariance")
        self.frames = graph.collect(ImuFrame, "imu_frame")

    def stamps_between(self, start, stop):
        return [stamp for message in list(self.output) if start < (stamp := seconds(message.state)) < stop]

    def assert_resumes(self, end=None):
        """Poses of samples from the second after `end` come out, and all ever published is sound."""
        end = end or self.rig.now()
        self.graph.wait(
            lambda: self.stamps_between(end, end + 1), "output within a second of the fault's end"
        )
        self.graph.wait_for_more(self.output)
        messages = list(self.output)
        stamps = [nanoseconds(message.state) for message in messages]
        assert len(set(stamps)) == len(stamps)
        assert all(
            np.isfinite([*m.state.position, *m.state.velocity]).all() and np.isfinite(m.covariance).all()
            for m in messages
        )
        assert len({message.state.position.tobytes() for message in messages}) == len(messages)
        del self.output[:-1]

    @contextmanager
    def fault(self, sensor, spoil):
        self.rig.fault = lambda sample: spoil(sample) if sensor in (sample.sensor, None) else [sample]
        try:
            yield self.rig.now()
        finally:
            self.rig.fault = lambda sample: [sample]
        self.assert_resumes()


@contextmanager
def running(**arguments):
    with Graph() as graph:
        rig = Rig(graph, demo(9), loop_from=4)
        clock = graph.node.create_publisher(Clock, "/clock", 10)
        rig.on_instant = lambda now: clock.publish(Clock(clock=stamp_of(round(now * 1e9))))
        live = Live(graph, rig, graph.launch("live", **arguments))
        with rig:
            graph.wait(lambda: len(live.output) > 30, "poses")
            yield live
