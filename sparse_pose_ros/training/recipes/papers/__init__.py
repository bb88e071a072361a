"""The published systems: a network module and a recipe for each paper."""
