"""Tables whose columns come named and typed: Parquet files, DataFrames and rows in a model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.errors import InputError
from flintpy.files.tables.cells import Block, Cells, cells_of, check_size
from flintpy.files.tables.packed import check_unpacked_size
from flintpy.files.tables.sheet import clean_text

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(path: Path, name: str) -> Block:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            check_size(name, about.num_rows, about.num_columns)
            groups = map(about.row_group, range(about.num_row_groups))
            check_unpacked_size(name, sum(group.total_byte_size for group in groups))
            table = file.read(use_threads=False)
        columns = [cells_of(_arrow_values(column)) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{name} cannot be read as Parquet ({error}); save it again") from None
    return _block(name, table.column_names, columns, table.num_rows)


def _arrow_values(column: Any) -> list[object]:
    # A float32 is taken as it prints: 0.1, not 0.10000000149.
    return list(column.to_numpy() if column.type == "float32" else column.to_pylist())


def read_frame(frame: pd.DataFrame, name: str) -> Block:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.loc[:, [str(kind) != "geometry" for kind in frame.dtypes]]
    check_size(name, *frame.shape)
    columns = []
    for _, series in frame.items():
        narrow = str(series.dtype).lower() == "float32"
        values = list(series.to_numpy(np.float32, na_value=np.nan)) if narrow else series.tolist()
        for row in np.flatnonzero(series.isna().to_numpy()):
            values[row] = None
        columns.append(cells_of(values))
    return _block(name, list(frame.columns), columns, len(frame))


def read_rows(rows: Sequence[object], name: str) -> Block:
    mappings = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, Mapping):
            raise InputError(
                f"{name}, row {number} is not a mapping; write each row as {{column: value, ...}}"
            )
        for key, value in row.items():
            if isinstance(value, Mapping | list | tuple):
                raise InputError(f"{name}, row {number}: {key} holds several values; give one")
        mappings.append(row)
    names = list(dict.fromkeys(key for row in mappings for key in row))
    check_size(name, len(rows), len(names))
    columns = [cells_of([row.get(key) for row in mappings]) for key in names]
    return _block(name, names, columns, len(rows))


def _block(name: str, names: Sequence[object], columns: list[Cells], length: int) -> Block:
    return Block(name, columns, np.arange(1, length + 1), [clean_text(str(each)) for each in names])
