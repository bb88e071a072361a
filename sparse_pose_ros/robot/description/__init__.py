"""A robot as its maker describes it: the tree of links, their shapes, and the MuJoCo model made of them."""
