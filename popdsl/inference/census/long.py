"""Long tables, in which one column names the species and another holds its count."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from popdsl.core.diagnostics import suggest
from popdsl.core.shell import shell_word
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.headings import COUNT_NAMES, LABEL_NAMES
from popdsl.tables.table import Row, Table, key, listed, name_rows, plainly, shown

_MOST_LABELS = 5_000


@dataclass(frozen=True)
class Labels:
    columns: tuple[int, ...]  # several if they hold the members of an array's indices
    species: dict[tuple[str, ...], tuple[str, ...]]  # the species or outputs that a label counts

    def label(self, row: Row) -> tuple[str, ...]:
        return tuple(shown(row[at]) for at in self.columns)

    def of(self, row: Row) -> tuple[str, ...]:
        return self.species.get(self.label(row), ())

    def strangers(self, rows: Sequence[Row]) -> list[str]:
        """The labels that stand for nothing in the model."""
        labels = dict.fromkeys(map(self.label, rows))
        return [", ".join(filter(None, each)) for each in labels if each not in self.species]


def find_labels(
    table: Table,
    species: Sequence[str],
    known: Sequence[str],
    column: Mapping[str, str],
    free: list[int],
    count_at: int | None,
) -> int | None:
    """The one column among `free` that names species, if the table is plainly long."""
    names, insists = table.names, count_at is not None
    headers = set(map(key, names))
    matched = headers & set(map(key, known))
    # One match may be chance: counts are often headed `n`.
    if not insists and (len(matched) > 1 or headers & {key(str(c)) for c in column.values()}):
        return None
    sought, found = {key(str(column.get(name, name))) for name in known}, []
    rows = [row for row in table.rows if len(row.cells) > 1]
    for at in free:
        written = {row[at] for row in rows}
        if len(written) > _MOST_LABELS and not plainly(names[at], LABEL_NAMES):
            continue
        cells = {key(shown(cell)) for cell in written} - {""}
        is_whole_match = cells <= sought and not matched
        if plainly(names[at], LABEL_NAMES):
            # Labels that match nothing are refused later, with the cure.
            is_needed = len(cells) > 1 and len(species) > 1 and not matched
            found += [at] * bool(cells & sought or is_needed)
        elif cells & sought and (insists or is_whole_match):
            # One letter may match by chance, as a region N does.
            is_chance = table.source and all(len(cell) == 1 for cell in cells & sought)
            found += [at] * (is_whole_match or not is_chance)
    found = [at for at in found if sought & {key(shown(c)) for c in {r[at] for r in rows}}] or found
    if len(found) > 1:
        message = f"{listed([f'`{names[at]}`' for at in found])} could each name the species"
        raise table.refuse("E706", message, "choose with --species COLUMN", column=found[1])
    return found[0] if found else None


def match_labels(table: Table, known: Sequence[str], column: Mapping[str, str], at: int) -> Labels:
    there = list(dict.fromkeys(shown(row[at]) for row in table.rows if row[at] != ""))
    species = {}
    for label in there:
        rivals = [name for name in column if _same(label, str(column[name]))]
        rivals = rivals or [name for name in known if name not in column and _same(label, name)]
        rivals = [name for name in rivals if column.get(name, name) == label] or rivals
        if len(rivals) > 1:
            row = next(row for row in table.rows if shown(row[at]) == label)
            message = f"`{label}` could be `{rivals[0]}` or `{rivals[1]}`"
            raise table.refuse("E706", message, "give each its own --column NAME=LABEL", row, at)
        if rivals:
            species[label] = rivals[0]
    for name in column.keys() - species.values():
        message = f"--column names `{column[name]}`, but no row has it in `{table.names[at]}`"
        raise table.refuse("E705", message, suggest(str(column[name]), there), column=at)
    if not species:
        message = f"`{table.names[at]}` names no species of the model ({listed(known)})"
        option = shell_word(f"{known[0]}=LABEL")
        hint = f"match them with --column {option}; its labels: {listed(there)}"
        raise table.refuse("E705", message, hint, column=at)
    return Labels((at,), {(label,): (name,) for label, name in species.items()})


def _same(label: str, name: str) -> bool:
    return key(label).rstrip(".") == key(name).rstrip(".")


def count_column(table: Table, numeric: list[int]) -> int:
    names = table.names
    likely = [at for at in numeric if plainly(names[at], COUNT_NAMES)] or numeric
    if not likely:
        raise table.refuse("E705", "no column is left for the counts", "name it with --count")
    if len(likely) > 1:
        message = f"{listed([f'`{names[at]}`' for at in likely])} could each hold the counts"
        raise table.refuse("E706", message, "choose with --count COLUMN", column=likely[1])
    if others := [f"`{names[at]}`" for at in numeric if at != likely[0]]:
        table.notes.append(
            f"the counts are `{names[likely[0]]}`, not {listed(others)}; --count chooses another"
        )
    return likely[0]


def modelled_rows(
    table: Table, rows: list[Row], labels: Labels, counts: Collection[int], what: str
) -> list[Row]:
    """Without those of other species, which are noted. The labels name `what`."""
    others = [row for row in rows if not labels.of(row)]
    for row, at in product(others, labels.columns):
        if is_missing(row[at]) and any(readings(row[each]) for each in counts):
            hint = "fill it in on each row, or start the row with # to leave it out"
            raise table.refuse("E709", "the species is not named", hint, row, at)
    meanings = [
        name if _same(label[0], name) or "[" in name else f"{name} as `{label[0]}`"
        for label, names in labels.species.items()
        for name in names
    ]
    headings = " with ".join(f"`{table.names[at]}`" for at in labels.columns)
    table.notes.append(f"{headings} names the {what}: {listed([*dict.fromkeys(meanings)])}")
    if others:
        strangers = listed([f"`{label}`" for label in labels.strangers(others)])
        table.notes.append(
            f"left out {name_rows(others)}: no species is {strangers}; --column can match one"
        )
        if any("[" in name for name in meanings):  # unlike another species, this may be a slip
            table.warnings.append(
                f"Rows are left out, as the model has no element for {strangers}."
            )
    if len(others) == len(rows):
        message = "no row is left of a species in the model"
        raise table.refuse("E703", message, "check --column and --where", column=labels.columns[0])
    return [row for row in rows if labels.of(row)]


def gather(moments: Sequence[Hashable], kinds: Sequence[Hashable]) -> tuple[np.ndarray, int]:
    """For each row, its row in the wide table; and how often a kind of row is absent at a moment.

    A second count at one moment starts another row.
    """
    places: dict[tuple[Hashable, int], int] = {}
    seen: dict[tuple[Hashable, Hashable], int] = {}
    found = []
    for moment, kind in zip(moments, kinds, strict=True):
        seen[moment, kind] = turn = seen.get((moment, kind), 0) + 1
        found.append(places.setdefault((moment, turn), len(places)))
    return np.array(found), len(set(moments)) * len(set(kinds)) - len(seen)
