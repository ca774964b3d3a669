"""Random rational models against plain NumPy: derivatives, many-start search and iteration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import root

import popdsl


def random_model(seed, count, discrete):
    """Competition, an Allee effect, and saturating gains or losses to a neighbour."""
    random = np.random.default_rng(seed)
    r, allee = random.uniform(-0.5, 1, count).round(2), random.integers(0, 3, count)
    a = (random.uniform(0, 0.01, (count, count)) + 0.005 * np.eye(count)).round(4)
    c, h = random.uniform(-1, 1, count).round(2), random.integers(2, 40, count)

    def growth(n):
        other = np.roll(n, -1)
        return r - a @ n + allee * n / (h + n) + c * other / (h + other)

    lines = [f"time {'discrete' if discrete else 'continuous'}"]
    for i in range(count):
        crowding = " + ".join(f"{a[i, j]:.4f}*N{j}" for j in range(count))
        other = f"N{(i + 1) % count}"
        gains = f"{allee[i]}*N{i}/({h[i]} + N{i}) + ({c[i]})*{other}/({h[i]} + {other})"
        lines.append(f"species N{i} = 9 {{ birth = 9, growth = {r[i]} - ({crowding}) + {gains} }}")
    return popdsl.parse("\n".join(lines)), growth


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_random_rational_models(seed, count, discrete):
    model, growth = random_model(seed, count, discrete)
    found = popdsl.analyze(model).equilibria
    states = np.array([list(e.state.values()) for e in found])

    def change(n):
        return n * (np.exp(growth(n)) if discrete else growth(n))

    for equilibrium, state in zip(found, states, strict=True):
        assert state * growth(state) == approx(0, abs=1e-9)
        jacobian = np.array([change(state + 1e-20j * way).imag / 1e-20 for way in np.eye(count)]).T
        assert equilibrium.jacobian == approx(jacobian, abs=1e-9)
        values = np.linalg.eigvals(jacobian)
        margin = abs(values).max() - 1 if discrete else values.real.max()
        if abs(margin) > 1e-9:
            assert equilibrium.stability == ("stable" if margin < 0 else "unstable")
        if (spread := equilibrium.covariance) is not None:
            moved = jacobian @ spread
            balance = moved @ jacobian.T - spread if discrete else moved + moved.T
            assert balance == approx(-np.diag(18 * state), abs=1e-6)
        else:
            assert equilibrium.stability != "stable"

    random = np.random.default_rng(seed)
    for _ in range(150):
        present = random.random(count) < 0.8

        def residual(logs, present=present):
            return np.where(present, growth(present * np.exp(logs.clip(-30, 30))), logs)

        answer = root(residual, random.uniform(-2, 7, count), tol=1e-13)
        if abs(answer.fun).max() < 1e-12:
            state = present * np.exp(answer.x)
            assert np.isclose(states, state, rtol=1e-5, atol=1e-8).all(axis=1).any()
