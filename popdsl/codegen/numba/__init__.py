"""The tuned printer: a module for Numba, whose loops over lanes compile to vector instructions."""
