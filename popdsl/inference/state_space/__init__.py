"""Fits of a model whose `observe` statements say how the census was made."""
