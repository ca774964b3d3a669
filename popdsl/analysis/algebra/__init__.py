"""A model's growth and noise as expressions, and their exact values and derivatives."""
