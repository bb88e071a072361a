"""Where samples come from: simulation, recordings and network trackers."""
