"""What is drawn, described once. The browser and RViz each render it."""
