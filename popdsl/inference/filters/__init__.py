"""Filters: the likelihood and the hidden states of a model that has `observe` statements."""
