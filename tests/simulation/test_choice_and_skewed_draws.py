"""`choice`, `beta`, `gamma` and draws by their moments, in the tuned and the plain module."""

import numpy as np
import pytest
from sampling import assert_mean, assert_share, assert_variance

import popdsl

SPEC = """time discrete
index year = wet, dry, fire, flood
index span = 1985 to 1987
index gap = 2, 5, 11
index site = north, south
param w[year] = [6, 0, 2, 0], r[year] = [1, 2, 4, 8], q[span] = [1, 2, 6], m = 0.3, s = 0.1
param fade = 0
let y = choice(year, w), own[site] = choice(year), k = choice(span)
species shared = 0 { next = r[y] + 10*(y == fire) }
species apart[i in site] = 0 { next = r[own[i]] }
species numbered = 0 { next = k - 1984 + q[k] }
species gapped = 0 { next = choice(gap, [1 - fade*t, 1, 2]) }
species b = 0 { next = beta(2, 6) }
species g = 0 { next = gamma(0.5, 4) }
species bm = 0 { next = if t < 0 then beta(mean = t, sd = s) else beta(sd = s, mean = m) }
species gm = 0 { next = gamma(mean = m, sd = s) }
species lm = 0 { next = lognormal(mean = m, sd = s) }
species set = 0
every 1 { set = r[choice(year, [0, 1, 0, 1])] }
"""
MOMENTS = {
    "shared": (0.75 + 0.25 * 14, 0.75 * 0.25 * 13**2),
    "apart[north]": (3.75, 85 / 4 - 3.75**2),
    "numbered": (5, (9 + 1 + 16) / 3),
    "gapped": (7.25, (4 + 25 + 242) / 4 - 7.25**2),
    "b": (0.25, 12 / 64 / 9),
    "g": (2, 8),
    "bm": (0.3, 0.01),
    "gm": (0.3, 0.01),
    "lm": (0.3, 0.01),
    "set": (5, 9),
}


def tuned(model, method=None, **options):
    return popdsl.simulate(model, method=method, **options).states


def plain(model, method=None, **options):
    exec(popdsl.generate(model, method, plain=True), namespace := {})
    return namespace["simulate"](**options)[1]


def drawn(states, model):
    return dict(zip(model.species, states[:, 1:].reshape(-1, states.shape[-1]).T, strict=True))


@pytest.fixture(scope="module")
def model():
    return popdsl.parse(SPEC)


@pytest.mark.parametrize(("simulate", "replicates"), [(tuned, 2000), (plain, 60)])
def test_each_draw_has_its_moments(model, simulate, replicates):
    found = drawn(simulate(model, until=25, replicates=replicates, seed=1), model)
    for name, (mean, variance) in MOMENTS.items():
        assert_mean(found[name], mean)
        if name != "set":  # whose squared deviations are all alike
            assert_variance(found[name], variance)
    assert set(found["shared"]) == {1, 14}
    assert set(found["set"]) == {2, 8}
    assert_share(np.mean(found["apart[north]"] == found["apart[south]"]), 0.25, 25 * replicates)


def test_an_sd_of_zero_gives_the_mean(model):
    found = drawn(tuned(model.with_values({"s": 0}), until=3, replicates=9, seed=1), model)
    assert {*found["bm"], *found["gm"], *found["lm"]} == {0.3}


def test_without_noise_each_is_its_mean(model):
    found = drawn(plain(model, "deterministic", until=1), model)
    assert [found[name][0] for name in MOMENTS] == pytest.approx([m for m, _ in MOMENTS.values()])


@pytest.mark.parametrize(
    ("values", "words"), [({"fade": 0.4}, "choice`? needs weights"), ({"s": 0.5}, "beta`? needs")]
)
def test_arguments_that_go_wrong_stop_the_run(model, values, words):
    with pytest.raises(popdsl.RunError, match=words):
        tuned(model.with_values(values), until=5, seed=1)
    with pytest.raises(ArithmeticError, match=words):
        plain(model, until=5, values=values)


@pytest.mark.parametrize(
    ("size", "rate"), [(2, "delay(r[y], 1)"), (200_000, "r[y]")], ids=["delayed", "large"]
)
def test_a_choice_that_cannot_be_averaged_is_refused(size, rate):
    model = popdsl.parse(
        f"time discrete\nindex year = wet, dry\nindex site = 1 to {size}\nparam r[year] = [1, 2]\n"
        f"let y = choice(year)\nspecies N[site] = 1 {{ multiplier = {rate} }}"
    )
    for command in (lambda: tuned(model, "deterministic"), lambda: popdsl.analyze(model)):
        with pytest.raises(popdsl.InputError) as caught:
            command()
        assert caught.value.diagnostics[0].code == "E239"
