from contextlib import suppress
from pathlib import Path

import click


@click.command("cache")
@click.option("--clear", is_flag=True, help="Remove the compiled models, and nothing else.")
def command(clear: bool) -> None:
    """Show or clear the cache of compiled models.

    Set POPDSL_CACHE_DIR to keep it in another folder. If NUMBA_CACHE_DIR is set, the machine code
    is kept there, and is shown and cleared too.

    \b
    Examples:
      popdsl cache
      popdsl cache --clear
    """
    from popdsl.codegen.caching import folder

    _attend_to(folder.cache_folder(), folder.entries(), clear)
    if numba_folder := folder.numba_folder():
        _attend_to(numba_folder, folder.numba_entries(), clear)


def _attend_to(root: Path, entries: list[Path], clear: bool) -> None:
    from popdsl.codegen.caching import folder
    from popdsl.codegen.caching.trust import Untrusted, private_folder

    size = f"{sum(map(folder.size, entries)) / 1e6:,.1f} MB"
    if clear:
        for entry in entries:
            folder.remove(entry)
        count = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}"
        click.echo(f"removed {count} ({size}) from {root}")
    else:
        click.echo(f"folder   {root}\nentries  {len(entries)}\nsize     {size}")
    try:
        with suppress(OSError):
            private_folder(root, create=False)
    except Untrusted as reason:
        click.echo(str(folder.passed_over(root, reason)), err=True)
