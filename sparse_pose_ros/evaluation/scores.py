"""Errors as lines of text: the benchmark's measures with their spread, the papers' own, and each joint's."""

from collections.abc import Iterator

import numpy as np

from sparse_pose_ros.body.joint_angles import ANGLE_NAMES, angles_of
from sparse_pose_ros.body.rotations import Array, matrix_from_rotvec
from sparse_pose_ros.body.skeleton import ESTIMATED, ESTIMATED_JOINTS, JOINTS
from sparse_pose_ros.evaluation.measures import CHI_SQUARED_90, Errors

_DISTAL = ("hip", "shoulder")
_TRACKED = ("knee", "elbow", "head")
_SHIN_LOWER, _SHIN_UPPER = ("hip", "knee"), ("shoulder", "elbow", "neck")


def benchmark_measures(errors: Errors) -> dict[str, Array]:
    """Every value, over frames and joints, of each measure."""
    return {
        "SIP °": errors.sip,
        "angle °": errors.angle,
        "direction °": errors.direction,
        "position cm": errors.position * 100,
        "jerk m/s³": errors.jerk,
        "true jerk m/s³": errors.true_jerk,
    }


def paper_measures(errors: Errors, paper: str) -> dict[str, Array]:
    """The same for the columns of a paper's main table. Shin's have one value per degree of freedom."""
    if paper == "butt":
        distal, tracked = _joints(_DISTAL), _joints(_TRACKED)
        groups = {"distal °": distal, "tracked °": tracked, "other °": ~(distal | tracked)}
        return {title: errors.angle[:, joints] for title, joints in groups.items()}
    if paper == "shin":
        rmse = angle_rmse(errors).reshape(len(ESTIMATED), 3)
        parts = {
            "RMSE per DoF °": _SHIN_LOWER + _SHIN_UPPER,
            "lower body °": _SHIN_LOWER,
            "upper body °": _SHIN_UPPER,
        }
        return {title: rmse[_joints(names)] for title, names in parts.items()}
    measures = {"SIP °": errors.sip, "15-joint position cm": errors.position[:, ESTIMATED] * 100}
    if paper != "huang":
        measures |= {"angle °": errors.angle, "jerk error km/s³": errors.jerk_error / 1000}
    return measures


def angle_rmse(errors: Errors) -> Array:
    """(45,) degrees: the root mean square error of each of ANGLE_NAMES."""
    true = errors.rotations @ matrix_from_rotvec(errors.local)
    difference = (angles_of(errors.rotations) - angles_of(true) + np.pi) % (2 * np.pi) - np.pi
    return np.degrees(np.sqrt(np.square(difference).mean(axis=0)))


def measure_lines(measures: dict[str, Array]) -> Iterator[str]:
    """Each measure's mean and standard deviation."""
    return (f"{title:<22}{_spread(values)}" for title, values in measures.items())


def coverage_line(errors: Errors) -> str:
    """The share of errors within their 90 % regions, laid out like `measure_lines`."""
    return f"{'90 % covers':<22}{errors.summary()['coverage']:8.1f} %"


def joint_lines(errors: Errors) -> Iterator[str]:
    """A table of the 24 joints. Those that are not estimated have a position error only."""
    yield f"{'joint':<16}{'angle °':>16}{'position cm':>18}{'90 % covers':>14}   RMSE of its angles °"
    covered = (errors.mahalanobis < CHI_SQUARED_90).mean(axis=0) * 100
    rmse = dict(zip(ANGLE_NAMES, angle_rmse(errors), strict=True))
    for index, name in enumerate(JOINTS[1:], start=1):
        position = _spread(errors.position[:, index] * 100)
        if name not in ESTIMATED_JOINTS:
            yield f"{name:<16}{'':<18}{position}".rstrip()
            continue
        at = ESTIMATED_JOINTS.index(name)
        angles = ", ".join(
            f"{angle.rpartition('_')[2]} {rmse[angle]:.1f}" for angle in ANGLE_NAMES[3 * at : 3 * at + 3]
        )
        yield f"{name:<16}{_spread(errors.angle[:, at]):<18}{position:<18}{covered[at]:12.1f}   {angles}"


def _joints(parts: tuple[str, ...]) -> Array:
    """(15,) bool: the estimated joints of these kinds, on either side."""
    return np.array([name.endswith(parts) for name in ESTIMATED_JOINTS])


def _spread(values: Array) -> str:
    return f"{values.mean():8.2f} ± {values.std():.2f}"
