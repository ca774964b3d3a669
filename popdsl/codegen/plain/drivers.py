"""The loop of one replicate, in the order of operations of docs/language.md, and `simulate`."""

from dataclasses import dataclass

from popdsl.codegen.printing import INDENT, filled

FIRE_WHENS = '''\
def fire_whens(t, sizes, values$rng, held):
    """Fires each event whose condition has turned true. One may set off or call off another."""
    for _ in range(10_000):
        holds = conditions(t, sizes, values)
        held &= holds
        due = [number for number in range(len(WHENS)) if holds[number] and not held[number]]
        if not due:
            return holds
        held[due[0]] = True
        WHENS[due[0]](t, sizes, values$rng)
    raise ArithmeticError(f"events set one another off without end at t = {t:g}")'''

SIMULATE = '''\
@np.errstate(all="ignore")
def simulate(until=$until, every=$every, replicates=1, seed=0, values=None$dt_default):
    """Returns the times, and states[replicate, time, $columns and then outputs]."""
$prepare
    times = np.arange($begin, until - 1e-12*$duration, Fraction(str(every)))$exact
    times$and_rng = np.array([*times, until], float)$new_rng$observer
$result'''

PREPARE = """\
    values = {name: np.float64(value) for name, value in (VALUES | (values or {})).items()}
    if unknown := values.keys() - $known:
        raise KeyError(f"the model has no {unknown}")$derive"""
RESULT = """\
    return times, np.array([[*replicate(times, dict(values)$passed)] for _ in range(replicates)])"""

PREPARE_ARRAYS = """\
    given, values = values or {}, all_values(values or {})
    if unknown := {name.partition("[")[0] for name in given} - $known:
        raise KeyError(f"the model has no {unknown} to set")"""
RESULT_ARRAYS = """\
    states = [[*replicate(times, deepcopy(values)$passed)] for _ in range(replicates)]
    return times, np.array(states)"""

_RUNAWAY = [
    "if not abs(sizes).max() <= CEILING:",
    '    raise ArithmeticError(f"a size has run away by t = {t:g}")',
]
_STALLS = [
    "stalls = stalls + 1 if t - earlier <= 1e-12*np.ptp(times) else 0",
    "if stalls > 10_000:",
    '    raise ArithmeticError(f"events or switches come without end at t = {t:g}")',
]


@dataclass(frozen=True)
class Replicate:
    """What a model has, which decides the lines of its `replicate`."""

    rng: str  # the argument, if the method is random
    initial_sizes: str
    has_outputs: bool
    observes: bool
    has_timed: bool
    conditions: int
    has_breaks: bool  # the rows of inputs, at which a move must stop
    shown: str  # the slice of the sizes that is in the results, if it is not all
    lags: str  # the slice that carries delays
    counts: str  # the slice that counts named flows

    def discrete(
        self, phases: list[str], draws: bool, events_see_draws: bool, outputs_see_draws: bool
    ) -> str:
        draw = ["draw(t, sizes, values, rng)"] * draws
        before, after = ([], draw) if outputs_see_draws else (draw, [])
        *earlier, last = (f"{phase}(t, sizes, values{self.rng})" for phase in phases)
        move = [*before, *(f"sizes = {each}" for each in earlier), f"t, sizes = t + 1, {last}"]
        if earlier and self.lags:
            kept = f"sizes{self.shown} = grown{self.shown}  # the flows see the past as it is at t"
            move = [*before, f"grown = {earlier[0]}", kept, move[-1]]
            move.append(f"sizes{self.lags} = grown{self.lags}")
        move += _RUNAWAY
        start = draw * events_see_draws + self._first_events() + after
        return self._function(self.rng, start, move + self._events("t - 1") + after)

    def continuous(
        self, options: str, passed: str, switches: bool, races: bool, first: list[str]
    ) -> str:
        """`races` says that a switch depends on the sizes, so that each jump moves its time."""
        start, move, end = first + self._first_events(), [], "time"
        if self.has_timed or self.has_breaks:
            move, end = ["end = min(time, next_event(t, values))"], "end"
        if switches:
            move, end = [*move, f"end = next_switch(t, {end}, sizes, values)"], "end"
        may_stall = switches or bool(self.conditions)
        move += ["earlier = t"] * (self.has_timed or may_stall)
        advance = f"t, sizes = advance(t, {end}, sizes, values{options})"
        move += [text[3 * len(INDENT) :] for text in filled(advance, 3 * INDENT, 4 * INDENT)]
        move += _RUNAWAY
        start += ["stalls = 0"] * may_stall
        if self.conditions:
            same = "np.array_equal(conditions(moment, trial, values), held)"
            same += " and (trial == sizes).all()" * races
            start += ["", "def unchanged(moment, trial):", f"    return {same}", ""]
        return self._function(passed, start, move + self._events("earlier") + _STALLS * may_stall)

    def _first_events(self) -> list[str]:
        none_held = [f"held = np.zeros({self.conditions}, bool)"] * bool(self.conditions)
        earlier = "earlier = t - 1e-12*abs(t) - 1e-300  # so that events at the beginning are due"
        return none_held + [earlier] * self.has_timed + self._events("earlier")

    def _events(self, earlier: str) -> list[str]:
        state = f"t, sizes, values{self.rng}"
        timed = [f"fire_timed({earlier}, {state})"] * self.has_timed
        return timed + [f"held = fire_whens({state}, held)"] * bool(self.conditions)

    def _function(self, arguments: str, start: list[str], move: list[str]) -> str:
        own, others = f"sizes{self.shown}", ", *outputs(time, sizes, values)" * self.has_outputs
        others += ", *observe(time, sizes, values, observer)" * self.observes
        shown = f"[*{own}{others}]" if others else f"{own}.copy()"
        arguments += ", observer" * self.observes
        restart = [f"    sizes{self.counts} = 0  # named flows are counted afresh"]
        body = [
            '"""Yields the state of one replicate at each of the times."""',
            f"t, sizes = times[0], {self.initial_sizes}",
            *start,
            "for time in times:",
            "    while t < time:",
            *(2 * INDENT + text for text in move),
            f"    yield {shown}",
            *restart * bool(self.counts),
        ]
        lines = (text and INDENT + text for text in body)
        return "\n".join([f"def replicate(times, values{arguments}):", *lines])
