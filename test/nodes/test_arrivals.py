"""How long messages have waited, from what every middleware tells of them."""

import time
from types import SimpleNamespace

import pytest

from sparse_pose_ros.nodes.support.base import Arrivals


@pytest.mark.parametrize("skew", [0.0, 3600.0, -3600.0])
def test_a_backlog_shows_whatever_the_senders_clock_and_a_new_clock_is_none(skew):
    node = SimpleNamespace(reports=0)
    arrivals, start = Arrivals(node), time.time() + skew

    def waited(sent):
        return time.time() - arrivals.since({"source_timestamp": round((start + sent) * 1e9)})

    assert waited(0.0) < 0.05
    time.sleep(0.3)
    node.reports += 1
    assert waited(0.01) > 0.25
    assert waited(-100.0) < 0.05  # The sender's clock stepped back.
    time.sleep(0.3)
    node.reports += 2
    assert waited(-99.99) < 0.05  # The node was not busy, so the sender was silent.
