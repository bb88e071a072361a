"""A whole made-up wearer."""

import numpy as np

from sparse_pose_ros.body.rotations import Array
from sparse_pose_ros.evaluation.corpus import Excerpt
from sparse_pose_ros.training.recipes.stream.generated import arms, body


def at_work(time: Array, squats: float, rng: np.random.Generator) -> Excerpt:
    """A body that stands on one spot and reaches. With the chance `squats` it also squats or sits down."""
    excerpt = body.standing(time, rng)
    if rng.random() < squats:
        excerpt = body.with_squats(excerpt, time, rng)
    return arms.with_reaches(excerpt, time, rng)
