"""Which processes make up a graph, and the two ways to start them."""
