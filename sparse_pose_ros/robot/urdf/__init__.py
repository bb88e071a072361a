"""A robot as its URDF describes it: the tree of links, their shapes, and the MuJoCo model made of them."""
