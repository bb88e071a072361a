"""What is done with any estimate: one Gaussian over the whole body, which contacts and positions update."""
