"""Statistics that are computed for each chunk, and merged."""
