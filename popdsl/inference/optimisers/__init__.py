"""The search for the values at which a likelihood is greatest."""
