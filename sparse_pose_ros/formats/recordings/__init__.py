"""Recordings of sensors: `reader` recognises the format, and each vendor has a module."""
