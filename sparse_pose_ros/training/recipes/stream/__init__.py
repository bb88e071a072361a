"""How `stream` is trained."""

from sparse_pose_ros.training.recipes.stream.recipe import StreamRecipe

__all__ = ["StreamRecipe"]
