"""A long run says so, even when its output goes to a file."""

import math
import time

import pytest

import popdsl
from popdsl.cli import progress
from popdsl.simulation.execution.duration import exact_workload
from popdsl.simulation.plan import make_plan

BACTERIA = """time continuous
param b = 1.4, d = 0.1, K = 1e9
species N = 100 { birth = b, death = d + (b - d)*N/K }
"""


def events(size, until):
    """Births are b times the integral of the logistic curve, and deaths are fewer by its rise."""
    grown = 1 + 100 / size * math.expm1(1.3 * until)
    return 2 * 1.4 * size / 1.3 * math.log(grown) - (100 * math.exp(1.3 * until) / grown - 100)


def test_events_are_counted_along_the_whole_path():
    plan = make_plan(popdsl.parse(BACTERIA), until=24, replicates=3, sweep={"K": [1e6, 1e9]})
    expected = 3 * (events(1e6, 24) + events(1e9, 24))
    assert exact_workload(plan, 1).events == pytest.approx(expected, rel=1e-3)
    assert exact_workload(make_plan(popdsl.parse(BACTERIA), "leap"), 1) is None


def test_a_piped_run_gives_its_time_and_suggests_leap(cli, tmp_path, monkeypatch):
    announce = progress.announce_duration

    def announce_and_stop(*arguments):
        announce(*arguments)
        raise popdsl.RunError

    monkeypatch.setattr("popdsl.cli.simulate.announce_duration", announce_and_stop)
    (tmp_path / "bacteria.pop").write_text(BACTERIA)
    printed = cli("simulate", tmp_path / "bacteria.pop", "--until", 24).stderr
    assert "about 3e10 events to simulate, which will take about" in printed
    assert "--method leap" in printed


def test_work_that_reports_nothing_is_not_silent(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0.01)
    with progress.progress_bar("solving"):
        while not (printed := capsys.readouterr().err):
            time.sleep(0.01)
    assert printed.startswith("still solving after")


def test_times_are_rounded_in_a_fitting_unit():
    spans = [progress.span(seconds) for seconds in (20, 95, 612, 9e4, 4e10)]
    assert spans == ["20 seconds", "95 seconds", "10 minutes", "25 hours", "1,300 years"]
