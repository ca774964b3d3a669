"""Which column of a wide table counts each species, and the doubts that are left."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from popdsl.core.shell import shell_word
from popdsl.tables.cells.numbers import readings
from popdsl.tables.columns import is_row_names, mostly, numbers_the_rows, varies
from popdsl.tables.headings import (
    COUNT_NAMES,
    hints_at_time,
    names_time,
    without_copy_number,
    without_units,
)
from popdsl.tables.table import Table, key, listed, plainly, words


def named_counts(
    table: Table, known: Sequence[str], column: Mapping[str, str], taken: set[int]
) -> dict[str, int]:
    """The columns that --column gives, or that are named after the `known` species and outputs."""
    found = {name: table.require(header, "--column") for name, header in column.items()}
    headers = table.names
    free = [at for at in range(len(headers)) if at not in taken and at not in found.values()]
    times = [at for at, header in enumerate(headers) if names_time(header)]
    if len(times) == 1 and headers[times[0]] not in known:
        free = [at for at in free if at != times[0]]  # the only `t` is not the species `T`
    keys = {at: key(headers[at]) for at in free}
    if not found and not {*keys.values()} & {*map(key, known)}:
        keys = {at: key(without_units(without_copy_number(headers[at]))) for at in free}
    by_key: dict[str, list[str]] = {}
    for name in known:
        by_key.setdefault(key(name), []).append(name)
    for name in known:
        own = key(name)
        twins = [other for other in by_key[own] if other != name]
        rivals = [at for at in free if keys[at] == own and headers[at] not in twins]
        if name in found or not rivals:
            continue
        if name not in headers and (open_twins := set(twins) - {*headers, *column}):
            message = f"`{headers[rivals[0]]}` could count `{name}` or `{min(open_twins)}`"
            raise table.refuse("E706", message, f"choose with {_option(name)}")
        rivals = [at for at in rivals if headers[at] == name] or rivals
        if len(rivals) > 1:
            message = f"columns {rivals[0] + 1} and {rivals[1] + 1} could both be `{name}`"
            raise table.refuse("E706", message, "rename one of them", column=rivals[1])
        found[name] = rivals[0]
    return {name: found[name] for name in known if name in found}


def _option(name: str, column: str = "COLUMN") -> str:
    return "--column " + shell_word(f"{name}={column}")


def possible_counts(table: Table, left: Sequence[int]) -> list[int]:
    """The numeric columns, but for row names, times and, if others remain, constants."""
    numeric = [
        at
        for at in left
        if not names_time(table.names[at])
        and mostly(table, at, readings)
        and not is_row_names(table, at)
    ]
    numeric = [at for at in numeric if not hints_at_time(table.names[at])] or numeric
    telling = [at for at in numeric if varies(table, at) or plainly(table.names[at], COUNT_NAMES)]
    return telling if telling and len(table.rows) > 2 else numeric


def only_count(
    table: Table, species: Sequence[str], left: Sequence[int], kind: str
) -> dict[str, int]:
    """The column of a lone species, where none is named after it."""
    names, numeric = table.names, possible_counts(table, left)
    likely = (
        [at for at in numeric if _is_named_after(names[at], species[0])]
        or [at for at in numeric if key(names[at]).removesuffix("s") in COUNT_NAMES]
        or numeric
    )
    if len(species) != 1 or len(likely) != 1:
        message = f"no column is named after {kind} ({listed(species)})"
        choices = listed([names[at] for at in numeric or left if names[at]]) or "none"
        hint = f"match them with {_option(species[0])}; columns left: {choices}"
        if any(names[at] and not mostly(table, at) for at in left):
            hint += ". If a column names the species of each row, give --species"
        raise table.refuse("E705", message, hint)
    note = f"`{names[likely[0]]}` is taken as the count of {species[0]}"
    if others := [f"`{names[at]}`" for at in numeric if at != likely[0]]:
        note += f", not {listed(others)}; --column chooses another"
    table.notes.append(note)
    if len(table.rows) > 2 and not varies(table, likely[0]):
        table.warnings.append(
            f"`{names[likely[0]]}` is taken as the count of {species[0]}, as no other column is "
            "left, but it is the same in every row."
        )
    return {species[0]: likely[0]}


def _is_named_after(heading: str, species: str) -> bool:
    """As `hares`, `hare_count` and `number of hares` are after `hare`, and `hare_mass` is not."""
    counting = {*COUNT_NAMES, "of", "total"}
    rest = [
        word for word in words(without_units(heading)) if word.removesuffix("s") not in counting
    ]
    short, long = sorted((key("".join(rest)), key(species)), key=len)
    return bool(short) and long in (short, f"{short}s", f"{short}es", f"{short[:-1]}ies")


def warn_of_unmatched(
    table: Table, species: Sequence[str], outputs: Sequence[str], spare: Sequence[str], what: str
) -> None:
    """`species` and `outputs` have no counts, and nothing uses the `spare` columns or labels."""
    by_key = {key(text): text for text in spare}
    pairs = [
        (name, by_key[close])
        for name in (*species, *outputs)
        for close in get_close_matches(key(name), by_key, 1, 0.75)
        or [key(text) for text in spare if plainly(text, {key(name)})][:1]
    ]
    if pairs:
        name, text = pairs[0]
        spare = [text, *(other for other in spare if other != text)]
    elif species and spare and what == "column":
        name, text = species[0], "COLUMN"
    else:
        return
    uncounted = [*dict.fromkeys([*species, name])]
    table.warnings.append(
        f"Nothing counts {listed(uncounted, 6)}, and nothing uses the {what}"
        f"{'s' * (len(spare) > 1)} {listed([f'`{each}`' for each in spare], 6)}. "
        f"`{_option(name, text)}` matches them, and `{_option(name, '')}` says that it was "
        "not counted."
    )


def warn_of_rivals(table: Table, counts: Mapping[str, int], spare: Sequence[int]) -> None:
    """Of columns that were matched by name, where the name may mislead."""
    names = table.names
    for name, at in counts.items():
        doubt = ""
        if copies := [other for other in spare if without_copy_number(names[other]) == names[at]]:
            doubt = f"`{names[copies[0]]}`, which may be a second column of that name, is unused"
        elif at == 0 and len(table.rows) > 3 and key(name) == "x" and numbers_the_rows(table, at):
            doubt = "it only numbers the rows, as R's row names do"
        elif names[at] == "n" != name:
            rivals = [names[other] for other in spare if plainly(names[other], COUNT_NAMES)]
            doubt = f"it may be a sample size, and `{rivals[0]}` is unused" if rivals else ""
        if doubt:
            table.warnings.append(
                f"`{names[at]}` is taken as the count of {name}, but {doubt}. "
                f"`{_option(name)}` settles which to use."
            )
