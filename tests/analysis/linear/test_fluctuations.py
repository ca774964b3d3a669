"""Autocorrelation, spectrum and passage time against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import popdsl
from popdsl.core.diagnostics import PopdslError
from popdsl.report.text.analysis import analysis_text


def logistic(time, r, size=1000):
    spec = f"time {time}\nspecies N = 10 {{ growth = {r}*(1 - N/{size}), birth = 2 }}"
    return popdsl.analyze(popdsl.parse(spec))


def test_continuous_logistic_is_an_ornstein_uhlenbeck_process():
    first = logistic("continuous", 0.5).equilibria[0]
    lags, frequencies = np.array([-1, 0, 2.5]), np.array([0, 0.1, 3])
    assert first.autocorrelation(lags)[:, 0] == approx(np.exp(-abs(lags) / 2))
    assert first.spectrum(frequencies)[:, 0] == approx(
        4000 / (0.25 + (2 * np.pi * frequencies) ** 2)
    )
    assert (first.kind, first.return_time, first.peak_period) == ("node", approx(2), {"N": None})


def test_overshoot_alternates():
    first = logistic("discrete", 1.5).equilibria[0]
    assert first.autocorrelation(range(3))[:, 0] == approx([1, -0.5, 0.25])
    assert first.peak_period["N"] == approx(2)
    assert first.return_time == approx(1 / math.log(2))
    with pytest.raises(PopdslError, match="whole numbers"):
        first.autocorrelation([0.5])


@pytest.mark.parametrize(
    ("spec", "top"), [("predator_prey", 0.5), ("predator_prey_continuous", np.inf)]
)
def test_the_spectrum_integrates_to_the_variance_and_is_highest_at_its_peak(spec, top):
    first = popdsl.analyze(popdsl.load(spec)).equilibria[0]
    grid = np.linspace(1e-4, 0.1, 20_001)
    for place, peak in enumerate(first.peak_period.values()):
        half, _ = quad(lambda f, i: first.spectrum(f)[0, i], 0, top, args=(place,))
        assert 2 * half == approx(first.covariance[place, place])
        assert 1 / peak == approx(grid[first.spectrum(grid)[:, place].argmax()], abs=5e-6)


def test_absent_species_and_unstable_states():
    both, prey, _ = popdsl.analyze(popdsl.load("predator_prey")).equilibria
    assert both.correlation[0, 1] == approx(56.581 / math.sqrt(545.928 * 227.580), rel=1e-5)
    assert prey.passage_time["predator"] is prey.peak_period["predator"] is None
    assert prey.spectrum([0.1])[0, 1] == 0
    centre = popdsl.analyze(popdsl.load("lotka_volterra")).equilibria[0]
    assert centre.passage_time is centre.peak_period is None
    with pytest.raises(PopdslError, match="no covariance"):
        centre.spectrum([0.1])


def test_a_passage_time_beyond_floats_is_still_printed():
    analysis = logistic("continuous", 1, 40_000)  # the variance is 80,000
    expected = math.log10(2 * math.pi * 80_000) / 2 + 10_000 * math.log10(math.e)
    assert analysis.equilibria[0].log10_passage_time["N"] == approx(expected)
    assert analysis.equilibria[0].passage_time["N"] == math.inf
    assert "6.2e4345" in analysis_text(analysis)


@pytest.mark.parametrize(("size", "warned"), [(17, True), (19, False)])
def test_a_wide_spread_is_not_trusted(size, warned):
    notes = logistic("continuous", 1, size).equilibria[0].notes
    assert any("Do not trust" in note for note in notes) == warned
