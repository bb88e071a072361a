"""Random curves over time, shaped as people move."""

import numpy as np

from sparse_pose_ros.body.rotations import Array


def moves(time: Array, targets: Array, starts: Array, durations: Array) -> Array:
    """(T, C) that begin at the first of `targets` (K + 1, C) and go to each next one with minimum jerk.

    `starts` and `durations` are (K, 1), or (K, C) for channels with their own timing. Moves that overlap add up.
    """
    share = np.clip((time[:, None, None].astype("f4") - starts.astype("f4")) / durations.astype("f4"), 0, 1)
    progress = share * share * share * (10 + share * (6 * share - 15))
    return (targets[0] + (progress * np.diff(targets, axis=0).astype("f4")).sum(axis=1)).astype(np.float32)


def timing(time: Array, duration: float, pause: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Starts and durations (K, 1) of moves that fill `time`, of about `duration` and `pause` seconds apart."""
    count = int(time[-1] / (0.5 * duration)) + 2
    durations = duration * np.exp(rng.normal(0, 0.3, count))
    gaps = durations * rng.uniform(0.6, 1.05, count) + rng.exponential(pause, count) * (
        rng.random(count) < 0.6
    )
    starts = np.cumsum(gaps) - gaps + rng.uniform(-duration, 1.5)
    within = max(int((starts < time[-1]).sum()), 1)
    return starts[:within, None], durations[:within, None]


def wander(time: Array, sigma: Array, duration: float, rng: np.random.Generator) -> Array:
    """(T, C) moves of about `duration` seconds between values drawn with the standard deviations `sigma` (C,)."""
    starts, durations = timing(time, duration, duration / 2, rng)
    return moves(time, rng.normal(0, sigma, (len(starts) + 1, len(sigma))), starts, durations)


def sway(time: Array, sigma: Array, rng: np.random.Generator) -> Array:
    """(T, C) slow waves with the standard deviations `sigma` (C,)."""
    speed, phase = rng.uniform(0.5, 5, (3, len(sigma))), rng.uniform(0, 2 * np.pi, (3, len(sigma)))
    waves = np.sin((time[:, None, None] * speed + phase).astype(np.float32))
    return ((waves / np.sqrt(speed)).sum(axis=1) * sigma).astype(np.float32)
