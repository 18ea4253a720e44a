"""A Parquet file for each table."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from flintpy.outputs.tables.long import LongTable


def write_parquet(tables: Mapping[str, LongTable], folder: Path) -> None:
    for name, table in tables.items():
        schema = pa.Schema.from_pandas(table.columns, preserve_index=False)
        with (
            (folder / f"{name}.parquet").open("wb") as file,
            pq.ParquetWriter(file, schema) as writer,
        ):
            for block in table.blocks():
                writer.write_table(pa.Table.from_pandas(block, schema, preserve_index=False))
