"""Random valid models: generated code must agree with SymPy's own printing of their formulas."""

import functools
import math
import random
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import exp1
from sympy.printing.numpy import NumPyPrinter

import popdsl
from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.intervals import Window
from popdsl.codegen.ir.nodes import Name, Var
from popdsl.codegen.numba.printer import LanePrinter
from popdsl.model.expressions import TIME
from popdsl.runtime import intervals

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NAMES = """S E I N beta gamma lambda exp np rng i def λ1 block lane lanes item SIZE where math
inf nan log run PROGRAM values slopes jump advance sum_1 flow_1 wait limit INDEX_1 first stiff
constant time True None _ e birth mean alerted strip kind barrier changed short point"""
FORMS = """{a} + {b}; {a} - {b}; {a}*{b}; -{a}; {x}*{a} - {y}*{b} + {c}; {a}/(1 + {b}^2); {a}^2
{a}/-{x}*{b}; tanh({a})^3; (1 + abs({a}))^-{x}; abs({a})^{x}; {x}^sin({a}); exp(-{a}^2); sin({a})
log({x} + {a}^2); log10(2 + cos({a})); sqrt(abs({a})); cos(pi*{a}); min({a}, {b})
{b}*exp(-abs({a}))
max({a}, {b}, {x}); floor({a} + {x}); round({x}*{a}); if {p} then {a} else {b}; {p}*{a}; 1 - {p}
if {a} > {x} then log({a}) else if {p} then {b} else {y}; (2 + sin({a}))^cos({b})"""
TESTS = """{a} < {x}; {a} >= {b} + {x}; {x} < {a} <= 1 + {y}; not {p}; {p} and {q}; {p} or not {q}
floor({a} + {x}) == 1; round({x}*{a}) != 0; t > {x}/3; if {p} then {q} else {a} > {x}"""
RATES = "(1 + tanh({a}))/2; abs(sin({a})); min(1, abs({a})); 1/(1 + {a}^2); {x}*{p}; {x}; {k}"
STEP_DRAWS = """poisson(9*{r}); binomial(20, {r}); negbinomial(5*{r}, 1 + {r}); bernoulli({r})
normal(30, {r}); lognormal({r}, {r}/3); uniform({r}, 2 + {r})"""


class Writer:
    """Writes a spec. Every formula is finite, and every rate lies between 0 and 1."""

    def __init__(self, seed, count, timed=True):
        self.random = random.Random(seed)
        self.names = self.random.sample(NAMES.split(), 50) + [f"v{n}" for n in range(99)]
        self.timed, self.lines, self.conditions = timed, [], []
        self.species = [self.name() for _ in range(count)]
        self.fixed, self.moving, self.derived = self.name(), self.name(), self.name()
        self.add(f"param {self.fixed} = 0.37, {self.moving} = 0.61")
        self.add(f"param {self.derived} = {self.moving}/(1 + {self.fixed})")
        self.add(f"output now = {self.moving}")
        self.constants = [self.fixed, self.moving, self.derived]
        self.leaves = [f"({name}/41)" for name in self.species] + self.constants
        self.leaves += ["t", "(3*t - 1)"] * (timed * (1 + count // 3))
        for kind in ("let", "output", "let"):
            self.add(f"{kind} {(number := self.name())} = {self.number(2)}")
            self.add(f"let {(condition := self.name())} = {self.condition(1)}")
            self.leaves.append(number)
            self.conditions.append(condition)

    def name(self):
        return self.names.pop(0)

    def add(self, line):
        self.lines.append(line)

    def fill(self, forms, depth):
        forms = [form.strip() for form in forms.replace("\n", ";").split(";")]
        form = self.random.choice([f for f in forms if self.timed or not f.startswith("t >")])
        makers = dict.fromkeys("abc", self.number) | dict.fromkeys("pq", self.condition)
        makers |= dict.fromkeys("xy", lambda _: self.random.randrange(1001, 9999, 2) / 10_000)
        makers |= {"k": lambda _: self.random.choice(self.constants), "r": lambda _: self.rate(0)}
        parts = {key: make(depth - 1) for key, make in makers.items() if f"{{{key}}}" in form}
        return f"({form.format(**parts)})"

    def number(self, depth):
        return self.fill(FORMS, depth) if depth > 0 else self.random.choice(self.leaves)

    def condition(self, depth):
        if depth > 0:
            return self.fill(TESTS, depth)
        return self.random.choice([*self.conditions, self.fill("{a} > {x}", 0)])

    def rate(self, depth=2):
        return self.fill(RATES, depth)

    def populate(self, *shapes, spread=60):
        """The last species starts at zero."""
        for name in self.species:
            start = 0 if name == self.species[-1] else self.random.randint(30, 30 + spread)
            shape = self.random.choice(shapes)
            self.add(f"species {name} = {start} {{ {shape(name)} }}")

    def split(self, name):
        crowd = " + ".join(
            f"{self.random.randint(1, 9)}e-4*{self.random.choice(['', self.fixed + '*'])}{other}"
            for other in self.random.sample(self.species, min(len(self.species), 4))
        )
        return self.random.choice([
            f"birth = {self.rate()}, death = {self.rate()}",
            f"birth = {self.rate(0)}, death = {crowd}",
            f"birth = {self.fixed}, death = {self.fixed}*{self.species[0]}/90",
            f"growth = {self.rate()} - 0.6, birth = {self.rate()}",
            f"growth = {self.rate()} - 0.6 - {crowd}, death = {self.rate()}",
        ])  # fmt: skip

    def flows(self, count):
        for _ in range(count):
            a, b = self.random.sample(self.species[:-1], 2)
            rate, absent = self.rate(), self.species[-1]
            self.add("flow " + self.random.choice([
                f"{a} -> {b} = {rate}*{a}",
                f"{a} + {b} -> 2 {b} = {self.fixed}*{a}*{b}/200",
                f"2 {a} -> {b} = {self.fixed}*{a}*({a} - 1)/300",
                f"-> {self.random.randint(1, 3)} {a} = 9*{rate}",
                f"{a} -> = 9*{rate}",
                f"{absent} -> {a} = 9*{rate}",
                f"{absent} + {a} -> {absent} = {self.fixed}*{a}",
            ]))  # fmt: skip

    def model(self, time):
        self.random.shuffle(self.lines)
        text = "\n".join([f"time {time}", *self.lines])
        print(text)  # shown if the test fails
        return popdsl.parse(text)


class _Printer(NumPyPrinter):
    def _print_Symbol(self, symbol):
        return f"known[{symbol.name!r}]"

    def _print_And(self, node):
        return f"functools.reduce(numpy.logical_and, {self._print(node.args)})"

    def _print_Or(self, node):
        return f"functools.reduce(numpy.logical_or, {self._print(node.args)})"


@functools.cache
def _compiled(expression):
    return compile(_Printer().doprint(expression), "<sympy>", "eval")


def value(expression, known):
    return eval(_compiled(expression), {"numpy": np, "functools": functools, "known": known})


def situation(model, time, sizes, parameters):
    """The value of every name, given the parameters that events have set."""
    known = {"t": time} | dict(zip(model.species, sizes, strict=True))
    for name, formula in model.formulas.items():
        if name not in known:
            known[name] = parameters.get(name, value(formula.expression, known))
    for let in model.noiseless.lets:
        known[let.name] = value(let.expression, known)
    return known


def vital(species, known):
    """Per-capita birth and death, by the rules of the manual."""
    rates = {field.name: value(field.expression, known) for field in species.fields}
    if "multiplier" in rates:
        rates["growth"] = np.log(rates["multiplier"])
    birth, death = rates.get("birth", 0), rates.get("death", 0)
    if "growth" in rates and "birth" in rates:
        return birth, np.maximum(birth - rates["growth"], 0)
    if "growth" in rates and "death" in rates:
        return np.maximum(rates["growth"] + death, 0), death
    return rates.get("growth", birth), death


def moments(model, known):
    """Each species' drift, and its variance per unit time."""
    drift, noise = {}, {}
    for species in model.populations:
        (birth, death), size = vital(species, known), known[species.name]
        drift[species.name], noise[species.name] = size * (birth - death), size * (birth + death)
    for flow in model.flows:
        rate = value(flow.rate, known)
        for name, _ in flow.reactants:
            rate = rate * (known[name] > 0)
        for species, change in flow.changes.items():
            drift[species.name] = drift[species.name] + change * rate
            noise[species.name] = noise[species.name] + change**2 * rate
    return list(drift.values()), list(noise.values())


def fire(model, event, time, sizes, parameters):
    known = situation(model, time, sizes, parameters)
    for change in event.assignments:
        new = float(value(change.expression, known))
        if change.name in model.species:
            sizes[model.species.index(change.name)] = max(new, 0)
        else:
            parameters[change.name] = new


def reported(model, *state):
    known = situation(model, *state)
    return [float(known[name]) for name in (*model.species, *model.outputs)]


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def assert_centred(sample, label, slack=0.0):
    error = sample.std() / math.sqrt(len(sample))
    assert abs(sample.mean()) <= 4.5 * error + slack + 1e-9, (label, sample.mean(), error)


@pytest.mark.parametrize(("seed", "count"), [(1, 12), slow(2, 4)])
def test_the_map(seed, count):
    spec = Writer(seed, count)
    spec.populate(
        spec.split,
        lambda name: f"multiplier = 0.5 + {spec.rate()}",
        lambda name: f"next = {name}/2 + 9*{spec.number(2)} + {spec.fill(STEP_DRAWS, 0)}",
    )
    for number in range(10):
        spec.add(f"output o{number} = {spec.number(3)}")
    spec.add(f"at 2 {{ {spec.moving} = {spec.rate()}, {spec.species[-1]} = 7 }}")
    spec.add(f"every 2 {{ {spec.species[0]} = 40*{spec.rate()} + 1 }}")
    spec.add(f"when {spec.condition(2)} {{ {spec.species[1]} = 50*{spec.rate()} + 1 }}")
    model = spec.model("discrete")
    states = popdsl.simulate(model, method="deterministic", until=4).states[0]

    sizes, parameters, held = list(model.starts.values()), {}, False
    (when,) = (event for event in model.events if event.kind == "when")
    for time, state in enumerate(states):
        for event in model.events:
            if event is not when and (time == 2 or (event.kind, time) == ("every", 4)):
                fire(model, event, time, sizes, parameters)
        for _ in range(2):
            was, held = held, value(when.trigger, situation(model, time, sizes, parameters))
            if held and not was:
                fire(model, when, time, sizes, parameters)
        assert state == pytest.approx(reported(model, time, sizes, parameters), 1e-8, 1e-10)
        known = situation(model, time, state[:count], parameters)
        sizes = [
            max(value(species.fields[0].expression, known), 0)
            if species.stated("next")
            else known[species.name] * np.exp(np.subtract(*vital(species, known)))
            for species in model.populations
        ]


@pytest.mark.parametrize(("seed", "count", "method"), [(1, 4, "normal"), slow(2, 12, "exact")])
def test_one_random_step(seed, count, method):
    spec = Writer(seed, count)
    spec.populate(spec.split)
    for number in range(3):
        spec.add(f"species D{number} = 0 {{ next = {spec.fill(STEP_DRAWS, 0)} }}")
    model = spec.model("discrete")
    states = popdsl.simulate(model, method=method, until=1, replicates=20_000, seed=seed).states
    known = situation(model, 0, model.starts.values(), {})
    draws = {draw.symbol: draw for draw in model.draws}
    for index, species in enumerate(model.populations):
        if species.stated("next"):
            draw = draws[species.fields[0].expression]
            mean, variance = value(draw.mean, known), value(draw.variance, known)
        else:
            birth, death = vital(species, known)
            growth = birth - death
            mean = known[species.name] * np.exp(growth)
            variance = mean * (birth + death) * (np.expm1(growth) / growth if growth else 1)
        errors = states[:, 1, index] - mean
        assert_centred(errors, species.name)
        assert_centred(errors**2 - variance, species.name, slack=0.25 * (method == "normal"))


@pytest.mark.parametrize(
    ("seed", "count", "speed"), [(4, 3, 1e7), slow(2, 12, 1e7), slow(3, 12, 1)]
)
def test_the_ode(seed, count, speed):
    """A fast exchange makes the model stiff."""
    spec = Writer(seed, count)
    spec.populate(spec.split, lambda name: f"growth = {spec.rate()} - 0.5")
    spec.flows(count)
    spec.add(f"species A = 1\nspecies B = 0\nparam speed = {speed}")
    spec.add(f"flow A -> B = speed*A\nflow B -> A = speed*B\nflow {spec.species[0]} -> A = 3")
    spec.add(f"at 0.1 {{ {spec.moving} = {spec.rate()} }}")
    spec.add(f"every 0.2 {{ {spec.species[0]} = 40*{spec.rate()} + 9 }}")
    spec.add(f"when A + B > 1.45 {{ {spec.species[1]} = 50*{spec.rate()} + 9 }}")
    model = spec.model("continuous")
    states = popdsl.simulate(model, method="deterministic", until=0.25, every=0.05).states[0]

    events = {event.kind: event for event in model.events}
    due = {2: events["at"], 3: events["when"], 4: events["every"]}
    sizes, parameters = list(model.starts.values()), {}
    slow = model.with_values({"speed": 1})  # A + B does not depend on the speed
    pair = [model.species.index(name) for name in "AB"]

    def slopes(time, sizes):
        return moments(slow, situation(slow, time, sizes, parameters))[0]

    for step, times in enumerate(pairwise(np.arange(6) / 20), 1):
        sizes = solve_ivp(slopes, times, sizes, rtol=1e-9, atol=1e-9, max_step=0.01).y[:, -1]
        if step in due:
            fire(model, due[step], times[1], sizes, parameters)
        if step != 3:  # the `when` fires within rounding of this output
            expected = np.delete(sizes, pair)
            assert np.delete(states[step, : len(sizes)], pair) == pytest.approx(expected, 1e-5)
    half_gap = 0.5 * np.exp(-0.5 * speed) - 0.75 * np.expm1(-0.5 * speed) / speed
    assert states[-1, pair] == pytest.approx([0.875 + half_gap, 0.875 - half_gap], 1e-7)


@pytest.mark.parametrize(
    ("seed", "count", "method", "timed"),
    [
        (1, 4, "exact", True),
        (1, 10, "exact", False),
        slow(3, 12, "exact", True),
        slow(1, 4, "normal", True),
        slow(2, 12, "leap", True),
    ],
)
def test_the_jumps(seed, count, method, timed):
    """A change less its integrated drift has mean zero, and the integrated noise as variance."""
    spec = Writer(seed, count, timed)
    spec.populate(spec.split, spread=300 if method == "leap" else 60)
    spec.flows(count)
    trigger = spec.random.choice(["at 0.1", "every 0.1", "when t > 0.1", "when sin(9*t) > 0.7"])
    spec.add(f"{trigger} {{ {spec.moving} = {spec.moving}/2 }}")
    model = spec.model("continuous")
    options = {"dt": 0.001} if method == "normal" else {}
    run = popdsl.simulate(
        model, method=method, until=0.3, every=0.002, replicates=1000, seed=seed, **options
    )
    columns = dict(
        zip((*model.species, *model.outputs), run.states.transpose(2, 0, 1), strict=True)
    )
    sizes = [columns[name] for name in model.species]
    known = situation(model, run.times, sizes, {spec.moving: columns["now"]})
    for name in model.outputs:
        assert np.isclose(columns[name], known[name], 1e-8, 1e-10).all(), name
    for name, drift, noise in zip(model.species, *moments(model, known), strict=True):
        errors = columns[name][:, -1] - columns[name][:, 0] - np.trapezoid(drift, run.times)
        variances = np.trapezoid(noise, run.times)
        assert_centred(errors, name, slack=0.002 * variances.mean())
        assert_centred(errors**2 - variances, name)


@pytest.fixture
def spans(monkeypatch):
    """The interval arithmetic, on NumPy's functions so that nothing need be compiled."""
    renamed = {"larger": "maximum", "smaller": "minimum"}
    for name in ("where", "cos", "exp", "floor", "log", "power", "sin", "tanh", *renamed):
        monkeypatch.setattr(intervals, name, getattr(np, renamed.get(name, name)), raising=False)
    return vars(intervals) | {"np": np, "math": math, "sqrt": np.sqrt}


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_span_holds_every_value_in_its_window(seed, spans):
    spec = Writer(seed, 1)
    spec.populate(lambda name: "")
    for number in range(40):
        spec.add(f"output o{number} = {spec.number(3)}")
    model = spec.model("continuous")
    known = situation(model, 0, [17.0], {})
    for let in model.lets:
        formula = model.inline(let.expression)
        numbers = {x: Name(repr(np.float64(value(x, known)))) for x in formula.free_symbols}
        node = lower(formula, (numbers | {TIME: Var("t")}).get)
        code = LanePrinter([]).text(Window(Var("t"), Name("start"), Name("end")).span(node))
        for width in (3, 0.3, 0.01, 1e-6):
            start = spec.random.choice([0.0, spec.random.uniform(0, 2)])
            low, high = eval(code, spans | {"start": np.float64(start), "end": start + width})
            values = value(formula, known | {"t": np.linspace(start, start + width, 200)})
            slack = 1e-9 * (1 + np.abs(values).max())
            assert low - slack <= np.min(values) <= np.max(values) <= high + slack, (formula, start)


@pytest.mark.parametrize(
    ("weights", "until", "integral"),
    [
        ({"alternating": 0.1}, 20, 4),
        ({"capped": 1}, 3, 2 + math.log(18)),
        ({"removable": 1}, 2, np.euler_gamma + exp1(1)),
    ],
)
def test_rates_whose_bounds_are_awkward(weights, until, integral):
    """A negative base, a pole at the very start of a window, and 0/0, which has no bound."""
    model = popdsl.parse(
        """time continuous
        param alternating = 0, capped = 0, removable = 0
        species N = 0
        flow -> N = alternating*(2 + (-1)^floor(t))
        flow -> N = capped*min(3, 1/abs(1 - t))
        flow -> N = if removable > 0 and t > 1 then (1 - exp(1 - t))/(t - 1) else 0
        at 1 { N = N }
        """
    )
    run = popdsl.simulate(model.with_values(weights), until=until, replicates=4000, seed=1)
    assert_centred(run.states[:, -1, 0] - integral, weights)
