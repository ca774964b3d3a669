"""What one cell means: a number, a date, or a length of time."""
