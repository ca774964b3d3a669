"""Equilibria and cycles followed along a swept value, and where they change."""
