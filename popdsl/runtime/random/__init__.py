"""A random stream for each lane, and exact samplers."""
