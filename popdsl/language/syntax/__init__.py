"""Text to a syntax tree, and why a text has none."""
