"""Chunks of replicates, run on threads or on a cluster."""
