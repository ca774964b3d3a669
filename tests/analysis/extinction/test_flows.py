"""The chain of a model with flows in discrete time, against kernels written out by SciPy."""

import shlex
from itertools import product

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.core.diagnostics import InputError, RunError


def extinction(text, **options):
    return popdsl.extinction(popdsl.parse(f"time discrete\n{text}"), **options)


def mean_times(kernel):
    return np.linalg.solve(np.eye(len(kernel)) - kernel, np.ones(len(kernel)))


def test_deaths_alone_last_as_long_as_the_longest_geometric_life():
    result = extinction("species N = 12\nflow N -> = 0.2*N")
    steps = np.arange(400)
    assert result.mean_time == pytest.approx((1 - (1 - 0.8**steps) ** 12).sum())
    times, alive = result.survival
    np.testing.assert_allclose(alive, 1 - (1 - 0.8**times) ** 12, atol=1e-6)


def test_a_long_time_keeps_its_digits():
    """The return time to zero of a chain whose stationary distribution is Poisson."""
    result = extinction("species N = 40\nflow N -> = N\nflow -> N = 40")
    assert result.mean_time == pytest.approx(np.exp(40), rel=1e-6)


def test_an_epidemic_is_a_chain_binomial():
    result = extinction(
        "species S = 12\nspecies I = 2\nspecies R = 0\n"
        "flow S -> I = S*(1 - 0.9^I)\nflow I -> R = 0.4*I",
        of="I",
    )
    states = [(s, i) for s in range(13) for i in range(1, 15 - s)]
    left, ill = np.array(states).T
    well, sick = left[:, None], ill[:, None]
    kernel = stats.binom.pmf(well - left, well, 1 - 0.9**sick)
    kernel *= stats.binom.pmf(ill - well + left, sick, 0.6)
    assert result.mean_time == pytest.approx(mean_times(kernel)[states.index((12, 2))])
    assert result.truncation_error == 0


def test_fields_act_before_the_flows():
    result = extinction("species N = 5 { next = poisson(2*N) }\nflow N -> = N*N/(N + 12)")
    sizes = np.arange(120)
    grown = stats.poisson.pmf(sizes, 2 * sizes[:, None])
    kept = stats.binom.pmf(sizes, sizes[:, None], 12 / (sizes[:, None] + 12))
    assert result.mean_time == pytest.approx(mean_times((grown @ kept)[1:, 1:])[4], rel=1e-5)


STAGES = """index stage = young, "old one"
param U[stage, stage] = [[0.2, 0], [0.4, 0.5]], f = 0.4
species N[stage] = [3, 2]
flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage
flow N[j] -> = (1 - sum(U[i, j] for i in stage))*N[j] for j in stage
flow -> N[young] = f*N["old one"]
"""


def test_the_fates_of_a_stage_are_one_multinomial_draw():
    result = extinction(STAGES, of="N")
    assert result.watched == ("N[young]", "N[old one]")
    sizes, rows = np.arange(26), []
    for young, old in product(sizes[1:], repeat=2):
        stay, grow = np.meshgrid(sizes, sizes, indexing="ij")
        fates = stats.binom.pmf(stay, young, 0.2) * stats.binom.pmf(grow, young - stay, 0.5)
        gaps = sizes[:, None] - sizes
        born, kept = stats.poisson.pmf(gaps, 0.4 * old), stats.binom.pmf(gaps, old, 0.5)
        rows.append(born @ np.nan_to_num(fates) @ kept.T)
    kernel = np.array(rows)
    times = np.linalg.inv(np.eye(625) - kernel[:, 1:, 1:].reshape(625, 625))[2 * 25 + 1]
    assert result.mean_time == pytest.approx(times.sum(), rel=1e-5)
    chances = {outcome.extinct: outcome.probability for outcome in result.outcomes}
    assert chances[result.watched] == pytest.approx(times @ kernel[:, 0, 0], abs=1e-5)
    assert chances["N[young]",] == pytest.approx(times @ kernel[:, 0, 1:].sum(axis=1), abs=1e-5)


def test_the_command_in_a_hint_is_valid_in_a_shell():
    model = popdsl.parse(f"time discrete\n{STAGES}").with_values({"N": 500, "U[young,young]": 0.1})
    with pytest.raises(InputError, match="E510") as caught:
        popdsl.extinction(model, of="N[old one]")
    words = shlex.split(str(caught.value).partition("instead:")[2])
    assert {"N=500", "U[young,young]=0.1", "N[old one]"} <= set(words)


def test_outflows_beyond_the_size_are_an_error():
    with pytest.raises(RunError, match=r"(?s)E560.*`N`"):
        extinction("species N = 5\nflow -> N = 3\nflow N -> = N*N/10")


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("sizes real\nspecies N = 5\nflow N -> = N/2", "E561.*sizes real"),
        ("species N = 5.5\nflow N -> = N/2", "E313.*5.5"),
    ],
)
def test_what_cannot_be_summed_is_refused(spec, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        extinction(spec)


def test_the_zeros_of_an_array_hide_no_conserved_total():
    by_hand = "species A = 20\nspecies B = 20\nflow A -> B = 0.5*A\nflow B -> A = 0.9*B"
    indexed = (
        "index p = a, b\nparam m[p] = [0.5, 0.9], d[p] = 0\nspecies N[p] = 20\n"
        "flow N[i] -> N[j] = m[i]*N[i] for i in p, j in p where i != j\n"
        "flow -> N[i] = d[i] for i in p"
    )
    ours, theirs = extinction(indexed), extinction(by_hand)
    assert (ours.mean_time, ours.state_count) == (pytest.approx(theirs.mean_time), 39)


def test_a_large_array_is_refused_without_being_written_out():
    with pytest.raises(InputError, match=r"(?s)E510.*200,000 species.*popdsl simulate"):
        extinction("index p = 1 to 200000\nspecies N[p] = 5\nflow N[i] -> = N[i]/2 for i in p")
