"""The skeleton and its mathematics. Imports nothing else of the package but its errors."""
