"""The risk leads a report, is drawn as a curve, and survives being saved."""

import json
import re

import numpy as np
import pytest

import popdsl
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.runs import plot_runs
from popdsl.report.plots.series import describe_sample
from popdsl.report.text.run import run_report
from popdsl.report.text.run_sweep import sweep_report

STAGES = popdsl.parse("""time discrete
index stage = young, old
species N[stage] = [4, 4]
flow N[young] -> N[old] = 0.5*N[young]
flow N[young] -> = 0.5*N[young]
flow N[old] -> = 0.5*N[old]
flow -> N[young] = 0.8*N[old]
""")
OPTIONS = {"until": 40, "replicates": 300, "seed": 1}


@pytest.fixture(scope="module")
def sweep():
    starts = {"N[old]": [4, 40]}
    return popdsl.simulate(STAGES, stop_on_extinction="sum(N) < 4", sweep=starts, **OPTIONS)


def test_a_stage_that_is_empty_in_turn_is_not_extinct():
    model = popdsl.parse("""time discrete
        species n1 = 100 { next = 6*n3 }
        species n2 = 0 { next = n1/2 }
        species n3 = 0 { next = n2/3 }""")
    run = popdsl.simulate(model, until=30)
    assert "xtinct" not in run_report(run)
    assert "No population died out." in run_report(run)
    assert run.extinction.outcomes[0].extinct == ("n2", "n3")
    assert not run.extinction.risk.any()


def test_the_report_leads_with_the_population_s_risk():
    run = popdsl.simulate(STAGES, **OPTIONS)
    title, _, first, *_ = run_report(run).split("\n\n")[1].splitlines()
    assert title == "Risk that the population is gone for good"
    time, *figures = map(float, re.findall(r"[\d.]+", first))
    known = [run.extinction.risk[int(time)], *run.extinction.risk_interval[int(time)]]
    assert figures == pytest.approx(known, rel=5e-3)
    assert "first extinction" not in run_report(run)
    assert f"| {time:g} | {figures[0]} |" in run._repr_markdown_()


def test_watching_any_stage_says_what_that_counts():
    text = run_report(popdsl.simulate(STAGES, stop_on_extinction="any", **OPTIONS))
    assert "counts one empty stage or patch as an extinction" in text


def test_a_sweep_compares_risks(sweep):
    text = sweep_report(sweep)
    assert "Risk that sum(N) has been below 4" in text
    assert '"has been below", not "is below"' in text
    assert sweep.table()["risk"].tolist() == [run.extinction.risk[-1] for run in sweep]
    assert "<" not in sweep._repr_markdown_()


def test_a_sweep_draws_a_curve_for_each_value(sweep, tmp_path):
    [axes] = plot_runs(sweep, PlotRequest(tmp_path / "risk.svg")).axes
    for line, run in zip(axes.lines, sweep, strict=True):
        times, risk = line.get_data()
        drawn = risk[np.searchsorted(times, run.times, "right") - 1]
        assert drawn == pytest.approx(run.extinction.risk)
    [above, _] = plot_runs(sweep, PlotRequest(tmp_path / "risk.svg", "curves")).axes
    assert above.lines[0].get_ydata() == pytest.approx(sweep.table()["risk"])


def test_a_condition_is_saved_and_checkpointed(cli, tmp_path):
    (spec := tmp_path / "stages.pop").write_text(STAGES.text)
    command = ["simulate", spec, "--replicates", 300, "--seed", 1, "--json"]
    command += ["--checkpoint", tmp_path / "work", "--out", tmp_path / "paths.npz"]
    first, again = (cli(*command, "--stop-on-extinction", "sum(N) < 4") for _ in range(2))
    found = json.loads(first.stdout)["extinction"]
    assert json.loads(again.stdout)["extinction"] == found
    assert np.shape(found["risk_interval"]) == (101, 2)
    assert found["populations"][0]["species"] == ["N[young]", "N[old]"]
    assert popdsl.read(tmp_path / "paths.npz").repeat().extinction.risk.tolist() == found["risk"]
    assert "E362" in cli(*command, "--stop-on-extinction", "sum(N) < 5").stderr


def test_the_table_of_risks_ends_at_the_horizon_that_was_asked_for():
    run = popdsl.simulate(STAGES, **(OPTIONS | {"until": 43}))
    assert run.extinction.risk[-1] < 1
    assert re.search(r"\n  43 .* to ", run_report(run))


def test_sizes_that_cannot_reach_zero_are_not_called_safe():
    model = popdsl.parse("""time discrete
        param s = 0.2
        prior s = uniform(0.1, 0.3)
        species B = 9 { next = 0.3*B + P }
        species P = 9 { next = s*B }""")
    text = " ".join(run_report(popdsl.simulate(model, sample="prior", **OPTIONS)).split())
    assert '--stop-on-extinction "B + P < 1"' in text and "the risk is below" not in text
    one = popdsl.simulate(model, sample="prior", seed=1)
    assert describe_sample(one, 1).endswith("values from the priors")
    assert f"drew s = {one.sample['s'][0]:.6g} from" in run_report(one)


def test_a_path_that_lost_nothing_is_not_grouped_into_populations(monkeypatch):
    monkeypatch.setattr("popdsl.simulation.plan.populations", None)
    run = popdsl.simulate(STAGES.with_values({"N": 1000}), until=3, seed=1)
    assert "No species went extinct." in run_report(run)
