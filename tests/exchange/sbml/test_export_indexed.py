import re

import pytest

import popdsl

libsbml = pytest.importorskip("libsbml")

PATCHES = """time continuous
index site from "sites.csv"
index stage = young, "adult <2>"
param area[site] from "sites.csv"
param m = 0.1, K[i in site] = 50*area[i], N_young_a_b = 0.3
let crowd[i in site] = sum(N[s, i] for s in stage)/K[i]
species N[s in stage, i in site] = 10 { birth = 1 + 0.2*mod(t, 3), death = N_young_a_b + crowd[i] }
flow N[young, i] -> N["adult <2>", i] = 0.4*N[young, i] for i in site
flow N[s, i] -> N[s, j] = m*N[s, i] for s in stage, i in site, j in site where area[j] > area[i]
every 2.5 { N[young, i in site] = 0.5*N[young, i] }
output total = sum(N)
"""
EPIDEMIC = """time continuous
sizes real
index age = 1 to 2
species S[age] = 0.49
species I[age] = 0.01 { death = 0.2 }
flow infection: S[a] -> I[a] = 0.4*a*S[a]*sum(I) for a in age
output cases[a in age] = infection[a]
"""


def ids_by_name(file):
    document = libsbml.readSBMLFromFile(str(file))
    return {each.getName(): each.getId() for each in document.getModel().getListOfSpecies()}


def test_an_indexed_model_follows_the_peer(convert, follows_peer, tmp_path):
    (tmp_path / "sites.csv").write_text('site,area\na b,1\n"a,b",2\nÖ,3\n', "utf-8")
    (spec := tmp_path / "patches.pop").write_text(PATCHES, "utf-8")
    file = convert(spec, "out.xml", "--set", "N[young,a,b]=30")
    model, ids = popdsl.load(spec).with_values({"N[young,a,b]": 30}), ids_by_name(file)
    assert tuple(ids) == model.species and len({*ids.values()}) == 6
    assert all(re.fullmatch(r"N_(young|adult)\w+", each, re.ASCII) for each in ids.values())
    follows_peer(model, file, 8, ids | {"total": "total"})


def test_named_flows_and_real_sizes_are_warned_of(cli, follows_peer, convert, tmp_path):
    (spec := tmp_path / "epidemic.pop").write_text(EPIDEMIC)
    done = cli("convert", spec, file := tmp_path / "out.xml")
    assert done.returncode == 0 and done.stderr.count("W602") == 2
    assert "`infection` is the flow's rate" in done.stderr and "`sizes real`" in done.stderr
    back = popdsl.load(convert(file, "back.pop"))
    assert back.has_real_sizes
    follows_peer(back, file, 20)
