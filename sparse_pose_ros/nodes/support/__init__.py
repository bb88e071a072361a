"""What the nodes share, and the larger parts of single nodes."""
