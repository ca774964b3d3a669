"""Models and analyses in a notebook."""
