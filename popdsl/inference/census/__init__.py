"""Censuses, read as people keep them."""
