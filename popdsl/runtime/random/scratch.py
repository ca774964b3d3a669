"""The samplers' working rows, counted from the first one that the caller sets aside.

The binomial, Poisson and negative binomial are one family, fixed by the mean and by the excess,
variance/mean - 1, which is -p, 0 and mean/size in turn.
"""

SCRATCH_ROWS = 8
MEAN, EXCESS, COUNT, TERM, TOTAL, TARGET, BASE, SLOPE = range(SCRATCH_ROWS)
HEIGHT = TERM  # rejection starts when inversion is over

LARGE = 80.0  # above this mean, rejection is quicker than inversion
