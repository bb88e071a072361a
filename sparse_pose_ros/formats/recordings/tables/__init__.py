"""The one reader of samples in tables: what headings mean, whose they are, and when the rows were taken."""
