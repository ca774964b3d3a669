"""Compiled modules, kept on disk."""
