"""The diffusion's step: the default, from pilot runs, and a check of the one that was used."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic
from popdsl.core.sweeps import Grid
from popdsl.model.delays import without_delays
from popdsl.model.model import Model
from popdsl.model.written_out import term_count
from popdsl.simulation.narrow_conditions import narrow_conditions, stepped_over
from popdsl.simulation.pilot import CELLS, Pilot, Values, as_piloted

if TYPE_CHECKING:
    from popdsl.model.channels import Channels

_EVENT_CHANCE = 0.02  # the most that an individual may have in one step
_RELAXATION = 10.0  # a deviation may decay this many times faster, for 1% in a variance
_RELAXATION_IN_NOISE = 2.5  # where a variance is what the user is after
_TOO_COARSE = 0.2  # the chance at which a finished run gets a warning

_MOST_STEPS = 1e7  # no pilot shortens the step beyond this many in the run
_MOST_ROUNDS, _MOST_SHORTENINGS = 12, 4
_MOST_RATES = 5e6  # that are evaluated at once
_PATH_ERROR = 0.005
# A step and its double can meet a quick season at the same phases, and agree on a wrong path.
_LONGER = (1 + math.sqrt(5)) / 2


def initial_dt(model: Model, grid: Grid, until: float) -> float:
    """A round step that suits the initial values."""
    times = np.linspace(model.first_time, until, 17)[:, None]
    values = model.values(grid.columns)
    starts = (
        np.reshape(values[s.name], (model.shapes.size(s.name), 1, -1)) for s in model.populations
    )
    sizes = np.concatenate([np.broadcast_to(x, (len(x), len(times), grid.size)) for x in starts])
    populations = slice(len(model.species))
    sizes[populations] = np.maximum(sizes[populations], 1.0)
    channels, times, sizes = _some_states(model, values, times, sizes)
    turnover = _turnover(channels, times, sizes, sizes)
    return _round_down(min((until - model.first_time) / 100, _EVENT_CHANCE / turnover))


def default_dt(model: Model, grid: Grid, until: float) -> float:
    """A round step that suits the whole run, at the ends and some inner points of a sweep."""
    pilot, dt = Pilot(as_piloted(model, grid), until), initial_dt(model, grid, until)
    shortest = min(dt, _round_down((until - model.first_time) / _MOST_STEPS))
    for values in pilot.points(grid):
        dt = _piloted(pilot, values, dt, shortest)
    return dt


def coarse_step(
    model: Model, dt: float, times: np.ndarray, sizes: np.ndarray
) -> Iterator[Diagnostic]:
    """A warning if the step is too long for a run's mean sizes, which are [time, species]."""
    if not model.changing_parameters():  # else the sizes do not tell the rates
        shown = slice(None, None, math.ceil(sizes.size / CELLS))
        yield from _too_coarse(dt, _pace(model, model.values(), times[shown], sizes[shown].T))


def coarse_for_events(model: Model, grid: Grid, until: float, dt: float) -> list[Diagnostic]:
    """Warnings that need pilot runs; of a sweep, for the first point that has any."""
    model = as_piloted(model, grid)
    if model.has_loops or not (model.changing_parameters() or narrow_conditions(model)):
        return []
    pilot = Pilot(model, until)
    for values in pilot.points(grid):
        trial = pilot.trial(values, dt)
        found = list(stepped_over(model, trial))
        if model.changing_parameters():
            quiet = {name: x[0] if np.ndim(x) else x for name, x in trial.values.items()}
            found += _too_coarse(dt, _pace(model, quiet, trial.settings.times, trial.sizes[:, 0]))
        if found:
            return found
    return []


def _too_coarse(dt: float, pace: float) -> Iterator[Diagnostic]:
    if pace * dt > _TOO_COARSE:
        message = (
            f"the step of {dt:g} is long beside the rates that this run reached, "
            f"up to {pace:.3g} per unit time, so its numbers may be off"
        )
        yield Diagnostic(
            "W312", message, f"compare with --dt {_round_down(_EVENT_CHANCE / pace):g}"
        )


def _piloted(pilot: Pilot, values: Values, dt: float, shortest: float) -> float:
    """Shortens the step until it suits the states that it leads to, and the path stands still."""
    shortenings = 0
    for _ in range(_MOST_ROUNDS):
        trial = pilot.trial(values, dt)
        pace = _pace(pilot.model, trial.values, trial.settings.times, trial.sizes)
        # A step that is far too long leads to wild states, so it is cut only tenfold at a time.
        wanted = max(_EVENT_CHANCE / pace, dt / 10)
        if wanted >= 0.8 * dt:
            longer = pilot.paths(values, replace(trial.settings, noise=0.0, dt=_LONGER * dt), 1)
            coarse = longer[: len(trial.sizes), 0, trial.is_regular].T
            sizes = trial.sizes[..., trial.is_regular].transpose(2, 0, 1)
            counts = not (pilot.model.has_noise or pilot.model.variables)
            if shortenings == _MOST_SHORTENINGS or _agree(
                sizes[..., 0], coarse, sizes[..., 1:5], counts
            ):
                break
            wanted, shortenings = dt / 2, shortenings + 1
        if dt == shortest:
            break
        dt = max(_round_down(wanted), shortest)
    return dt


def _agree(fine: np.ndarray, coarse: np.ndarray, noisy: np.ndarray, counts: bool) -> bool:
    """Whether the finer noise-free path is right, for as long as noise has not hidden its error."""
    with np.errstate(all="ignore"):
        spread = np.ptp(noisy, axis=2)
        hidden = np.logical_or.accumulate((spread > 0.3 * fine) & (fine > 1e3), axis=0)
        least = 0.1 if counts else _PATH_ERROR * abs(fine).max(axis=0)
        error = abs(coarse - fine) / (_LONGER**2 - 1)  # the method is of second order
        wrong = ~(error <= _PATH_ERROR * abs(fine) + 0.02 * spread + least) & ~hidden
    return bool(wrong.any(axis=1).mean() <= 0.005)  # the two may meet an event a step apart


def _pace(model: Model, values: Values, times: np.ndarray, sizes: np.ndarray) -> float:
    """The fastest rate that the step must follow among these states, [species, ..., time]."""
    channels, times, sizes = _some_states(model, values, times, sizes)
    relaxation = _relaxation(channels, times, sizes, _scales(model, sizes))
    allowed = _RELAXATION_IN_NOISE if model.has_noise else _RELAXATION
    return max(_turnover(channels, times, sizes, _scales(model, sizes)), relaxation / allowed)


def _scales(model: Model, sizes: np.ndarray) -> np.ndarray:
    """What a change in each state is large beside; zero where the state does not matter."""
    scales = np.where(
        sizes >= (0.0 if model.has_real_sizes or model.has_noise else 1.0), sizes, 0.0
    )
    if count := len(model.variables):
        largest = np.nan_to_num(abs(sizes[-count:])).max(axis=1, keepdims=True)
        scales[-count:] = np.where(largest > 0, largest, 1.0)
    return scales


def _some_states(
    model: Model, values: Values, times: np.ndarray, sizes: np.ndarray
) -> tuple["Channels", np.ndarray, np.ndarray]:
    """Along one axis, and no more of them than a large model can afford."""
    from popdsl.model.channels import Channels  # SciPy is slow to import

    shape = sizes.shape[1:]
    stride = math.ceil(math.prod(shape) * _terms(model) / _MOST_RATES)

    def flat(value: np.ndarray, elements: tuple[int, ...] = ()) -> np.ndarray:
        return np.broadcast_to(value, elements + shape).reshape(*elements, -1)[..., ::stride]

    parameters = {constant.name: values[constant.name] for constant in model.constants}
    for name, value in parameters.items():
        if model.varies(name, value):
            is_array = bool(model.formulas[name].loops)
            parameters[name] = flat(value[:, None], value.shape[:1]) if is_array else flat(value)
    return Channels(without_delays(model), parameters), flat(times), flat(sizes, sizes.shape[:1])


def _terms(model: Model) -> int:
    return term_count(model) if model.has_loops else len(model.states) + len(model.flows)


def _turnover(
    channels: "Channels", times: np.ndarray, sizes: np.ndarray, scale: np.ndarray
) -> float:
    """The most events per unit time for one individual: births and deaths, or else flows out."""
    rates, changes, vital = channels.rates(sizes, times), channels.changes, channels.vital
    events = np.maximum(
        abs(changes[:, :vital]) @ rates[:vital], (changes[:, vital:] < 0) @ rates[vital:]
    )
    _, variance = channels.unsplit(sizes)
    return max(
        _largest(events / np.where(sizes >= 1.0, sizes, np.inf)),
        _largest(variance * (scale > 0)),
        1e-300,
    )


def _relaxation(
    channels: "Channels", times: np.ndarray, sizes: np.ndarray, scale: np.ndarray
) -> float:
    """Roughly the Jacobian's largest eigenvalue, by the power method on differences."""

    def drift(at: np.ndarray) -> np.ndarray:
        return channels.changes @ channels.rates(at, times) + channels.unsplit(at)[0]

    with np.errstate(all="ignore"):
        direction = np.random.default_rng(0).uniform(0.5, 1.0, sizes.shape)
        steady, gains = drift(sizes), []
        for _ in range(6):
            moved = (drift(sizes + 1e-7 * scale * direction) - steady) / (1e-7 * scale)
            moved = np.where(np.isfinite(moved), moved, 0.0)
            gains.append(abs(moved).max(axis=0))
            direction = moved / gains[-1]
        # Two steps at once, since a cycle turns the direction at each.
        return _largest(np.sqrt(gains[-1] * gains[-2]))


def _largest(rates: Any) -> float:
    return float(np.max(rates, where=np.isfinite(rates), initial=0.0))


def _round_down(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(step))
    return float(f"{max(k * decade for k in (1, 2, 5) if k == 1 or k * decade <= step):.1g}")
