"""The numerical analysis of an indexed model that is too large for algebra. It keeps its loops."""
