import numpy as np
import pytest

from sparse_pose_ros.sensing.alignment import LONGEST_INTERPOLATION_S, Aligner, align_track, ticks_near


def rows_at(time, rng):
    """A turn about z at 2 rad/s with quaternions of either sign, and vectors that rise with time."""
    quaternion = np.stack([np.cos(time), 0 * time, 0 * time, np.sin(time)], axis=1) * rng.choice(
        [-1, 1], (len(time), 1)
    )
    return np.hstack([quaternion, np.outer(time, np.arange(1, 7))])


@pytest.mark.parametrize("seed", range(6))
def test_live_and_whole_track_alignment_agree_for_any_rates_jitter_and_gaps(seed):
    rng = np.random.default_rng(seed)
    tracks = {}
    for name, rate in zip("abcd", rng.permutation([25, 50, 60, 100, 400]), strict=False):
        time = 1000 + (np.arange(4 * rate) + rng.uniform() + rng.uniform(-0.2, 0.2, 4 * rate)) / rate
        gap = 1000 + rng.uniform(1, 2)
        time = time[
            (rng.random(len(time)) > 0.2) & ((time < gap) | (time > gap + rng.choice([0.1, 0.4, 1.2])))
        ]
        tracks[name] = time, rows_at(time, rng)
    aligner, live = Aligner(["a"], 60.0), []
    aligner.follow(list(tracks))
    for time, name, row in sorted(
        ((t, n, r) for n, track in tracks.items() for t, r in zip(*track, strict=True)),
        key=lambda each: each[0],
    ):
        aligner.push(name, time, row)
        live += aligner.pull()
    time, rows, valid = (
        np.concatenate([getattr(part, name) for part in live]) for name in ("time", "rows", "valid")
    )

    ticks = ticks_near(tracks["a"][0], 60.0)
    whole = [align_track(*track, ticks, 60.0) for track in tracks.values()]
    kept = np.flatnonzero(whole[0][2])[: len(time)]
    assert len(time) > 120
    np.testing.assert_allclose(time, whole[0][0][kept], rtol=0, atol=1e-9)
    for index, (_, expected, present) in enumerate(whole):
        np.testing.assert_array_equal(valid[:, index], present[kept])
        np.testing.assert_allclose(rows[:, index, 4:], expected[kept, 4:], rtol=0, atol=1e-6)
        np.testing.assert_allclose(np.abs(rows[:, index, :4]), np.abs(expected[kept, :4]), atol=1e-6)


def test_a_slow_sensor_is_interpolated_the_short_way_but_not_across_a_gap():
    time = np.delete(np.arange(75) / 25, slice(30, 40))
    ticks = ticks_near(time, 60.0)
    at, rows, valid = align_track(time, rows_at(time, np.random.default_rng(0)), ticks, 60.0)
    np.testing.assert_array_equal(valid, (ticks < 29 / 25 + 0.002) | (ticks > 40 / 25 - 0.002))
    np.testing.assert_allclose(rows[valid, 4], at[valid], atol=1e-9)
    np.testing.assert_allclose(np.sin(np.arctan2(rows[valid, 3], rows[valid, 0]) - at[valid]), 0, atol=1e-5)


def test_a_fast_sensors_vibration_does_not_alias():
    time = np.arange(800) / 400
    rows = rows_at(time, np.random.default_rng(0))
    rows[:, 4] = np.cos(2 * np.pi * 60 * time)
    assert np.abs(align_track(time, rows, ticks_near(time, 60.0), 60.0)[1][1:, 4]).max() < 0.25


def test_a_tick_is_given_at_once_and_waits_only_briefly_for_a_silent_sensor():
    aligner, row = Aligner(["a"], 60.0), np.eye(10)[0]
    aligner.follow(["a", "b"])
    aligner.push("a", 5.0, row)
    assert not aligner.pull()
    aligner.push("b", 5.001, row)
    assert [tick.time.tolist() for tick in aligner.pull()] == [[5.0]]
    for tick in range(1, 60):
        aligner.push("a", 5 + tick / 60, row)
        aligned = aligner.pull()
        assert (not aligned) == (tick / 60 <= LONGEST_INTERPOLATION_S + 0.001)
    assert aligned[-1].valid.tolist() == [[True, False]]


def test_a_wild_time_does_not_make_endless_ticks():
    assert len(ticks_near(np.array([0, 0.1, 1e9, 1e9 + 0.1]), 60.0)) <= 15
