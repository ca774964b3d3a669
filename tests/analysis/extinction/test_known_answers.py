import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats

import popdsl
from popdsl.analysis.extinction.conditioning import Accuracy
from popdsl.analysis.extinction.posing import pose
from popdsl.analysis.extinction.solution import solve_chain
from popdsl.model.offspring import kendall_table
from popdsl.model.watch import Watch

LOGISTIC = popdsl.parse(
    "time continuous\nparam K = 20\nspecies N = K { birth = 1, death = 0.5 + 0.5*N/K }"
)


def birth_death_time(birth, death, start, top):
    """The classical double sum, in 40 digits."""
    with mpmath.workdps(40):
        descent = total = mpmath.mpf(0)
        for n in range(top, 0, -1):
            descent = (1 + birth(n) * descent) / death(n)
            total += descent * (n <= start)
        return float(total)


@pytest.mark.parametrize(("size", "printed"), [(20, 673.5199), (100, 1.109331e13), (1000, None)])
def test_the_logistic_process_keeps_its_digits(size, printed):
    result = popdsl.extinction(LOGISTIC.with_values({"K": size}))
    exact = birth_death_time(lambda n: n, lambda n: n * (0.5 + 0.5 * n / size), size, 9 * size)
    assert result.mean_time == pytest.approx(exact, rel=1e-9)
    assert result.mean_time == pytest.approx(printed or exact, rel=1e-7)
    assert result.truncation_error < 1e-6


def test_a_time_beyond_any_float_is_said_to_be():
    result = popdsl.extinction(LOGISTIC.with_values({"K": 3000}))
    assert result.mean_time == math.inf
    assert result.quasi_stationary.variance["N"] == pytest.approx(6000, rel=0.001)
    assert "no extinction" in " ".join(result.notes)


def test_an_endless_mean_time_does_not_hide_an_early_loss():
    result = popdsl.extinction(LOGISTIC.with_values({"K": 3000, "N": 1}))
    assert result.risk.probabilities[-1] == pytest.approx(0.5, abs=0.002)
    assert "no extinction" not in " ".join(result.notes)


@pytest.mark.parametrize(
    ("size", "mean", "variance"), [(100, 81.6, 16.7), (200, 163, 33.3), (400, 327, 66.3)]
)
def test_nasell_s_table(size, mean, variance):
    text = "time continuous\nparam K = 1\nspecies N = 9 { birth = 10*(1 - N/K), death = 1 + N/K }"
    settled = popdsl.extinction(popdsl.parse(text).with_values({"K": size})).quasi_stationary
    assert [float(f"{x['N']:.3g}") for x in (settled.mean, settled.variance)] == [mean, variance]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "values", "time", "chances"),
    [
        ("normal", (1, 5, 5), 22.502, (0.5356, 0.4313, 0.0331)),
        pytest.param(
            "exact", (0.8, 8, 7), 68.022, (0.7423, 0.2350, 0.0227), marks=pytest.mark.slow
        ),
        pytest.param(
            "normal", (0.8, 8, 7), 41.704, (0.6983, 0.2729, 0.0288), marks=pytest.mark.slow
        ),
        ("exact", (1, 5, 5), 33.536, (0.5547, 0.4188, 0.0266)),
    ],
)
def test_the_refuge_to_four_digits(method, values, time, chances):
    model = popdsl.load("refuge").with_values(
        dict(zip(("k", "prey", "predator"), values, strict=True))
    )
    result = popdsl.extinction(model, method=method)
    assert result.mean_time == pytest.approx(time, abs=0.005)
    assert [o.extinct for o in result.outcomes] == [("predator",), ("prey",), ("prey", "predator")]
    assert [o.probability for o in result.outcomes] == pytest.approx(chances, abs=5e-5)


@pytest.mark.slow
def test_the_published_8_724e14_is_that_of_a_chain_cut_off_at_400_prey():
    model = popdsl.load("predator_prey").with_values({"prey": 150, "predator": 100})
    posed = pose(model, None, Watch(species=model.species))
    narrow = solve_chain(posed, np.array([400.0, 250.0]), Accuracy(1e-27))
    assert narrow.mean_time == pytest.approx(8.724e14, abs=0.0005e14)
    result = popdsl.extinction(model)
    assert result.mean_time == pytest.approx(8.740e14, abs=0.0005e14)
    assert list(result.quasi_stationary.mean.values()) == pytest.approx([152.613, 98.268], abs=5e-4)
    assert list(result.quasi_stationary.variance.values()) == pytest.approx(
        [581.33, 229.76], abs=5e-3
    )


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_linear_process_has_its_survival_curve_and_geometric_limit(time):
    model = popdsl.parse(f"time {time}\nspecies N = 5 {{ birth = 0.05, death = 0.1 }}")
    result = popdsl.extinction(model)
    times, surviving = result.survival
    m = np.exp(-0.05 * times)
    assert surviving == pytest.approx(1 - (0.1 * (m - 1) / (0.05 * m - 0.1)) ** 5, abs=1e-5)
    assert result.quasi_stationary.mean["N"] == pytest.approx(2)
    starts = result.by_start
    assert starts.mean_time[starts.sizes[:, 0] == 5] == pytest.approx(result.mean_time)


def test_a_conserved_total_makes_an_epidemic_one_dimensional():
    text = "time continuous\nspecies S = 990\nspecies I = 10\n"
    text += "flow S -> I = 1.5*S*I/1000\nflow I -> S = I"
    result = popdsl.extinction(popdsl.parse(text), of="I")
    exact = birth_death_time(lambda n: 1.5 * n * (1000 - n) / 1000, lambda n: n, 10, 1000)
    assert result.mean_time == pytest.approx(exact, rel=1e-9)
    assert result.state_count == 1000


def test_a_species_that_starts_at_zero_is_lost_only_after_it_arrives():
    text = "time continuous\nspecies N = 0\nflow -> N = 3\nflow N -> = N"
    busy_period = (math.exp(3) - 1) / 3
    assert popdsl.extinction(popdsl.parse(text)).mean_time == pytest.approx(1 / 3 + busy_period)


def test_an_unwatched_neighbour_changes_nothing_however_long_either_lasts():
    line = "species {} = 20 {{ multiplier = 2/(1 + {}/{}), birth = 0.7 }}\n"
    alone = "time discrete\n" + line.format("A", "A", 60)
    expected = popdsl.extinction(popdsl.parse(alone)).mean_time
    result = popdsl.extinction(popdsl.parse(alone + line.format("B", "B", 25)), of="A")
    assert result.mean_time == pytest.approx(expected, rel=1e-6)
    assert expected > 1e12
    assert result.outcomes[0].extinct == ("A", "B")


def test_summed_draws_against_a_dense_solve():
    text = "time discrete\nspecies N = 5 { next = binomial(N, 0.5) + poisson(0.8*N*exp(-N/40)) }"
    sizes = np.arange(150)
    rows = [
        np.convolve(
            stats.binom.pmf(sizes, n, 0.5), stats.poisson.pmf(sizes, 0.8 * n * np.exp(-n / 40))
        )
        for n in sizes[1:]
    ]
    times = linalg.solve(np.eye(149) - np.array(rows)[:, 1:150], np.ones(149))
    assert popdsl.extinction(popdsl.parse(text)).mean_time == pytest.approx(times[4], rel=1e-6)


@pytest.mark.parametrize(
    ("survival", "brood"), [(0.8, 0.25), (0.3, 4), (1, 0.5), (0.6, 0), (0.5, 1)]
)
def test_kendall_s_distribution_far_into_its_tails(survival, brood):
    sizes, lineages = np.arange(301), np.arange(1, 41)[:, None]
    others = stats.nbinom.pmf(sizes - lineages, lineages, 1 / (1 + brood))
    expected = (stats.binom.pmf(lineages, 40, survival) * others).sum(axis=0)
    expected[0] = (1 - survival) ** 40
    with np.errstate(all="ignore"):
        (chances,) = kendall_table(*np.array([[40.0], [survival], [brood]]), 300)
    assert chances == pytest.approx(expected, rel=1e-8, abs=1e-190)


def test_a_negative_rate_at_a_state_that_is_visited_is_an_error():
    text = "time continuous\nspecies N = 20 { birth = 1 - N/10, death = 1 }"
    with pytest.raises(popdsl.RunError, match="the birth of `N` is out of range"):
        popdsl.extinction(popdsl.parse(text))


def test_survival_of_three_independent_species_is_a_product():
    rates = {"A": 0.1, "B": 0.2, "C": 0.15}
    lines = [f"species {name} = 21 {{ birth = 0, death = {rate} }}" for name, rate in rates.items()]
    result = popdsl.extinction(popdsl.parse("\n".join(["time continuous", *lines])))
    assert result.state_count == 21**3  # too many for a sparse factorisation
    times, curve = result.survival
    alive = [1 - (1 - np.exp(-rate * times)) ** 21 for rate in rates.values()]
    assert curve == pytest.approx(np.prod(alive, axis=0), abs=1e-5)


def test_a_loss_that_need_not_last_is_noted():
    model = popdsl.parse("time continuous\nparam m = 1\nspecies N = 3 { death = 1 }\nflow -> N = m")
    assert "N can come back" in " ".join(popdsl.extinction(model).notes)
    assert "come back" not in " ".join(popdsl.extinction(model.with_values({"m": 0})).notes)
