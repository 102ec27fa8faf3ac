"""A Parquet file as a sheet of cells. Its column names are row 1."""

from collections.abc import Iterator
from typing import Any

from monitor.errors import InputError
from monitor.files.formats.sheets import Row, Sheet, check_extent, check_width
from monitor.files.formats.source import Source
from monitor.files.values import limits
from monitor.files.values.numbers import Cell


def parquet_sheet(source: Source, streamed: bool) -> Sheet:
    return Sheet(source.name, source.stem, lambda: _rows(source, streamed))


def _rows(source: Source, streamed: bool) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(source.rewound(), pre_buffer=False)
        _check_size(source.name, file.metadata, streamed)
        names = [field.name for field in file.schema_arrow if field.type.num_fields == 0]
        yield 1, list(names)
        number = 2
        for batch in file.iter_batches(max(20_000 // (len(names) + 1), 1), use_threads=False):
            columns = [_cells(column) for column in batch.columns if column.type.num_fields == 0]
            yield from enumerate(map(list, zip(*columns, strict=True)), number)
            number += len(batch)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{source.name} can't be read as Parquet: {cause}") from None


def _cells(column: Any) -> list[Cell]:
    import pyarrow

    if pyarrow.types.is_floating(column.type) and column.type != pyarrow.float64():
        # Through text, so that a single-precision 1.1 is 1.1 and not 1.100000023841858.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    elif column.type != pyarrow.float64():
        column = column.cast(pyarrow.string())
    return ["" if value is None or value != value else value for value in column.to_pylist()]


def _check_size(name: str, metadata: Any, streamed: bool) -> None:
    check_width(name, metadata.num_columns)
    sizes = [metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)]
    if max(sizes, default=0) > limits.MAX_PARQUET_GROUP_BYTES:
        most = limits.MAX_PARQUET_GROUP_BYTES // limits.MIB
        raise InputError(f"{name} has a row group larger than the limit of {most} MiB")
    if not streamed:
        check_extent(name, metadata.num_rows, metadata.num_rows * metadata.num_columns)
