"""All censuses here are synthetic."""

import json
import shlex

import numpy as np
import pytest

import popdsl
from popdsl.inference.free import usually_free

PATCHES = """time discrete
index site from "sites.csv"
param area[site] from "sites.csv"
param r = 0.4, K[site] = [40, 40]
species N[i in site] = 5 { next = N[i]*exp(r*(1 - N[i]/(K[i]*area[i]))) }
output total = sum(N)
"""
BY_HAND = """time discrete
param r = 0.4, K1 = 40, K2 = 40
species A = 5 { next = A*exp(r*(1 - A/(K1*2))) }
species B = 5 { next = B*exp(r*(1 - B/(K2*3))) }
"""
SITES = b"site,area\nnorth,2\nplot=2,3\n"
STAGES = """time discrete
index stage = young, adult
param f = 0.3, g = 0.2, s = 0.5
species N[stage] = [300, 300]
flow N[young] -> N[adult] = g*N[young]
flow N[young] -> = (1 - g)*N[young]
flow N[adult] -> = (1 - s)*N[adult]
flow born: -> N[young] = f*N[adult]
output births = born
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_bytes(SITES)
    (tmp_path / "patches.pop").write_text(PATCHES)
    lines = ["year,site,count"]
    for year, row in enumerate(ricker()):
        lines += [f"{year},{site},{x}" for site, x in zip(("north", "plot=2"), row, strict=True)]
    (tmp_path / "census.csv").write_text("\n".join(lines))
    return tmp_path


def ricker():
    sizes = [np.full(2, 5.0)]
    for _ in range(19):
        sizes.append(sizes[-1] * np.exp(0.5 * (1 - sizes[-1] / [100, 90])))
    return sizes + np.random.default_rng(1).normal(0, 1, (20, 2))


def test_an_indexed_model_fits_as_one_written_by_hand(cli, folder):
    first, second = ricker().T
    by_hand = popdsl.fit(popdsl.parse(BY_HAND), {"t": range(20), "A": first, "B": second}, tries=1)
    (folder / "fits").mkdir()
    options = "--tries 1 --bounds K=1:99 --bounds K[plot=2]=2: --json --out fits/new.pop"
    found = json.loads(cli("fit", "patches.pop", "census.csv", *options.split()).stdout)
    assert [*found["estimates"]] == ["r", "K[north]", "K[plot=2]"]
    for ours, theirs in zip(found["estimates"].values(), by_hand.estimates.values(), strict=True):
        assert (ours["value"], ours["se"]) == pytest.approx((theirs.value, theirs.se), rel=1e-4)
    assert popdsl.load("fits/new.pop").parameters == found["parameters"]


@pytest.mark.slow
def test_the_profile_of_one_element_frees_the_others(folder):
    model, sweep = popdsl.load("patches.pop"), {"K[NORTH]": [45, 50]}
    fits = popdsl.fit(model, "census.csv", free="r,K", sweep=sweep, tries=1)
    assert [*fits[0].estimates] == ["r", "K[plot=2]"]
    assert fits[1].log_likelihood > fits[0].log_likelihood + 10


def test_a_computed_total_is_left_out_and_advice_is_quoted(folder):
    first, second = ricker().T
    census = {"t": range(20), "N[north]": first, "N[plot=2]": second, "total": first + second}
    model = popdsl.load("patches.pop").with_values({"N[north]": 400})
    fit = popdsl.fit(model, census, free="K", tries=1)
    assert fit.observations == 40
    (advice,) = (text for text in fit.warnings if "--free" in text)
    assert "--free 'K[north]," in advice
    assert shlex.split(advice.split("`")[1]) == ["--free", "K[north],K[plot=2],N[north]"]


def test_what_is_free_by_default():
    text = PATCHES + "param n = 60, c = 1, U[site] = [0, 2], V[site] = [r, 1]\nindex a = 1 to n\n"
    text += "param long[a] = 1, first = long[c]"
    model = popdsl.parse(text, tables={"sites.csv": SITES}).with_values({"area[north]": 1})
    assert usually_free(model) == ["r", "K[north]", "K[plot=2]", "U[plot=2]", "V[plot=2]"]


def test_an_output_may_not_replace_a_table(cli, folder):
    done = cli("fit", "patches.pop", "census.csv", "--out", "sites.csv")
    assert done.returncode == 2 and (folder / "sites.csv").read_bytes() == SITES


def drawn_stages():
    rng, sizes = np.random.default_rng(2), [(300, 300)]
    for _ in range(40):
        young, adult = sizes[-1]
        sizes.append(
            (rng.poisson(0.8 * adult), rng.binomial(young, 0.4) + rng.binomial(adult, 0.7))
        )
    young, adult = np.array(sizes).T
    return {"t": range(41), "N[young]": young, "N[adult]": adult}


def test_process_error_with_flows_has_the_normal_likelihood():
    census = drawn_stages()
    fit = popdsl.fit(popdsl.parse(STAGES), census, error="process", tries=1)
    f, g, s = (estimate.value for estimate in fit.estimates.values())
    young, adult = census["N[young]"], census["N[adult]"]
    y, a = young[:-1], adult[:-1]
    means = np.array([f * a, g * y + s * a])
    variances = np.array([f * a, g * (1 - g) * y + s * (1 - s) * a])
    misses = np.array([young[1:], adult[1:]]) - means
    expected = -0.5 * np.sum(misses**2 / variances + np.log(2 * np.pi * variances))
    assert fit.method == "normal" and fit.log_likelihood == pytest.approx(expected)
    for estimate, true in zip(fit.estimates.values(), (0.8, 0.4, 0.7), strict=True):
        assert abs(estimate.value - true) < 3 * estimate.se


def test_process_error_with_a_conserved_total():
    text = "time discrete\nparam p = 0.2\nspecies A = 900\nspecies B = 0\nflow A -> B = p*A"
    left = np.array([900, 805, 731, 650, 590])
    census = {"t": range(5), "A": left, "B": 900 - left}
    fit = popdsl.fit(popdsl.parse(text), census, error="process", tries=1)
    share = 310 / left[:-1].sum()  # the binomial estimate
    assert fit.estimates["p"].value == pytest.approx(share, rel=0.01)
    assert fit.estimates["p"].se == pytest.approx(np.sqrt(share**2 * (1 - share) / 310), rel=0.02)
    with pytest.raises(popdsl.InputError, match="E733"):
        popdsl.fit(popdsl.parse(text), census | {"B": left * 0}, error="process", tries=1)


@pytest.mark.parametrize(("line", "method"), [("sizes real", None), ("", "exact")])
def test_process_error_refuses_flows_without_a_likelihood(line, method):
    with pytest.raises(popdsl.InputError, match="E756") as refused:
        popdsl.fit(popdsl.parse(STAGES + line), drawn_stages(), error="process", method=method)
    assert f"`{line or method}`" in str(refused.value)


RING = """time discrete
index site = 1 to 300
param r = 0.3, m = 0.2, reach = 1, K[i in site] = 100 + mod(i, 7)
species N[i in site] = if i == 1 then 50 else 0 { next = N[i]*exp(r*(1 - N[i]/K[i])) }
flow N[i] -> N[j] = m*N[i] for i in site, j in site where j > i and j <= i + reach
output total = sum(N)
"""


@pytest.mark.slow
@pytest.mark.parametrize("free", ["r,m,N[1]", "r,m,K[2]"])
def test_a_large_model_fits_through_its_loops(free):
    sizes, capacity = np.eye(300)[:1] * 50, 100 + np.arange(1, 301) % 7
    for _ in range(25):
        grown = sizes[-1] * np.exp(0.5 * (1 - sizes[-1] / capacity))
        sizes = np.vstack([sizes, 0.9 * grown + 0.1 * np.roll(grown, 1)])
    census = {"t": range(26), "N[2]": sizes[:, 1], "total": sizes.sum(axis=1)}
    model = popdsl.parse(RING).with_values({"N[1]": 40} if "N" in free else {"K[2]": 80})
    fit = popdsl.fit(model, census, free=free, tries=1)
    values = [estimate.value for estimate in fit.estimates.values()]
    assert values == pytest.approx([0.5, 0.1, 50 if "N" in free else 102], rel=1e-6)


DECAY = """time continuous
param k = 0.1
species S = 1000
flow loss: S -> = k*S
output cases = loss
"""


def test_a_named_flow_is_counted_since_the_row_before():
    times = np.cumsum(np.random.default_rng(3).uniform(0.001, 0.02, 600))  # enough to be thinned
    cases = -np.diff(1000 * np.exp(-0.3 * np.append(0, times)))
    cases[10] = np.nan
    fit = popdsl.fit(popdsl.parse(DECAY), {"t": times, "cases": cases}, begin=0, tries=1)
    assert fit.estimates["k"].value == pytest.approx(0.3, rel=1e-6)
    grid, curves = fit.curve()
    assert curves["cases"][100:] == pytest.approx(np.interp(grid, times, fit.fitted["cases"])[100:])


def test_series_on_one_path_need_the_same_intervals():
    census = {"t": [1, 2, 3, 1, 3], "plot": list("AAABB"), "cases": [95, 86, 78, 95, 164]}
    with pytest.raises(popdsl.InputError, match=r"E755.*series B"):
        popdsl.fit(popdsl.parse(DECAY), census, begin=0)
