"""Reading BVH of any dialect as motion of our skeleton."""
