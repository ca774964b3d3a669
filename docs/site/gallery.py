"""Writes docs/gallery.md and its pictures: `python docs/site/gallery.py`.

A picture that exists is kept, so delete it to have it drawn again.
"""

from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import popdsl
from popdsl.language import catalog
from popdsl.model.methods import choose_method, default_until
from popdsl.report.plots.style import colour, styled

DOCS = Path(__file__).parents[1]
MOST_LINES = 8  # with more elements, each array is drawn as its total
MOST_UNCOMPILED = 100  # with more, the plain module takes longer than a compile
INTRODUCTION = """# Gallery

These specs come with popdsl, and every command takes them by name. Each one names its source. To
start a model of your own from one, save a copy:

```sh
popdsl specs logistic > mine.pop
```

Each picture shows sizes against time, in one run from the initial values. A model that would
be simulated event by event is drawn without noise. `python docs/site/gallery.py` writes this page.
"""


def section(model):
    if model.shapes.indices:
        return "With indices"
    return "One species" if len(model.species) == 1 else "Several species or classes"


def lines(model):
    """The times, and the sizes by name."""
    method = choose_method(model, None)
    if not model.discrete and method in ("exact", "leap"):
        method = "deterministic"
    until = default_until(model)
    every = 1 if model.discrete else (until - model.first_time) / 300
    if len(model.species) <= MOST_UNCOMPILED:
        exec(popdsl.generate(model, method=method, plain=True), module := {})
        times, (path,) = module["simulate"](until, every, 1, 1)
    else:
        run = popdsl.simulate(model, method=method, every=every, seed=1)
        times, path = run.times, run.states[0]
    sizes = {}
    for name, column in zip(model.species, path.T, strict=False):
        label = name if len(model.species) <= MOST_LINES else f"total {name.partition('[')[0]}"
        sizes[label] = sizes.get(label, 0) + column
    return times, sizes


def draw(model, file):
    times, sizes = lines(model)
    with styled():
        figure = Figure(figsize=(3.6, 1.7), layout="constrained")
        axes = figure.add_subplot(xlim=(times[0], times[-1]))
        for place, (name, size) in enumerate(sizes.items()):
            axes.plot(times, size, color=colour(place), linewidth=1, label=name)
        axes.set_ylim(bottom=0)
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=7)
        figure.legend(loc="outside right upper", fontsize=7, handlelength=0.8)
        figure.savefig(picture := BytesIO(), format="png", dpi=100)
    few_colours = Image.open(picture).convert("RGB").quantize(32, Image.Quantize.FASTOCTREE)
    few_colours.save(file, optimize=True)


def main():
    (DOCS / "gallery").mkdir(exist_ok=True)
    sections = {"One species": [], "Several species or classes": [], "With indices": []}
    for name, path in catalog.shipped().items():
        model = popdsl.load(path)
        if not (picture := DOCS / "gallery" / f"{name}.png").exists():
            draw(model, picture)
        about = f"[`{name}`](../specs/{path.name})<br>{catalog.description(path)}."
        sections[section(model)].append(
            f"| {about} | {model.time} | ![A run of {name}](gallery/{name}.png) |\n"
        )
    head = "| spec | time | a run |\n|---|---|---|\n"
    tables = (f"\n## {title}\n\n{head}{''.join(rows)}" for title, rows in sections.items())
    (DOCS / "gallery.md").write_text(INTRODUCTION + "".join(tables), "utf-8")


if __name__ == "__main__":
    main()
