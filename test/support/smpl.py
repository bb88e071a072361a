"""A small model file with SMPL's layout, as the real ones are licensed."""

import numpy as np

from sparse_pose_ros.body.skeleton import PARENTS, rest_joints

PELVIS = np.array([0.0, -0.24, 0.03])
"""As in SMPL, the model's origin is not its pelvis."""
GROWTH = 0.05
"""The share by which one unit of the first beta enlarges the body."""


def write_smpl_model(path, hands=False, betas=10):
    """Four vertices around each of our rest joints; with `hands`, the 52 joints of SMPL+H."""
    joints, parents = rest_joints(), list(PARENTS)
    if hands:
        parents = parents[:22]
        for wrist in (20, 21):
            for _ in range(5):
                parents += [wrist, len(parents), len(parents) + 1]
        joints = np.concatenate([joints[:22], np.repeat(joints[22:], 15, axis=0)])
    corners = 0.03 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    vertices = (joints[:, None] + corners).reshape(-1, 3)
    weights = np.repeat(np.eye(len(joints)), 4, axis=0)
    shapedirs = np.random.default_rng(0).normal(0, 0.002, (len(vertices), 3, betas))
    shapedirs[..., 0] = GROWTH * vertices
    np.savez(
        path,
        v_template=vertices + PELVIS,
        shapedirs=shapedirs,
        posedirs=np.zeros((len(vertices), 3, 9 * (len(joints) - 1))),
        J_regressor=weights.T / 4,
        weights=weights,
        kintree_table=np.array([parents, range(len(joints))]).astype(np.uint32),
        f=(4 * np.arange(len(joints))[:, None, None] + [[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]]).reshape(
            -1, 3
        ),
    )
    return path
