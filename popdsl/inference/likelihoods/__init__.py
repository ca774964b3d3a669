"""The likelihood of a census, given a noise-free path or the count a step before."""
