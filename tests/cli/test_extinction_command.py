import json
import shlex

import pytest

import popdsl

LOGISTIC = "time continuous\nparam K = 20\nspecies N = K { birth = 1, death = 0.5 + 0.5*N/K }"
MORAN = "time continuous\nspecies A = 6\nspecies B = 14\nflow A -> B = A*B/20\nflow B -> A = A*B/20"


@pytest.fixture
def solve(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "model.pop").write_text(text)
        return cli("extinction", tmp_path / "model.pop", *options)

    return run


def test_text_gives_the_time_beside_theta(solve):
    text = solve(LOGISTIC).stdout
    assert "extinction of N: 673.52" in text
    assert "rough" in text
    assert max(map(len, text.splitlines())) <= 100


def test_a_neutral_type_wins_as_often_as_its_share(solve):
    printed = json.loads(solve(MORAN, "--json").stdout)
    chances = {tuple(o["extinct"]): o["probability"] for o in printed["outcomes"]}
    assert chances == pytest.approx({("A",): 0.7, ("B",): 0.3})
    assert printed["survival"]["probabilities"][0] == 1


def test_a_sweep_is_printed_saved_and_repeated(solve, tmp_path):
    out = tmp_path / "times.csv"
    printed = json.loads(solve(LOGISTIC, "--sweep", "K=20,100", "--json", "--out", out).stdout)
    expected = pytest.approx([673.5199, 1.109331e13], rel=1e-6)
    assert [point["mean_time"] for point in printed] == expected
    assert "survival" not in printed[0]
    assert list(popdsl.read(out).columns["mean_time"]) == expected
    assert [point.mean_time for point in popdsl.read(out).repeat()] == expected


def test_an_endless_time_is_null(solve):
    assert json.loads(solve(LOGISTIC, "--set", "K=2500", "--json").stdout)["mean_time"] is None


@pytest.mark.parametrize(
    ("text", "options", "label"),
    [
        (LOGISTIC, [], "quasi-stationary distribution"),
        (LOGISTIC, ["--sweep", "K=10,20"], "rough Θ"),
        (LOGISTIC, ["--sweep", "K=10,20", "--plot-kind", "risk", "--until", "50"], "K = 20"),
        (MORAN, ["--of", "A"], "chance that it ever happens"),
        (MORAN, ["--plot-kind", "starts"], "chance that A wins"),
        (MORAN, ["--plot-kind", "times"], "A at the start"),
    ],
)
def test_pictures(solve, tmp_path, text, options, label):
    assert solve(text, *options, "--plot", tmp_path / "a.svg").returncode == 0
    assert label in (tmp_path / "a.svg").read_text()


def test_a_wrong_picture_is_refused_before_solving(solve, tmp_path):
    result = solve(LOGISTIC, "--plot", tmp_path / "a.png", "--plot-kind", "curves")
    assert (result.returncode, result.stdout) == (2, "")
    assert "E351" in result.stderr


STAGES = "time continuous\nspecies J = 1\nspecies A = 1\nflow J -> A = J\nflow A -> J = A\n"
STAGES += "flow J -> = J\nflow A -> = A"


def test_the_report_leads_with_the_population_and_the_keys_keep_their_meaning(solve):
    text, printed = solve(STAGES).stdout, json.loads(solve(STAGES, "--json").stdout)
    assert text.splitlines()[2] == "Risk of the extinction of both J and A"
    assert "Mean time to the extinction of both J and A: 1.5\n" in text
    assert printed["mean_time"] == pytest.approx(0.25)
    assert printed["of_populations"]["mean_time"] == pytest.approx(1.5)


def test_an_uncertain_loss_is_reported_with_its_chance(solve):
    printed = json.loads(solve(MORAN, "--of", "A", "--until", "1000", "--json").stdout)
    assert printed["probability"] == pytest.approx(0.7)
    assert printed["risk"]["probabilities"][-1] == pytest.approx(0.7)
    assert "Mean time, given that it happens" in solve(MORAN, "--of", "A").stdout


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("text", "of", "reason"),
    [
        ("discrete\nspecies N = 9 { next = N*(1.5 + bernoulli(0.5)) }", "any", "whole number"),
        slow("continuous\nspecies N = 5 { birth = 2, death = 1 + 1/(1 + t) }", "N", "depend on t"),
        slow(
            "continuous\nbegin 1990\nspecies N = 5 { death = 1 }\nat 1993 { N = 9 }", "N", "events"
        ),
        slow("discrete\nspecies N = 5 { next = poisson(3*N) }", "N < t", "present sizes"),
        slow(
            "continuous\nspecies A = 9e4 { death = 1 }\nspecies B = 9e4 { death = 1 }",
            "all",
            "large",
        ),
    ],
)
def test_the_command_in_a_hint_works(solve, cli, text, of, reason):
    refused = solve(f"time {text}", "--of", of)
    assert refused.returncode == 2
    assert reason in refused.stderr
    sampled = cli(*shlex.split(refused.stderr.partition("instead: popdsl")[2]))
    assert sampled.returncode == 0, sampled.stderr


def test_a_hint_watches_the_population_and_a_threshold_that_real_sizes_can_reach(solve):
    stages = "time discrete\nspecies B = 9 { next = 0.3*B + P }\n"
    stages += "species P = 9 { next = uniform(0, 0.4)*B }"
    hint = solve(stages).stderr
    assert "poisson(...)" in hint and "--stop-on-extinction 'B + P < 1'" in hint
    assert "'B < 1 or P < 1'" in solve(stages, "--of", "any").stderr
    assert "--stop-on-extinction all" in solve(stages + "\nat 3 { B = 1 }").stderr


def test_an_impossible_event_has_no_table_of_risks(solve):
    printed = solve(MORAN, "--of", "all").stdout
    assert "No way from the initial values" in printed and "1e-6" not in printed


def test_a_mean_time_that_does_not_converge_is_said_to(solve, tmp_path):
    critical = "time continuous\nspecies N = 1 { birth = 1, death = 1 }"
    printed = solve(critical, "--plot", str(tmp_path / "risk.png")).stdout
    assert "not converged, and may be infinite" in printed and f"{100 / 101:.4f}" in printed
    assert json.loads(solve(critical, "--json").stdout)["mean_time"] is None


def test_an_option_of_another_command_is_pointed_to(solve):
    assert "It is for `popdsl simulate`" in solve(LOGISTIC, "--sample", "prior").stderr


def test_how_draws_are_averaged_is_said_only_where_they_are(solve, cli, tmp_path):
    patch = "time discrete\nspecies O = 1 { next = if O > 0 then bernoulli(0.8) else 0 }"
    assert not solve(patch).stderr
    averaged = cli("simulate", tmp_path / "model.pop", "--method", "deterministic")
    assert averaged.stderr.count("W252") == 1


def test_a_wild_rough_time_is_left_off_the_plot(solve, tmp_path):
    ceiling = """time discrete
param p = 0.1
let cat = bernoulli(p)
species N = 20 { next = min(50, poisson(1.2*N*(if cat then 0.3 else 1))) }"""
    printed = solve(ceiling, "--sweep", "p=0.05,0.2", "--plot", tmp_path / "times.svg").stdout
    drawn = (tmp_path / "times.svg").read_text()
    assert "Θ (rough)" in printed and "mean time" in drawn and "rough Θ" not in drawn
