import json

import pytest
from click.shell_completion import ShellComplete

import popdsl
from popdsl.cli import popdsl as group
from popdsl.language.settings import parse_settings, parse_sweeps

SPEC = """time discrete
index stage = young, "age>=2"
index site = "north, wet", "plot 1:b"
param K[stage, site] = 10, µ[stage] = 0.5
species N[i in stage, j in site] = 4 { next = µ[i]*N[i, j] + K[i, j] }
"""
ODD = "K[age>=2,plot 1:b]"


@pytest.fixture
def spec(tmp_path):
    (file := tmp_path / "odd.pop").write_text(SPEC, "utf-8")
    return file


@pytest.mark.parametrize("name", [ODD, 'K [ "AGE>=2", "plot 1:b" ] '])
def test_a_label_may_hold_any_mark(name):
    model = popdsl.parse(SPEC)
    values = model.with_values(parse_settings(["K=1", f"{name}=1/4", "µ[young]=2"])).parameters
    assert [*values.values()] == [1, 1, 1, 0.25, 2, 0.5]
    assert parse_sweeps([f"{name}=1:3:3"], shapes=model.shapes) == {ODD: [1, 2, 3]}


def test_the_later_setting_wins():
    model = popdsl.parse(SPEC)
    assert model.with_values(parse_settings([f"{ODD}=1", "K=2"])).parameters[ODD] == 2
    assert model.with_values(parse_settings([f"{ODD}=1", "K=2", f"{ODD}=3"])).parameters[ODD] == 3


def test_a_range_over_counted_elements_is_whole():
    shapes, name = popdsl.parse(SPEC).shapes, "N[young,north, wet]"
    for swept in (name, "N"):
        assert parse_sweeps([f"{swept}=1:4:3"], {"N"}, shapes) == {swept: [1, 2, 4]}


def test_a_sweep_names_its_element_as_results_do(cli, spec):
    done = cli("analyze", spec, "--sweep", "K[AGE>=2, plot 1:b]=1,3", "--json")
    points = json.loads(done.stdout)
    assert [point["sweep"] for point in points] == [{ODD: 1}, {ODD: 3}]
    sizes = [point["equilibria"][0]["state"]["N[age>=2,plot 1:b]"] for point in points]
    assert sizes == pytest.approx([2, 6])  # K/(1 - µ)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "K[old,north, wet]=1"], "there is no element"),
        (["--set", "µ=[1, 2]"], "each element its own --set"),
        (["--set", ODD], "needs a name and a value"),
        (["--sweep", f"{ODD}=1,2", "--sweep", f"{ODD.upper()}=3,4"], "swept twice"),
    ],
)
def test_refusals(cli, spec, options, words):
    done = cli("analyze", spec, *options)
    assert done.returncode == 2 and words in done.stderr


def test_completion_offers_arrays_and_then_elements(spec):
    def offered(command, option, typed):
        completer = ShellComplete(group, {}, "popdsl", "")
        return [x.value for x in completer.get_completions([command, str(spec), option], typed)]

    assert offered("simulate", "--set", "") == ["K", "µ", "N"]
    assert offered("extinction", "--of", "") == ["any", "all", "N"]
    assert offered("fit", "--free", "µ,K[young,p") == ["µ,K[young,plot 1:b]"]
