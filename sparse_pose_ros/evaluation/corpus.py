"""Motion to train and measure on, and the ways in which it is varied."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sparse_pose_ros.body.motion import Motion
from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.body.skeleton import JOINTS, MIRRORED, joint_positions
from sparse_pose_ros.body.standing import facing
from sparse_pose_ros.errors import InputError
from sparse_pose_ros.evaluation.stances import Stances
from sparse_pose_ros.formats.motion import read_motion

_FLIP = np.array([-1, 1, 1], dtype=np.float32)
_CHEST = JOINTS.index("spine3")
_ARMS = [JOINTS.index("left_collar"), JOINTS.index("right_collar"), *range(JOINTS.index("left_shoulder"), 24)]


@dataclass(slots=True)
class Excerpt:
    """A body at T instants."""

    world_from_bone: Array
    """(T, 24, 3, 3)"""
    trans: Array
    """(T, 3) pelvis position."""
    joints: Array
    """(24, 3) T-pose."""

    @classmethod
    def of(cls, motion: Motion, times: Array) -> "Excerpt":
        """The motion at these times."""
        return cls(*motion.at(times), motion.joints.astype(np.float32))

    def positions(self) -> Array:
        """(T, 24, 3) the joints in the world."""
        return joint_positions(self.world_from_bone, self.joints) + self.trans[:, None]

    def mirrored(self) -> "Excerpt":
        """The same movement with left and right exchanged."""
        return Excerpt(_mirrored(self.world_from_bone), self.trans * _FLIP, self.joints[MIRRORED] * _FLIP)

    def with_arms_of(self, other: "Excerpt") -> "Excerpt":
        """This body, its arms moving on the chest as those of `other` do."""
        turn = self.world_from_bone[:, _CHEST] @ inverse(other.world_from_bone[:, _CHEST])
        rotations = self.world_from_bone.copy()
        rotations[:, _ARMS] = turn[:, None] @ other.world_from_bone[:, _ARMS]
        return Excerpt(rotations, self.trans, self.joints)


def _mirrored(world_from_bone: Array) -> Array:
    return world_from_bone[..., MIRRORED, :, :] * np.outer(_FLIP, _FLIP)


def motion_files(path: Path) -> list[Path]:
    """The file itself, or the motion files anywhere under a folder."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"There is no file or folder {path}.")
    # AMASS keeps files of body shape alone among its motions.
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.suffix.lower() in (".npz", ".bvh")
        and file.stem != "shape"
        and not file.stem.endswith("stagei")
    ]
    if not files:
        raise InputError(f"There are no motion files (.npz or .bvh) in {path}.")
    return files


def read_clips(path: Path, smpl: Path | None = None) -> dict[str, Motion]:
    """Every motion under `path`, by its path below there."""
    files = tqdm(motion_files(path), desc=f"reading {path.name}", unit="clip", leave=False, disable=None)
    base = path if path.is_dir() else path.parent
    return {file.relative_to(base).with_suffix("").as_posix(): read_motion(file, smpl) for file in files}


class Corpus:
    """Draws random excerpts from clips: mirrored half of the time, a little faster or slower."""

    def __init__(
        self, clips: list[Motion], tempo: float = 0.12, mirror: bool = True, names: Sequence[str] = ()
    ) -> None:
        """The clips' `names` tell which are of one person. Without them, each is of another."""
        self._clips, self._names = clips, names or [str(index) for index in range(len(clips))]
        self._stances = Stances(dict(zip(self._names, clips, strict=True)))
        self._tempo, self._mirror = tempo, mirror
        self._durations = np.array([clip.duration for clip in clips])
        # Slowly sampled clips lack true accelerations, and long ones tend to repeat themselves.
        self._weights = self._durations**0.75 * np.array([min(clip.rate, 60.0) for clip in clips]) ** 0.8

    def draw(
        self, rng: np.random.Generator, rate: float, frames: int, most: int = 1, pause: bool = False
    ) -> Excerpt:
        """An excerpt of `frames` instants, or up to `most` times as many, with one more at either end.

        With `pause`, the movement may come to rest for a while and then go on.
        """
        excerpt, _ = self._draw(rng, rate, frames, most, pause)
        return excerpt.mirrored() if self._mirrors(rng) else excerpt

    def draw_with_stance(
        self, rng: np.random.Generator, rate: float, frames: int, most: int, pause: bool
    ) -> tuple[Excerpt, Array | None]:
        """The same, and how that person stands, as `Stances.of` gives it."""
        excerpt, name = self._draw(rng, rate, frames, most, pause)
        stance = self._stances.of(name)
        if self._mirrors(rng):
            excerpt = excerpt.mirrored()
            if stance is not None:
                stance = _mirrored(stance)
                stance = inverse(facing(stance[0])) @ stance
        return excerpt, stance

    def _mirrors(self, rng: np.random.Generator) -> bool:
        return rng.random() < 0.5 and self._mirror

    def _draw(
        self, rng: np.random.Generator, rate: float, frames: int, most: int, pause: bool
    ) -> tuple[Excerpt, str]:
        step = float(np.exp(rng.normal(0, self._tempo))) / rate
        weights = self._weights * (self._durations >= 0.7 * frames / rate)
        if not weights.any():
            raise InputError(
                f"Training needs clips of at least {0.7 * frames / rate:.1f} s; all are shorter."
            )
        index = rng.choice(len(weights), p=weights / weights.sum())
        clip = self._clips[index]
        multiple = int(np.clip(clip.duration / step / frames + 0.15, 1, most))
        step = min(step, clip.duration / (multiple * frames))
        times = np.arange(-1, multiple * frames + 1) * step + rng.uniform(0, 1) * max(
            clip.duration - multiple * frames * step, 0
        )
        if pause and multiple < most:
            times = _paused(clip, times, frames * int(rng.integers(1, most - multiple + 1)), rate)
        return Excerpt.of(clip, times), self._names[index]

    def draw_looped(self, rng: np.random.Generator, rate: float, instants: int) -> Excerpt:
        """Exactly `instants` instants, going back and forth through a clip that is too short for them."""
        clip = self._clips[rng.choice(len(self._clips), p=self._weights / self._weights.sum())]
        phase = rng.uniform(0, 2 * np.pi) + np.arange(instants) / rate * 2.4 / max(clip.duration, 1.0)
        excerpt = Excerpt.of(clip, clip.duration * (1 - np.cos(phase)) / 2)
        return excerpt.mirrored() if self._mirrors(rng) else excerpt


def _paused(clip: Motion, times: Array, extra: int, rate: float) -> Array:
    """`times` with `extra` more instants, spent at rest where the pelvis is calm and low."""
    frame = np.clip((times * clip.rate).astype(int), 1, len(clip.trans) - 1)
    speed = np.linalg.norm(clip.trans[frame] - clip.trans[frame - 1], axis=1) * clip.rate
    calmest = int((speed + clip.trans[frame, 2]).argmin())
    held = np.insert(times, calmest, np.full(extra, times[calmest]))
    window = np.hanning(2 * int(rate / 3) + 1)
    padded = np.pad(held, len(window) // 2, mode="reflect", reflect_type="odd")
    return np.convolve(padded, window / window.sum(), mode="valid")
