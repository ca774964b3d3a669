"""A message names the true fault, and following its advice works. The counts are synthetic."""

import re
import shlex

import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.inference.census.read import read_census
from popdsl.inference.spacing import spacing_of, whole_steps

HARE = "time discrete\nparam r = 0.01\nspecies hare = 10 { growth = r }\n"
STEPS = popdsl.parse(HARE)
YEARS = [1990, 1992, 1994, 1996]


def census(times, **options):
    return read_census({"time": times, "hare": [10] * len(times)}, STEPS, **options)


def refused(times, **options):
    with pytest.raises(InputError) as error:
        whole_steps(census(times, **options))
    return error.value.diagnostics[0]


def january(*days):
    return [f"2024-01-{day:02}" for day in days]


@pytest.mark.parametrize(
    ("days", "odd", "cure"), [((1, 8, 16, 22), 16, 15), ((2, 8, 15, 22), 2, 1)]
)
def test_one_count_off_the_steps_is_named(days, odd, cure):
    error = refused(january(*days), step="week")
    assert f"2024-01-{odd:02} is 1 day off the steps that 3 of 4 rows fall on" in error.message
    assert f"write 2024-01-{cure:02}" in error.hint
    assert "--step" not in error.hint


def test_no_gap_is_called_usual_unless_it_is():
    spacing, hint = spacing_of(census(january(1, 8, 16, 22)))
    assert spacing == "the counts are from 6 to 8 days apart"
    assert "--step week" in hint
    assert "--step" not in refused([0, 1.3, 2.1, 3.7]).hint


@pytest.mark.parametrize(
    ("times", "options", "offered"),
    [
        (YEARS, {"step": 2, "begin": 1987}, ["--begin 1986", "--begin 1988"]),
        (YEARS, {"step": 2, "begin": 1989}, ["--begin 1988", "--begin 1990"]),
        (
            january(8, 15),
            {"step": "week", "begin": "2024-01-03"},
            ["--begin 2024-01-01", "--begin 2024-01-08"],
        ),
        (YEARS, {"step": 3}, ["--step 2"]),
        ([0, 0.5, 1, 2], {}, ["--step 0.5"]),
    ],
)
def test_every_option_that_is_offered_works(times, options, offered):
    assert re.findall("`(.*?)`", refused(times, **options).hint) == offered
    for option in offered:
        name, value = option.removeprefix("--").split()
        assert len(set(whole_steps(census(times, **options | {name: value})))) == len(times)


def test_a_saved_spec_fits_again_with_the_options_that_the_note_gives(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.pop").write_text(HARE + "at 1994 { hare = hare/2 }\n")
    (tmp_path / "a.csv").write_text("year,hare\n1990,10\n1992,15\n1994,11\n1996,17\n1998,25\n")
    first = cli("fit", "a.pop", "a.csv", "--step", 2, "--begin", 1988, "--out", "b.pop").stdout
    said = " ".join(first.split())
    assert "`at 1994` never fires" in said
    assert "write `at 3`" in said
    options = shlex.split(re.search("To fit it again, give `(.*?)`", said)[1])
    assert cli("fit", "b.pop", "a.csv", *options, "--out", "c.pop").returncode == 0
    saved, again = (popdsl.load(name).parameters["r"] for name in ("b.pop", "c.pop"))
    assert again == pytest.approx(saved, rel=1e-5)


def test_a_fixed_initial_value_far_from_the_first_count_is_blamed():
    counts = {"day": range(5), "hare": [1000, 1200, 1500, 1700, 2100]}
    warnings = " ".join(popdsl.fit(STEPS, counts).warnings)
    assert "hare, 10, is not estimated, and its first count is 1000" in warnings
    assert "`--free r,hare`" in warnings
    assert "--tries" not in warnings
    assert not popdsl.fit(STEPS, counts, free=["r", "hare"]).warnings
    assert not popdsl.fit(STEPS.with_values({"hare": 950}), counts).warnings


def test_a_spread_that_shapes_the_path_is_estimated_and_a_lost_choice_is_reported():
    model = popdsl.parse(
        "time discrete\nparam s = 1\n"
        "species N = 10 { next = N*(if normal(0, s) > 1 then 2 else 1) }\n"
        "when bernoulli(0.1) > 0 { N = 0 }"
    )
    fit = popdsl.fit(model, {"t": range(5), "N": [10 * 1.308538**t for t in range(5)]})
    assert fit.estimates["s"].value == pytest.approx(2, rel=1e-4)  # Φ(-1/2) = 0.308538
    assert not any("Only --error process" in note for note in fit.notes)
    assert any("`when`" in warning for warning in fit.warnings)


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text.replace(" / ", "\n"))
    return read_census(tmp_path / "a.csv", STEPS, **options)


@pytest.mark.parametrize(("part", "days"), [("month", [60, 91, 152]), ("doy", [2, 3, 5])])
def test_a_year_as_the_beginning_of_counts_within_it(tmp_path, part, days):
    text = f"year,{part},hare / 2020,3,10 / 2020,4,12 / 2020,6,15"
    assert read(tmp_path, text, begin=2020).times.tolist() == days


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Year,Month,hare / 2022,Sept,10 / ,Oct,12 / ,Nov,13 / 2023,Jan,15", "Year"),
        ("Year,Month,hare / 2022,Sept,10 / ,Oct,12 / ,Nov,13", "Year"),
        ("Year,Month,Day,hare / 2022,9,1,10 / 2022,,8,12 / 2022,10,3,13", "Month"),
    ],
)
def test_a_part_of_the_date_that_is_written_once(tmp_path, text, column):
    with pytest.raises(InputError) as error:
        read(tmp_path, text)
    assert f"fill `{column}` down" in error.value.diagnostics[0].hint


@pytest.mark.parametrize(
    "text",
    [
        "Species,2019 count,2020 count,2021 count / hare,10,12,15",
        "Species,X2019.adults,X2020.adults,X2021.adults / hare,10,12,15",
        "Species,2019_n,2019_se,2020_n,2020_se,2021_n,2021_se / hare,10,1,12,2,15,3",
        "year,n,hares / 2019,3,10 / 2020,4,12 / 2021,3,15",
        "year,n,Number of hares / 2019,3,10 / 2020,4,12 / 2021,3,15",
        "year,n,hare_mass / 2019,10,3 / 2020,12,4 / 2021,15,3",
    ],
)
def test_the_counts_are_found(tmp_path, text):
    found = read(tmp_path, text)
    assert found.times.tolist() == [2019, 2020, 2021]
    assert found.counts["hare"].tolist() == [10, 12, 15]
