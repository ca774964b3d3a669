"""Models in SBML, read and written."""
