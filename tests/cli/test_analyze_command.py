import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

SPECS = sorted(path.stem for path in (Path(__file__).parents[2] / "specs").glob("*.pop"))


def test_json(cli):
    result = json.loads(cli("analyze", "predator_prey", "--json").stdout)
    assert result["species"] == ["prey", "predator"]
    assert result["parameters"]["b1"] == 0.2577
    both, prey, nobody = result["equilibria"]
    assert both["state"] == {"prey": 150, "predator": 100}
    assert both["covariance"][0] == approx([545.928, 56.581], abs=5e-4)
    assert both["eigenvalues"][0] == approx([0.889745, 0.142872], abs=1e-6)
    assert {"symbolic", "jacobian", "period", "passage_time", "peak_period"} <= both.keys()
    assert both["kind"] == "spiral"
    assert both["symbolic"].keys() == both["passage_time"].keys() == {"prey", "predator"}
    assert "coexist" in result["verdict"]
    assert prey["invasion"] == {"predator": approx(0.173281, abs=1e-6)}
    assert prey["covariance"][1] == [0, 0]
    assert (nobody["stability"], nobody["eigenvalues"]) == ("undefined", None)


def test_the_report(cli):
    text = cli("analyze", "competition").stdout
    for expected in ("465.533", "437.415", "-136.113", "proven complete", "can invade"):
        assert expected in text


@pytest.mark.parametrize("spec", SPECS)
def test_every_report_fits_the_terminal(cli, spec):
    result = cli("analyze", spec)
    assert result.returncode == 0
    assert max(map(len, result.stdout.splitlines())) <= 100
    assert "nan" not in result.stdout.split()


def test_numba_is_not_imported():
    code = "import sys, popdsl; popdsl.analyze(popdsl.load('mice')); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_latex(cli):
    assert "\\begin{document}" in cli("analyze", "logistic", "--latex").stdout
    assert cli("analyze", "logistic", "--latex", "--json").returncode == 2


def test_numbers_alone_derive_no_closed_form():
    code = (
        "import sys, popdsl; first = popdsl.analyze(popdsl.load('logistic')).equilibria[0];"
        "derived = lambda: 'popdsl.analysis.closed_forms' in sys.modules;"
        "print(derived(), *first.symbolic, derived())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["False", "N", "True"]
