"""Draws from the posterior, by Markov chain Monte Carlo."""
