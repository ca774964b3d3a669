"""The options of the commands that read a census, and of those that filter it."""

from typing import Any

import click

from popdsl.cli import completion
from popdsl.cli.options import together
from popdsl.core.diagnostics import refusal

census_options = together(
    click.option(
        "--begin",
        metavar="TIME",
        help="When the initial values hold.  [default: the spec's, or the census's first time]",
    ),
    click.option(
        "--step",
        metavar="LENGTH",
        shell_complete=completion.words("day", "week", "month", "year"),
        help="The census time that one discrete step takes: 2, 1/7, day, week, month or year.",
    ),
    click.option(
        "--time", metavar="COLUMN", help="The times, or YEAR,MONTH,DAY.  [default: found by name]"
    ),
    click.option(
        "--column",
        metavar="SPECIES=COLUMN",
        multiple=True,
        shell_complete=completion.counted,
        help="Where it is counted. Repeatable.",
    ),
    click.option(
        "--where", metavar="COLUMN=VALUE", multiple=True, help="Keep only these rows. Repeatable."
    ),
    click.option("--series", metavar="COLUMN", help="The column that tells replicates apart."),
    click.option(
        "--species", metavar="COLUMN", help="In a long table, the column that names them."
    ),
    click.option("--count", metavar="COLUMN", help="In a long table, the column of counts."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--decimal", metavar="MARK", help="The decimal mark, if the file leaves it open."),
    click.option(
        "--dates",
        metavar="ORDER",
        shell_complete=completion.words("dmy", "mdy"),
        help="The order of day and month, as in dmy or mdy.",
    ),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1250."),
)

filter_option = click.option(
    "--filter",
    metavar="KIND",
    shell_complete=completion.words("particle", "kalman"),
    help="particle or kalman.  [default: particle]",
)


def as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the Python functions take them."""
    from popdsl.language.settings import option_name

    columns = pairs_of("--column", "SPECIES=COLUMN", given["column"], may_be_empty=True)
    options = given | {
        "column": {option_name(name): column for name, column in columns.items()},
        "where": pairs_of("--where", "COLUMN=VALUE", given["where"]),
    }
    return {name: value for name, value in options.items() if value not in (None, {})}


def pairs_of(
    option: str, form: str, texts: tuple[str, ...], may_be_empty: bool = False
) -> dict[str, str]:
    from popdsl.language.settings import split_setting

    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = split_setting(text)
        if not name or not (value or (equals and may_be_empty)):
            raise refusal("E750", f"`{option} {text}` cannot be read", f"write {option} {form}")
        if pairs.setdefault(name, value) != value:
            raise refusal("E750", f"{option} names `{name}` twice", "give it once")
    return pairs
