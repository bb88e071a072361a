from dataclasses import replace

import numpy as np
import pytest
from support.papers import routine_part, take_for

from sparse_pose_ros.estimators import Needs
from sparse_pose_ros.estimators.papers.shin import ImuNet, VideoNet
from sparse_pose_ros.evaluation.real.pairing import best_match
from sparse_pose_ros.evaluation.wear import lose_sensor


@pytest.mark.parametrize("needs", [Needs(), Needs(rate=30.0), ImuNet.needs, VideoNet.needs])
@pytest.mark.parametrize(("start", "stop"), [(2, 18), (8.35, 13), (9.05, 22), (1.5, 11)])
def test_the_offset_is_found_whichever_starts_or_ends_first(needs, start, stop):
    frames = take_for(needs, 5, 15, "worn").frames
    frames.time += 1.7e9
    if needs.sensors:
        lose_sensor(frames, 2, slice(50, 90))
    frames = frames.part(np.r_[:100, 130 : len(frames)])
    match = best_match(frames, needs, routine_part(start, stop))
    assert match.convincing
    assert match.start - 1.7e9 == pytest.approx(start - 5, abs=0.012 if needs.sensors else 2 / 30)


def test_other_movement_and_stillness_do_not_convince():
    frames, motion = take_for(Needs(), 4, 12, "worn").frames, routine_part(-12, -4)
    assert not best_match(frames, Needs(), motion).convincing
    assert not best_match(frames, Needs(), replace(motion, poses=motion.poses * 0)).convincing
