"""Random small models, each written twice: with indices, and element by element as by hand."""

import itertools
import random

AGES, SITES = range(1, 4), ("north", "south")
INDICES = {"age": AGES, "site": SITES}


class Indexed:
    """Loop variables are letters, and the spec's own loops do the work."""

    header = ("index age = 1 to 3", "index site = north, south")

    def element(self, name, *subscripts):
        return f"{name}[{', '.join(map(str, subscripts))}]"

    def step(self, age, by):
        return f"{age} + {by}"

    def choice(self, a, b, same, different):
        return f"(if {a} == {b} then {same()} else {different()})"

    def reduced(self, word, body, letter, index, unlike=None):
        where = f" where {letter} != {unlike}" if unlike else ""
        return f"{word}({body(letter)} for {letter} in {index}{where})"

    def declared(self, name, loops, right):
        over = ", ".join(f"{i} in {index}" for i, index in loops.items())
        return [f"{name}[{over}] = {right(*loops)}"]

    def listed(self, name, indices, values):
        return [f"{name}[{', '.join(indices)}] = {values}"]

    def flows(self, loops, flow, unlike=None, name=""):
        where = f" where {unlike[0]} != {unlike[1]}" if unlike else ""
        over = ", ".join(f"{i} in {index}" for i, index in loops.items())
        return [f"flow {name}{':' * bool(name)} {flow(*loops)} for {over}{where}"]


class ByHand:
    """Loop variables are members, and Python's loops do the work."""

    header = ()

    def element(self, name, *subscripts):
        return "_".join([name, *map(str, subscripts)])

    def step(self, age, by):
        return age + by

    def choice(self, a, b, same, different):
        return f"({same() if a == b else different()})"

    def reduced(self, word, body, letter, index, unlike=None):
        terms = [body(member) for member in INDICES[index] if member != unlike]
        return f"({' + '.join(terms)})" if word == "sum" else f"{word}({', '.join(terms * 2)})"

    def declared(self, name, loops, right):
        members = itertools.product(*(INDICES[index] for index in loops.values()))
        return [f"{self.element(name, *each)} = {right(*each)}" for each in members]

    def listed(self, name, indices, values):
        flat = itertools.chain(*values) if len(indices) == 2 else values
        members = itertools.product(*(INDICES[index] for index in indices))
        return [f"{self.element(name, *at)} = {x}" for at, x in zip(members, flat, strict=True)]

    def flows(self, loops, flow, unlike=None, name=""):
        lines = []
        for members in itertools.product(*(INDICES[index] for index in loops.values())):
            named = dict(zip(loops, members, strict=True))
            if not unlike or named[unlike[0]] != named.get(unlike[1], unlike[1]):
                label = f"{self.element(name, *members)}:" if name else ""
                lines.append(f"flow {label} {flow(*members)}")
        return lines


def spec(form, time, seed, size=40):
    """The same seed gives the same model in either form."""
    rng, x, cell = random.Random(seed), form.element, {"a": "age", "s": "site"}

    def numbers(low, high, count):
        return [round(rng.uniform(low, high), 3) for _ in range(count)]

    def total(s):
        return form.reduced("sum", lambda b: x("N", b, s), "b", "age")

    weight, harvest, season = numbers(0.1, 0.6, 3)
    extreme = rng.choice(["min", "max"])
    crowding = rng.choice(
        [
            lambda s: f"{total(s)}/{x('K', s)}",
            lambda s: (
                form.reduced(extreme, lambda b: f"{b}*{x('N', b, s)}", "b", "age") + f"/{x('K', s)}"
            ),
            lambda s: form.reduced("sum", lambda u: f"{x('N', 2, u)}/{x('K', u)}", "u", "site", s),
        ]
    )
    pulse = rng.choice(["1", f"(1 + {season}*sin(3*t))", f"(if t > 0.8 then {season} else 1)"])
    parameters = [
        *form.listed("K", ["site"], numbers(4 * size, 8 * size, 2)),
        *form.listed("f", ["age"], [0, *numbers(0.2, 0.9, 2)]),
        *form.listed("M", ["site", "site"], [numbers(0, 0.3, 2), [*numbers(0.1, 0.3, 1), 0]]),
        "scale = 1",
        *form.declared("d", cell, lambda a, s: f"scale*{weight}*{x('K', s)}/({8 * size}*{a})"),
    ]
    lets = form.declared("crowd", {"s": "site"}, crowding)
    if time == "discrete" and rng.random() < 0.5:
        lets += ["weather = lognormal(0, 0.2)"]
        lets += form.declared(
            "alive", cell, lambda a, s: f"binomial({x('N', a, s)}, exp(-{x('d', a, s)}))"
        )

        def fields(a, s):
            young = form.reduced("sum", lambda b: f"{x('f', b)}*{x('N', b, s)}", "b", "age")
            born = f"poisson(weather*{pulse}*{young}/(1 + {x('crowd', s)}))"
            older = form.choice(a, 1, lambda: born, lambda: x("alive", form.step(a, -1), s))
            return f"next = {older}"
    else:

        def fields(a, s):
            return f"birth = {pulse}*{x('f', a)}, death = {x('d', a, s)}*(1 + {x('crowd', s)})"

    species = form.declared(
        "N", cell, lambda a, s: f"{size} + {size // 4}*{a} {{ {fields(a, s)} }}"
    )
    flows = form.flows(
        {**cell, "u": "site"},
        lambda a, s, u: f"{x('N', a, s)} -> {x('N', a, u)} = {x('M', u, s)}*{x('N', a, s)}",
        ("u", "s"),
    )
    flows += form.flows(
        cell,
        lambda a, s: (
            f"{x('N', a, s)} -> {x('N', form.step(a, 1), s)} = "
            f"0.4*{x('N', a, s)}/(1 + {x('crowd', s)})"
        ),
        ("a", 3),
    )
    flows += form.flows(
        {"s": "site"}, lambda s: f"-> 2 {x('N', 1, s)} = {x('K', s)}/50", name="stocking"
    )
    cull = form.declared(
        "N", cell, lambda a, s: f"{x('N', a, s)} - floor({harvest}*{x('N', a, s)}/{a})"
    )
    events = [
        f"every 1 {{ {', '.join(cull)} }}",
        f"at 1 {{ scale = 1.5, {x('K', 'south')} = {3 * size} }}",
    ]
    if rng.random() < 0.5:
        events.append(
            f"when {total('north')} < {4 * size + 0.5} {{ {x('N', 1, 'south')} = {2 * size} }}"
        )
    outputs = form.declared("each", {"s": "site"}, total)
    outputs += form.declared("stocked", {"s": "site"}, lambda s: x("stocking", s))
    kinds = {"param": parameters, "let": lets, "species": species, "output": outputs}
    lines = [f"{keyword} {line}" for keyword, group in kinds.items() for line in group]
    return "\n".join([f"time {time}", *form.header, *lines, *flows, *events])
