"""R0: how many new individuals one brings about, while its group is rare."""
