"""What the formats share: atomic writes, text and its tables, YAML, npz."""
