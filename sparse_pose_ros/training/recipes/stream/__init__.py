"""How `stream` is trained. Model files name the recipe as `stream:StreamRecipe`."""

from sparse_pose_ros.training.recipes.stream.recipe import StreamRecipe

__all__ = ["StreamRecipe"]
