"""`fit(sweep=...)` against least squares in closed form."""

import pickle

import numpy as np
import pytest

import popdsl

LINE = popdsl.parse("time discrete\nparam a = 1, b = 1\nspecies N = 5 { next = N + a*b }")
STEPS = np.arange(6.0)
COUNTS = np.array([5, 7.5, 8.7, 11.4, 12.6, 15.3])
CENSUS = {"day": STEPS, "N": COUNTS}


def test_what_is_not_swept_is_fitted_at_each_point():
    shares = []
    profile = popdsl.fit(LINE, CENSUS, sweep={"b": [1, 2, 4]}, tries=1, progress=shares.append)
    slope = STEPS @ (COUNTS - 5) / (STEPS @ STEPS)
    assert [fit.estimates["a"].value for fit in profile] == pytest.approx(
        slope / profile.axes["b"], rel=1e-5
    )
    table = pickle.loads(pickle.dumps(profile)).table()
    assert table["rss"] == pytest.approx([np.sum((COUNTS - 5 - slope * STEPS) ** 2)] * 3)
    assert (profile.points[2], shares[-1]) == ({"b": 4}, 1)


def test_a_point_that_cannot_produce_the_data_has_no_fit():
    options = {"free": "a", "error": "lognormal", "tries": 1}
    profile = popdsl.fit(LINE, CENSUS, sweep={"N": [5, 0]}, **options)
    assert profile[1] is None
    assert profile.table()["converged"].tolist() == [True, False]
    with pytest.raises(popdsl.InputError, match="E733"):
        popdsl.fit(LINE, CENSUS, sweep={"N": [0]}, **options)


def test_a_swept_value_cannot_be_free():
    with pytest.raises(popdsl.InputError, match="both swept and free"):
        popdsl.fit(LINE, CENSUS, free="a,b", sweep={"b": [1, 2]})
