"""The members of indices and the values of arrays, from the tables that a spec names."""
