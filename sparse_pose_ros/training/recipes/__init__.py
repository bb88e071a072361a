"""One recipe per plugin."""
