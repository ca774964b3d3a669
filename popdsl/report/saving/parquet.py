"""Tables as Parquet, with the record in the file's metadata."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from popdsl.core.extras import require
from popdsl.core.files import replacing
from popdsl.core.sweeps import Table
from popdsl.report.saving.record import Record, parse_record, unreadable

_KEY = b"popdsl"


def arrow() -> Any:
    pyarrow = require("pyarrow", "tables", "a Parquet file")
    require("pyarrow.parquet", "tables", "a Parquet file")
    return pyarrow


@contextmanager
def parquet_rows(path: Path, names: list[str], record: Record) -> Iterator[Callable[[Table], None]]:
    pyarrow, writer = arrow(), None

    def write(table: Table) -> None:
        nonlocal writer
        rows = pyarrow.table([*table.values()], names=names, metadata={_KEY: json.dumps(record)})
        if writer is None:
            writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, rows.schema))
        writer.write_table(rows)

    with replacing(path) as file, ExitStack() as stack:
        yield write


def read_parquet(path: Path) -> tuple[Table, Record | str]:
    pyarrow = arrow()
    try:
        with path.open("rb") as file:
            # The record holds the model's tables, which may pass Arrow's usual limit.
            rows = pyarrow.parquet.ParquetFile(file, thrift_string_size_limit=2**31 - 1).read()
    except pyarrow.ArrowException:
        raise unreadable(path, "it is damaged, or is not Parquet") from None
    text = (rows.schema.metadata or {}).get(_KEY)
    columns = {name: rows[name].to_numpy() for name in rows.column_names}
    columns = {name: c.astype(str) if c.dtype == object else c for name, c in columns.items()}
    return columns, parse_record(text, path) if text else "another program wrote it"
