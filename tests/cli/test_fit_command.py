import json
import re
import shlex
import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import popdsl

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the outside data are absent")

LINE = "time discrete\r\nparam a = 1, b = 1  # guesses\r\nspecies N = 5 { next = N + a*b }\r\n"
COUNTS = np.array([5, 8, 8, 12, 13, 14, 18, 19])
STEPS = np.arange(len(COUNTS))
GAUSE = """time continuous
param r1 = 1, r2 = 1, a11 = -0.005, a12 = -0.005, a21 = -0.005, a22 = -0.005
species N1 = 3 { growth = r1 + a11*N1 + a12*N2 }
species N2 = 3 { growth = r2 + a21*N1 + a22*N2 }"""
PUBLISHED = {  # in the vignette of the R package gauseR
    "N1": (0.574824, 0.682966),
    "N2": (4.533909, 3.276244),
    "r1": (1.734873, 0.400458),
    "r2": (0.810376, 0.218226),
    "a11": (-0.007675, 0.002237),
    "a12": (-0.010787, 0.002324),
    "a21": (-0.001688, 0.001048),
    "a22": (-0.005377, 0.001317),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("line.pop").write_bytes(LINE.encode())
    Path("counts.csv").write_text("day,N\n" + "".join(f"{t},{n}\n" for t, n in enumerate(COUNTS)))


@pytest.fixture
def fit(cli):
    return lambda options: cli("fit", "line.pop", "counts.csv", *options.split())


def test_a_straight_line_agrees_with_regression(fit):
    printed = json.loads(fit("--free a --free N --json --out table.csv").stdout)
    line, covariance = np.polyfit(STEPS, COUNTS, 1, cov=True)
    assert [e["value"] for e in printed["estimates"].values()] == pytest.approx(line, rel=1e-5)
    saved = popdsl.read("table.csv").columns
    assert list(saved["name"]) == ["a", "N"]
    assert saved["se"] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)


def test_a_warning_comes_first(fit):
    text = fit("--free a --bounds a=:1/2").stdout
    assert text.startswith("Warning")
    assert "N is column `N`, with 8 counts" in text
    assert max(map(len, text.splitlines())) <= 100


def test_the_spec_is_replaced_with_the_set_values_too(fit):
    value = json.loads(fit("--free a --set b=2 --json --out line.pop").stdout)["parameters"]["a"]
    assert Path("line.pop").read_bytes() == LINE.replace("1, b = 1", f"{value}, b = 2").encode()


def test_a_sweep_refits_the_rest(fit):
    assert fit("--sweep b=1,2,4 --out profile.csv --plot profile.svg").returncode == 0
    saved = popdsl.read("profile.csv").columns
    slope = STEPS @ (COUNTS - 5) / (STEPS @ STEPS)
    assert saved["value_a"] * saved["b"] == pytest.approx([slope] * 3, rel=1e-5)
    assert "log-likelihood" in Path("profile.svg").read_text("utf-8")


def test_an_unconverged_fit_is_printed_but_writes_no_spec(fit, monkeypatch):
    core = import_module("popdsl.inference.fit")
    real = core.fit_with_error
    monkeypatch.setattr(
        core, "fit_with_error", lambda *a, **k: replace(real(*a, **k), converged=False)
    )
    done = fit("--free a --out line.pop")
    assert done.returncode == 1
    assert "Estimates" in done.stdout
    assert "line.pop was not written" in done.stderr
    assert Path("line.pop").read_bytes() == LINE.encode()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("--bounds a=1", "E750"),
        ("--bounds a=low:2", "E750"),
        ("--column N", "E750"),
        ("--where day=1 --where day=2", "E750"),
        ("--free a --sweep a=1,2", "E751"),
        ("--sweep a=1,2 --out new.pop", "E751"),
        ("--out counts.csv", "E330"),
        ("--plot fit.png --plot-kind profile", "E351"),
        ("--plot fit.png --show M", "E352"),
    ],
)
def test_mistakes_are_refused_before_the_work(fit, options, code):
    done = fit(options)
    assert (done.returncode, done.stdout) == (2, "")
    assert code in done.stderr


def test_a_census_named_like_a_spec_is_not_replaced(cli):
    shutil.copy("counts.csv", "counts.pop")
    assert "E330" in cli("fit", "line.pop", "counts.pop", "--out", "counts.pop").stderr


def test_the_worked_example_recovers_the_mice(cli):
    page = (ROOT / "docs" / "fitting.md").read_text("utf-8").replace("\\\n", "")
    shutil.copytree(ROOT / "docs" / "fitting", "docs/fitting")
    arguments = shlex.split(re.search(r"^popdsl (fit mice .*)", page, re.MULTILINE)[1])
    estimates = json.loads(cli(*arguments, "--json").stdout)["estimates"]
    for name in ("k2", "k3"):
        low, high = estimates[name]["interval"]
        truth = popdsl.load("mice").parameters[name]
        assert abs(estimates[name]["value"] - truth) < 3 * estimates[name]["se"] < 0.05 * truth
        assert low < popdsl.load("fitted.pop").parameters[name] < high
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


@needs_data
def test_the_published_gause_fit(cli):
    Path("gause.pop").write_text(GAUSE)
    options = "--time Day --column N1=Volume_Species1 --column N2=Volume_Species2"
    options += f" --where Treatment=Mixture --free {','.join(PUBLISHED)} --json"
    census = DATA / "gause" / "gause_1934_science_f02_03.csv"
    printed = json.loads(cli("fit", "gause.pop", census, *options.split()).stdout)
    for name, (value, se) in PUBLISHED.items():
        assert printed["estimates"][name]["value"] == pytest.approx(value, rel=0.005)
        assert printed["estimates"][name]["se"] == pytest.approx(se, rel=0.05)
    assert printed["residual_sd"] == pytest.approx(10.1, abs=0.05)


@needs_data
def test_the_great_tits_are_read_as_they_are(cli):
    Path("tits.pop").write_text("time discrete\nparam a = 1\nspecies pop = 100 { next = pop + a }")
    printed = json.loads(
        cli("fit", "tits.pop", DATA / "parus.csv", "--free=a,pop", "--json").stdout
    )
    lines = (DATA / "parus.csv").read_text().splitlines()
    years, counts = np.loadtxt([line for line in lines if line[:1].isdigit()], delimiter=";").T
    line = np.polyfit(years - years[0], counts, 1)
    assert [e["value"] for e in printed["estimates"].values()] == pytest.approx(line, rel=1e-4)
