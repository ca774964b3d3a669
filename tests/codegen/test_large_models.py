"""Large models take their terms from tables. They must behave as small ones do."""

import numpy as np
import pytest
from sampling import assert_mean, assert_variance
from scipy import linalg
from scipy.integrate import quad, solve_ivp

import popdsl

RNG = np.random.default_rng(1)


def ring(time, count, crowded=False):
    """Patches with unequal rates, whose individuals breed, die and move on."""
    lines = [f"time {time}", "param m = 0.5, h = 0"]
    births, deaths = np.random.default_rng(2).uniform(0.1, 0.9, (2, count)).round(2)
    for i in range(count):
        rates = f"birth = {births[i]}, death = {deaths[i]}"
        if time == "continuous":
            lines += [
                f"species P{i} = 300 {{ {rates} }}",
                f"flow P{i} -> P{(i + 1) % count} = m*P{i}" + f"/(1 + h*P{i})" * crowded,
            ]
        else:
            lines.append(f"let out{i} = binomial(P{i}, m)")
            gain = f"poisson({births[i]}*P{i}) + out{(i - 1) % count}"
            lines.append(
                f"species P{i} = 300 {{ next = binomial(P{i} - out{i}, {deaths[i]}) + {gain} }}"
            )
    onward = 0.5 * np.roll(np.eye(count), 1, axis=0)
    own = births - deaths - 0.5 if time == "continuous" else births + 0.5 * deaths
    return popdsl.parse("\n".join(lines)), np.diag(own) + onward


@pytest.mark.parametrize(
    ("method", "count", "crowded"),
    [
        ("exact", 40, False),  # by a table of rates
        ("exact", 10, True),  # computing all the rates again
        ("exact", 70, True),  # computing only those that change
        ("leap", 10, False),
        ("normal", 10, False),
    ],
)
def test_a_ring_of_patches_follows_its_linear_mean(method, count, crowded):
    model, generator = ring("continuous", count, crowded)
    options = {"method": method, "until": 0.5, "seed": 1}
    run = popdsl.simulate(model, every=0.5, replicates=600, **options)
    scores = (run.mean[-1] - linalg.expm(0.5 * generator).sum(axis=1) * 300) / run.sd[-1] * 600**0.5
    assert abs(scores).max() < 4.5
    every = 0.5 if method == "leap" else 0.01
    assert np.array_equal(
        popdsl.simulate(model, every=every, **options).mean[-1], run.states[0, -1]
    )


@pytest.mark.slow
def test_seasonal_rates_are_thinned_exactly():
    count, lines = 10, ["time continuous", "let season = 1 + sin(4*t)", "species sink = 0"]
    for i in range(count):
        lines.append(f"species N{i} = 20 {{ birth = {i}/10*season, death = t }}")
        lines.append(f"flow N{i} -> sink = if t > 0.5 then season*N{i}/{i + 1} else 0")
    model = popdsl.parse("\n".join(lines))
    states = popdsl.simulate(model, until=1, every=0.25, replicates=4000, seed=1).states

    def seasons(start):
        return quad(lambda t: 1 + np.sin(4 * t), start, 1)[0]

    for i in range(count):
        growth = i / 10 * seasons(0) - 0.5 - seasons(0.5) / (i + 1)
        assert_mean(states[:, -1, 1 + i], 20 * np.exp(growth))
    assert not states[:, 2, 0].any()
    assert np.array_equal(popdsl.simulate(model, until=1, every=1, seed=1).mean[-1], states[0, -1])


def test_a_ring_with_shared_draws_follows_its_matrix():
    model, matrix = ring("discrete", 10)
    states = popdsl.simulate(model, until=3, replicates=3000, seed=1).states
    for sizes, mean in zip(
        states[:, -1].T, np.linalg.matrix_power(matrix, 3).sum(axis=1), strict=True
    ):
        assert_mean(sizes, 300 * mean)


@pytest.mark.slow
def test_a_food_web_with_saturating_terms_agrees_with_scipy():
    count = 12
    links = RNG.uniform(-0.3, 0.1, (count, count)).round(3)
    lines = ["time continuous", "param r = 1, c = 1, h = 0.1", "at 2 { h = 0.3 }"]
    for i in range(count):
        terms = " + ".join(f"{links[i, j]}*c*N{j}/(1 + h*N{j})" for j in range(count))
        lines.append(f"species N{i} = {i + 1} {{ growth = r - N{i}/10 + {terms} }}")
    lines.append("flow N0 -> N1 = 0.2*r")
    sweep = popdsl.simulate(
        popdsl.parse("\n".join(lines)), until=3, sweep={"c": [0, 0.2], "r": [1, 2]}
    )

    def slopes(t, y, c, r):
        moved = 0.2 * r * (np.eye(count)[1] - np.eye(count)[0])
        return y * (r - y / 10 + c * links @ (y / (1 + (0.3 if t > 2 else 0.1) * y))) + moved

    for point, run in zip(sweep.points, sweep, strict=True):
        start, values = np.arange(1.0, count + 1), tuple(point.values())
        peer = solve_ivp(slopes, (0, 3), start, args=values, rtol=1e-11, atol=1e-12)
        assert run.mean[-1] == pytest.approx(peer.y[:, -1], rel=1e-6)


@pytest.mark.parametrize("method", ["normal", "exact"])
def test_one_step_of_a_dense_community_is_kendall_s(method):
    count = 32
    effects = RNG.uniform(-2e-5, 1e-4, (count, count)).round(7).clip(0)
    lines = ["time discrete", "param b = 0.9"]
    for i in range(count):
        terms = " + ".join(f"{effects[i, j]:.7f}*N{j}" for j in range(count))
        lines.append(f"species N{i} = 500 {{ multiplier = 2/(1 + {terms}), birth = b }}")
    model = popdsl.parse("\n".join(lines))
    states = popdsl.simulate(model, method=method, until=1, replicates=4021, seed=1).states
    m = 2 / (1 + 500 * effects.sum(axis=1))
    for i in range(count):
        assert_mean(states[:, 1, i], 500 * m[i])
        assert_variance(states[:, 1, i], (1.8 / np.log(m[i]) - 1) * (m[i] - 1) * m[i] * 500)
    with pytest.raises(popdsl.RunError, match="birth rate of `N0`"):
        popdsl.simulate(model.with_values({"b": -1}), method=method)
