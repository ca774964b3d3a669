"""The plain module of a model with indices, with flows in discrete time, or with named flows."""

import math

import numpy as np
import pytest
from codegen.test_indexed import CASES, QUICK, SEASONAL, ring
from codegen.test_plain import alone, assert_agrees, slow
from indexed_models import ByHand, Indexed, spec
from scipy import stats

import popdsl

STAGES = """time discrete
index stage = egg, "young bird", adult
index site = 1 to 2
param K[site] = [10, 20], scale = 1
param U[stage, stage] = [[0, 0, 0], [0.3, 0.5, 0], [0, 0.2, 0.8]]
param room[i in site] = scale*K[i] + i, all_room = sum(room)
species N[s in stage, i in site] = if s == adult then room[i] else 0
output space = all_room, survival = U[adult, "young bird"]
"""


def source(model, method=None):
    return popdsl.generate(
        popdsl.parse(model) if isinstance(model, str) else model, method, plain=True
    )


def module(model, method=None):
    exec(source(model, method), namespace := {})
    return namespace


def plain(model, method=None, **options):
    return module(model, method)["simulate"](**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "time", "method"),
    [
        case if case in QUICK else slow(*case)
        for case in ((seed, *case) for seed in (1, 2, 3) for case in CASES)
    ],
)
def test_random_models_agree_with_the_tuned_module(seed, time, method):
    model = popdsl.parse(spec(Indexed(), time, seed, 400 if method == "leap" else 40))
    options = {"until": 4, "every": 1} if model.discrete else {"until": 1.25, "every": 0.625}
    if method != "deterministic":
        options["replicates"] = 300 if model.discrete else 20
    assert_agrees(*plain(model, method, **options), model, method, **options)
    namespace = module(model, method)
    assert (*namespace["SPECIES"], *namespace["OUTPUTS"]) == (*model.species, *model.outputs)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("seed", [1, *(slow(seed) for seed in range(2, 8))])
def test_random_models_agree_with_their_twins_by_hand(seed, time):
    indexed, by_hand = (
        plain(spec(form, time, seed), "deterministic", until=2, every=1)[1]
        for form in (Indexed(), ByHand())
    )
    assert indexed == pytest.approx(by_hand, rel=1e-8)


@pytest.mark.parametrize("method", ["deterministic", "exact", "leap", "normal"])
def test_its_length_does_not_depend_on_the_size_of_the_indices(method):
    small, large = (source(ring(count), method) for count in (10, 1000))
    assert large.replace("1000", "10").splitlines()[:12] == small.splitlines()[:12]
    assert len(large.splitlines()) == len(small.splitlines())
    assert "for i in range(len(SITE)):" in large


def test_it_holds_its_tables_and_runs_alone(tmp_path):
    text = """time discrete
        index site from "sites.csv"
        param area[site] from "sites.csv"
        species N[i in site] = area[i] { next = N[i] + area["O'Neil's wood"] }"""
    rows = "site,area\nO'Neil's wood,2.5\n" + "".join(f"a long name {n},{n}\n" for n in range(30))
    model = popdsl.parse(text, tables={"sites.csv": rows.encode()})
    _, states = alone(tmp_path, model, "deterministic", until=2, values={"area[a long name 0]": 7})
    assert states[0, -1].tolist() == [7.5, 12, *range(6, 35)]
    assert tuple(module(model)["SPECIES"]) == model.species


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"K": 5},
        {"K": np.array([1, 2]), "scale": 3},
        {"K[2]": 50},
        {"room[1]": 0, "K": 7},
        {"N": np.ones((3, 2)), "N[young bird, 2]": 9},
        {"U[adult,young bird]": 0.1, "all_room": 4},
    ],
)
def test_values_are_arrays_numbers_or_elements(values):
    changed = popdsl.parse(STAGES).with_values(values)
    shown = [changed.parameters[name] for name in ("all_room", "U[adult,young bird]")]
    _, states = plain(STAGES, until=1, values=values)
    assert states[0, 0].tolist() == [*changed.starts.values(), *shown]


def test_values_that_do_not_fit_are_refused():
    simulate = module(STAGES)["simulate"]
    for name in ("K[0]", "Q[1]", "scale[1]"):
        with pytest.raises(KeyError, match="the model has no"):
            simulate(values={name: 1})
    with pytest.raises(ValueError, match=r"U takes one number, or an array of shape \(3, 3\)"):
        simulate(values={"U": [1, 2, 3]})
    with pytest.raises(KeyError, match="'n'"):
        plain("time discrete\nparam n = 3\nindex i = 1 to n\nspecies N[i] = 1", values={"n": 4})


def test_members_and_sums_read_as_in_the_spec():
    text = source(
        STAGES
        + "flow N[egg, i] -> = N[egg, i]/(10*i + sum(K[j] for j in site where j > 1)) for i in site"
    )
    assert 'ADULT = STAGE.index("adult")' in text
    assert "room[i] if s == ADULT else 0" in text
    assert "sum(K[j] for j in range(len(SITE)) if SITE[j] > 1)" in text
    assert "10*SITE[i]" in text


def test_a_where_follows_values_and_events_and_each_replicate_starts_afresh():
    text = """time discrete
        index site = 1 to 5
        param reach = 1, late[site] = 0, last[i in site] = late[i] + 1
        species N[i in site] = 0 {
            next = sum(j for j in site where abs(i - j) <= reach and j >= last[j])
        }
        at 1 { late[i in site] = 3 }"""
    for reach, expected in [
        (0, [[1, 2, 3, 4, 5], [0, 0, 0, 4, 5]]),
        (1, [[3, 6, 9, 12, 9], [0, 0, 4, 9, 9]]),
    ]:
        _, states = plain(text, until=2, replicates=2, values={"reach": reach})
        assert states[:, 1:].tolist() == [expected] * 2


def test_an_event_may_open_a_flow():
    text = """time continuous
        index site = 1 to 3
        param open = 0, period[site] = [1, 9, 9]
        species N[site] = [20, 0, 0]
        species gate = 0
        flow N[i] -> N[i + 1] = 100*N[i] for i in site where i < 3 and i <= open
        every period[1] { open = open + 1, gate = sum(N[i]*i for i in site) }"""
    _, states = plain(text, until=3, every=1)
    assert states[0, 1:].tolist() == [[20, 0, 0, 20], [0, 20, 0, 40], [0, 0, 20, 60]]


def test_a_subscript_from_the_time_or_a_draw_is_checked():
    text = """time discrete
        begin 2001
        index year = 2001, 2002, 2004
        index site = 1 to 2
        param gain[year, site] = [[1, 2], [10, 20], [100, 200]], skipped = 2003, most = 1
        species N[i in site] = 0 { next = N[i] + if t == skipped then 0 else gain[t, i] }
        species M = 0 { next = gain[2002, 1 + binomial(most, 0.5)] + sum(y for y in year) }"""
    _, states = plain(text, until=2005, replicates=20)
    assert states[0, -1, :2].tolist() == [111, 222]
    assert set(states[:, -1, 2]) == {6017, 6027}
    with pytest.raises(ArithmeticError, match="line 6 of the spec has a subscript outside"):
        plain(text, until=2005, values={"skipped": 0})
    with pytest.raises(ArithmeticError, match="line 7 of the spec has a subscript outside"):
        plain(text, until=2005, values={"most": 30})


@pytest.mark.parametrize("method", ["exact", "deterministic"])
def test_a_seasonal_table_in_continuous_time(method):
    count = 10 if method == "exact" else 1
    mean = plain(SEASONAL, method, until=5.5, every=5.5, replicates=count)[1][:, -1].mean(axis=0)
    error = 4 * math.sqrt(63 / count) if method == "exact" else 1e-7
    assert mean == pytest.approx(np.array([51, 53]) + 10.4, abs=error)


FLOWS = """time discrete
{}
param p = 0.3
species A = 5 {{ next = 2*A + 0.5 }}
species B = 0
flow left: A -> 2 B = p*A
flow A -> = 0.2*A
flow -> B = 3
output gone = left
"""


def test_flows_in_discrete_time_are_one_multinomial_draw_after_the_fields():
    stayed, arrived, gone = plain(FLOWS.format(""), until=1, replicates=2000)[1][:, 1].T
    observed = [gone, stayed - 0.5, gone + stayed - 0.5, arrived - 2 * gone]
    laws = [stats.binom(10, 0.3), stats.binom(10, 0.5), stats.binom(10, 0.8), stats.poisson(3)]
    for counts, law in zip(observed, laws, strict=True):
        assert counts.mean() == pytest.approx(law.mean(), abs=4 * law.std() / math.sqrt(2000))
        assert counts.var() == pytest.approx(law.var(), rel=4 * math.sqrt(2.4 / 2000))
    for method in ("exact", "deterministic"):
        for chance in (0.9, -0.1):
            with pytest.raises(ArithmeticError, match="t = 0 the flows out of A"):
                plain(FLOWS.format(""), method, values={"p": chance})


def test_real_sizes_take_their_expected_flows_beside_a_draw():
    text = FLOWS.format("sizes real") + "output weather = uniform(0, 1)"
    _, states = plain(text, until=2, every=2, replicates=2)
    assert states[:, 1, :3] == pytest.approx(np.array([[5.5, 18.9, 6.45]] * 2))
    assert states[0, 1, 3] != states[1, 1, 3]


@pytest.mark.parametrize("method", ["deterministic", "exact", "leap", "normal"])
def test_a_named_flow_counts_its_events_since_the_last_output(method):
    text = """time continuous
        species S = 300
        species I = 0
        flow infection: S -> I = 0.5*S
        output cases = infection"""
    _, states = plain(text, method, until=2, every=0.5, replicates=20)
    assert states.shape == (20, 5, 3)
    assert states[:, :, 2] == pytest.approx(np.diff(states[:, :, 1], prepend=0), abs=1e-8)
    assert states[:, -1, 0].mean() == pytest.approx(300 / math.e, abs=4 * math.sqrt(70 / 20))


def test_any_names_are_harmless():
    text = """time continuous
        index state = values, "a b", "a-b", inf
        index range = 2 to 3
        param len[range] = [1, 2], given = 2, STATE = 1, unpack = len[3], pack[state] = 1
        species changes[state, range] = pack["a b"] + pack["a-b"] + pack[values] + pack[inf]
        species i = 0
        flow changes[s, position] -> i = 99*unpack*given*STATE for s in state, position in range
        output elements = sum(changes)"""
    for method in ("exact", "deterministic"):
        assert plain(text, method, until=1, every=1)[1][0, :, -2:] == pytest.approx(
            np.array([[0, 32], [32, 0]])
        )


def test_a_draw_that_decides_a_condition_is_averaged_and_arrays_can_still_be_set():
    text = """time discrete
        index site = "dry wood", marsh
        param good[site] = [2, 4], first = 1
        let wet = bernoulli(0.25)
        species N[i in site] = 8 { next = if wet == 1 then good[i]*N[i] else N[i] }
        output large = sum(N[i] for i in site where good[i] > first)"""
    values = {"good[marsh]": 9, "good": 5, "N": [4, 8], "first": 6}
    assert plain(text, "deterministic", until=1)[1][0, 1].tolist() == [10, 14, 24]
    assert plain(text, "deterministic", until=1, values=values)[1][0, 1].tolist() == [8, 24, 24]
