"""The plain printer: a short module that needs only NumPy and SciPy, for people to read."""
