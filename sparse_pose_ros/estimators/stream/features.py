"""The network's input, for one frame while running and for whole takes in training.

Nothing in it depends on the way the wearer faces. History is averaged in the world's axes and only then
turned into the root's and each bone's, so a turning pelvis adds no false velocity, and impacts and
wobble, which integrate to almost nothing, hardly show.
"""

import numpy as np

from sparse_pose_ros.body.rotations import Array, inverse
from sparse_pose_ros.sensing.frame import Frames, Needs

NEEDS = Needs()
SENSORS = len(NEEDS.sensors)
STRIDE = 3
"""The recurrent state advances this many frames per step. The network is trained on every third frame."""

_TIME_CONSTANTS = np.array([0.06, 0.25, 1.0])
SMOOTHING = (1 - np.exp(-1 / (NEEDS.rate * _TIME_CONSTANTS))).astype(np.float32)
POINTING = np.eye(3, dtype=np.float32)[[2, 2, 0, 0, 1, 1]]
"""(S, 3) the axis of each bone whose history is kept: forward for pelvis and head, lengthwise for limbs."""
VECTORS_SHAPE = (SENSORS, 4, 3, 3)
"""For each sensor, as rows in the world's axes: its bone's axes now; those of the frame before; and the
pointing axis and the acceleration, each averaged over the three time constants."""


SIDE_OUTPUTS = 6
"""The network's last outputs: two contact logits, the velocity and the clearance above the floor."""


def sequence_inputs(frames: Frames, every: slice) -> dict[str, Array]:
    """What the network's first stage takes, at the selected frames of a take."""
    from scipy.signal import lfilter  # Slow to import, and only training needs it.

    present = frames.valid[..., None].astype(np.float32)
    world_from_bone = frames.world_from_root[:, None] @ frames.orientation * present[..., None]
    pointing = np.einsum("tsij,sj->tsi", world_from_bone, POINTING)
    signals = np.stack([pointing, frames.acceleration @ inverse(frames.world_from_root)], axis=2)
    start = signals[:1] * np.array([[1], [0]], dtype=np.float32)
    history = [
        lfilter(np.array([gain]), np.array([1, gain - 1], dtype=np.float32), signals - start, axis=0)[every]
        + start
        for gain in SMOOTHING
    ]
    previous = np.maximum(np.arange(len(frames))[every] - 1, 0)
    averages = np.stack(history, axis=3)
    axes = inverse(np.stack([world_from_bone[every], world_from_bone[previous]], axis=2))
    return {
        "world_from_root": frames.world_from_root[every],
        "world_from_bone": world_from_bone[every],
        "vectors": np.concatenate([axes, averages], axis=2).reshape(len(axes), -1, 3),
        "valid": present[every],
    }
