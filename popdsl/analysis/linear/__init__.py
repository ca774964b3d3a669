"""What the Jacobian gives: stability, small fluctuations and matrix projections."""
