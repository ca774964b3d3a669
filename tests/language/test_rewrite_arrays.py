import numpy as np
import pytest

import popdsl
from popdsl.language.rewrite import rewritten
from popdsl.report.saving.spec import save_spec

SITES = b"site,x,area,N\nnorth,0,2,5\nplot #2,1,3,6\n"
SPEC = """time discrete
index site from "sites.csv"
index age = 1 to 2
param x[site], area[site] from "sites.csv", k = 4
param U[age, age] = [[0,  (k + 1)/10],  # rows (to) first
                     [.3, area["plot #2"]]]
param K[site] = 2*k, d[i in site, age] = k*x[i], r[site] = 1
species N[site] from "sites.csv" { next = 1 }
"""


def parsed(text=SPEC):
    return popdsl.parse(text, tables={"sites.csv": SITES})


@pytest.mark.parametrize(
    ("values", "old", "new"),
    [
        ({"U[1,2]": 0.25}, "(k + 1)/10]", "0.25]"),
        ({"U[2,2]": 7, "U[2,1]": 6}, '[.3, area["plot #2"]]]', "[6, 7]]"),
        ({"r": 3}, "r[site] = 1", "r[site] = 3"),
        ({"r[north]": 3}, "r[site] = 1", "r[site] = [\n    3,  # north\n    1,  # plot #2\n]"),
        ({"K[north]": 3}, "K[site] = 2*k", 'K[j in site] = if j == "north" then 3 else 2*k'),
        ({"d[north,2]": 3}, "age] = k*x", 'j in age] = if i == "north" and j == 2 then 3 else k*x'),
        (
            {"x": 9},
            'x[site], area[site] from "sites.csv"',
            'area[site] from "sites.csv", x[site] = 9',
        ),
        ({"N": 1}, 'N[site] from "sites.csv"', "N[site] = 1"),
    ],
)
def test_only_the_values_that_were_set_change(values, old, new):
    assert rewritten(parsed().with_values(values)).decode() == SPEC.replace(old, new)


def test_numpy_arrays_and_windows_line_ends():
    model = parsed().with_values({"d": np.array([[1, 2], [3, 4]]), "area[north]": 0.1, "U": 0.5})
    data = rewritten(model, SPEC.replace("\n", "\r\n").encode())
    assert data.count(b"\n") == data.count(b"\r\n") and b"# rows (to) first" in data
    assert parsed(data.decode()).parameters == model.parameters


@pytest.mark.parametrize("edited", [False, True])
def test_a_spec_saved_elsewhere_finds_its_tables(tmp_path, edited):
    (tmp_path / "fits").mkdir()
    (tmp_path / "sites.csv").write_bytes(SITES)
    (tmp_path / "fits" / "sites.csv").write_bytes(b"site\nother\n")
    (spec := tmp_path / "model.pop").write_text(SPEC)
    model = popdsl.load(spec).with_values({"k": 5})
    if edited:
        (tmp_path / "sites.csv").write_bytes(SITES.replace(b"0,2,5", b"0,9,5"))
    save_spec(out := tmp_path / "fits" / "fitted.pop", model, spec)
    assert popdsl.load(out).parameters == model.parameters
    assert ('"fitted-sites.csv"' if edited else '"../sites.csv"') in out.read_text()
