"""A syntax tree to a checked Model."""
