"""The synthetic files in tables/, fitted by the command."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

TABLES = Path(__file__).parent / "tables"
GROWTH = "time continuous\nparam r = 0.02\nspecies N = 10 { growth = r }\n"


@pytest.mark.parametrize(
    ("file", "options", "times", "counts"),
    [
        ("year-month.csv", [], [0, 31, 61, 92, 123, 152], [10, 15, 22, 33, 50, 74]),
        ("time-of-day.csv", [], np.array([0, 10, 24, 34, 48]) / 24, [5, 6, 9, 12, 19]),
        (
            "years-across.csv",
            ["--where", "Species=Heron"],
            [0, 2, 3, 5, 6, 8],
            [12, 25, 34, 58, 69, 86],
        ),
        ("spare-columns.csv", [], [0, 1, 2, 3, 4, 5], [5, 13, 28, 51, 74, 90]),
        ("two-clocks.csv", ["--column", "N=predator"], [0, 0.54, 1.1, 1.5, 2.04], [6, 5, 6, 9, 26]),
    ],
)
def test_growth_is_that_of_least_squares_on_the_plain_numbers(
    cli, tmp_path, file, options, times, counts
):
    (tmp_path / "growth.pop").write_text(GROWTH)
    done = cli("fit", tmp_path / "growth.pop", TABLES / file, "--free", "r,N", "--json", *options)
    assert done.returncode == 0, done.stderr
    (rate, _), _ = curve_fit(lambda t, r, n: n * np.exp(r * t), times, counts, [1 / times[-1], 5])
    result = json.loads(done.stdout)
    assert result["observations"] == len(counts)
    assert result["estimates"]["r"]["value"] == pytest.approx(rate, rel=1e-4)


def test_each_species_is_counted_at_its_own_times(cli, tmp_path):
    spec = "time continuous\nparam a = 1, b = 1\n"
    spec += "species prey = 15 { growth = a }\nspecies predator = 6 { growth = b }\n"
    (tmp_path / "two.pop").write_text(spec)
    done = cli("fit", tmp_path / "two.pop", TABLES / "two-clocks.csv", "--free", "a,b", "--json")
    (rate,), _ = curve_fit(lambda t, b: 6 * np.exp(b * t), [0.54, 1.1, 1.5, 2.04], [5, 6, 9, 26])
    assert json.loads(done.stdout)["estimates"]["b"]["value"] == pytest.approx(rate, rel=1e-4)


def test_the_column_t_is_time_beside_a_species_of_that_letter(cli):
    done = cli(
        "fit", TABLES / "virus.pop", TABLES / "virus.csv", "--free", "p", "--error", "lognormal"
    )
    assert "time is column `t`" in done.stdout
    assert "T is column" not in done.stdout
