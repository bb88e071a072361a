"""Many takes on all cores. A run that was stopped goes on where it was."""

import hashlib
import io
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import redirect_stderr
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

from tqdm import tqdm

from sparse_pose_ros.errors import InputError
from sparse_pose_ros.formats.common.atomic import atomic_path
from sparse_pose_ros.formats.poses.files import read_poses
from sparse_pose_ros.robot.demonstrations.formats import Format, write_take
from sparse_pose_ros.robot.demonstrations.video import write_video
from sparse_pose_ros.robot.description.urdf import Description
from sparse_pose_ros.robot.mapping import Mapping
from sparse_pose_ros.robot.offline import Retargeting

_REPORT = ".report.txt"


def find_takes(source: Path, out: Path) -> dict[str, Path]:
    """One file, or the .npz files below a folder and not in `out`, by their relative paths less the suffix."""
    if out.resolve() in (source.resolve(), *source.resolve().parents):
        raise InputError(
            f"--out holds the poses, {source}, and might overwrite them. Give it another folder."
        )
    if not source.is_dir():
        return {source.stem: source}
    takes = {
        name.with_suffix("").as_posix(): source / name
        for name in sorted(path.relative_to(source) for path in source.rglob("*.[nN][pP][zZ]"))
        if not (source / name).resolve().is_relative_to(out.resolve())
        and not any(part.startswith(".") for part in name.parts)
    }
    if not takes:
        raise InputError(f"{source} has no .npz of poses. `sparse-pose estimate` makes one from a recording.")
    return takes


@dataclass(frozen=True)
class Batch:
    """What is done to each take, and the folder for the results."""

    robot: Description
    mapping: Mapping
    layout: Format
    video: bool
    folder: Path

    def output(self, name: str, suffix: str = "") -> Path:
        """A take's motion, or with a suffix, a file beside it."""
        return self.folder / f"{name}{suffix or self.layout.suffix}"

    def is_done(self, name: str, poses: Path) -> bool:
        """Whether its files are there, and its report says that they came from these poses and settings."""
        files = [self.output(name), *[self.output(name, ".mp4")] * self.video]
        try:
            report = self.output(name, _REPORT).read_text(encoding="utf-8", errors="replace")
            return self._checksum(poses) in report and all(each.is_file() for each in files)
        except OSError:
            return False

    def run(self, takes: dict[str, Path]) -> Iterator[tuple[str, list[str] | InputError]]:
        """Each take's name, as it ends, with its report or with why it failed."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # For the workers, which have a core each.
        pool = ProcessPoolExecutor(cores, get_context("spawn"), _start_worker)
        try:
            names = {pool.submit(self._retarget, name, poses): name for name, poses in takes.items()}
            for future in as_completed(names):
                yield names[future], future.result()
        except BrokenExecutor as error:
            raise InputError(
                "A worker was killed, perhaps for lack of memory. Run this again to go on."
            ) from error
        finally:
            pool.shutdown(cancel_futures=True)

    def _retarget(self, name: str, poses: Path) -> list[str] | InputError:
        """Each take gets a new `Retargeting`, so that it does not depend on the one before."""
        try:
            checksum = self._checksum(poses)
            self.output(name).parent.mkdir(parents=True, exist_ok=True)
            self.output(name, _REPORT).unlink(missing_ok=True)
            with redirect_stderr(io.StringIO()):  # The workers' progress bars would overwrite each other.
                motion = Retargeting(self.robot, self.mapping).run(read_poses(poses))
                report = write_take(self.output(name), motion, self.layout)
                if self.video:
                    write_video(self.output(name, ".mp4"), motion)
            with atomic_path(self.output(name, _REPORT)) as scratch:
                scratch.write_text("\n".join([*report, checksum, ""]), encoding="utf-8", errors="replace")
        except OSError as error:
            return InputError(f"Cannot use {error.filename}: {error.strerror}.")
        except InputError as error:
            return error
        return report

    def _checksum(self, poses: Path) -> str:
        moveit = Path(self.mapping.joint_limits).read_bytes() if self.mapping.joint_limits else None
        suffix, rate, write = self.layout
        settings = (
            self.robot.urdf,
            self.mapping,
            moveit,
            suffix,
            rate and float(rate),
            write and write.__name__,
        )
        digest = hashlib.sha256(repr(settings).encode() + poses.read_bytes()).hexdigest()
        return f"checksum of the poses and the settings: {digest[:16]}"


def _start_worker() -> None:
    """Ctrl-C is to end it at once, not send it on to the next take. tqdm's usual lock would then be left behind."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    tqdm.set_lock(threading.RLock())
