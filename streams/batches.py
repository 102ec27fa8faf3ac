"""Kafka's record batches, read into arrays, so that a record needs no object of its own."""

import struct
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple, overload

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException, UnsupportedCodecError
from numpy.typing import NDArray

from streams.kernels import index_records

OFFSET, STAMP, KEY, KEY_END, VALUE, VALUE_END = range(6)
"""The columns of `Records.rows`. A key or value that is null starts at -1."""

_HEADER = struct.Struct(">qi4xb4xh4xqq14xi")
_BEFORE_LENGTH, _MAGIC = 12, 2
_CODEC, _APPEND_TIME = 0x07, 0x08
_SMALLEST_RECORD = 7
_DECOMPRESS = {
    0: bytes,
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}


class RawBatch(NamedTuple):
    """`body` has its records, perhaps compressed."""

    base_offset: int
    attributes: int
    first_stamp: int
    last_stamp: int
    size: int
    body: memoryview


class Unpacked(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def split(fetched: bytes) -> list[RawBatch] | None:
    """The whole batches of a fetch. None if any is in a format from before Kafka 0.11."""
    batches, view, at = [], memoryview(fetched), 0
    while at + _HEADER.size <= len(fetched):
        base, length, magic, *header = _HEADER.unpack_from(fetched, at)
        end = at + _BEFORE_LENGTH + length
        if magic != _MAGIC or end < at + _HEADER.size:
            return None
        if end <= len(fetched):
            batches.append(RawBatch._make((base, *header, view[at + _HEADER.size : end])))
        at = end
    # Only a batch of the old formats is shorter than the new one's header.
    return batches if len(fetched) - at <= 16 or fetched[at + 16] == _MAGIC else None


class Records(Sequence[Unpacked]):
    """`rows` say where in `data` each record is. An object is made only for one that is read."""

    def __init__(self, data: bytes, rows: NDArray[np.int64]) -> None:
        self.data, self.rows = data, rows

    @classmethod
    def of(cls, batches: Sequence[RawBatch], start: int) -> "Records":
        """Those from the offset `start` on."""
        bodies, table, end = [], [], 0
        for base, attributes, first, last, size, body in batches:
            if attributes & _CODEC not in _DECOMPRESS:
                raise UnsupportedCodecError(f"no codec has the number {attributes & _CODEC}")
            bodies.append(_DECOMPRESS[attributes & _CODEC](bytes(body)) if size else b"")
            if not 0 <= size * _SMALLEST_RECORD <= len(bodies[-1]):
                raise CorruptRecordException(f"the batch at offset {base} is cut short")
            end += len(bodies[-1])
            appended = attributes & _APPEND_TIME
            table.append((end, size, base, last if appended else first, not appended))
        data = b"".join(bodies)
        rows = np.empty((sum(batch.size for batch in batches), 6), np.int64)
        columns = np.array(table, np.int64).reshape(-1, 5)
        if not index_records(np.frombuffer(data, np.uint8), columns, rows):
            raise CorruptRecordException(f"a record after offset {start} is damaged")
        return cls(data, rows[np.searchsorted(rows[:, OFFSET], start) :])

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> Unpacked: ...

    @overload
    def __getitem__(self, index: slice) -> "Records": ...

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Records(self.data, self.rows[index])
        return self._unpacked(*self.rows[index].tolist())

    def __iter__(self) -> Iterator[Unpacked]:
        return starmap(self._unpacked, self.rows.tolist())

    def _unpacked(
        self, offset: int, stamp: int, key: int, key_end: int, value: int, value_end: int
    ) -> Unpacked:
        data = self.data
        fields = (
            offset,
            stamp,
            None if key < 0 else data[key:key_end],
            None if value < 0 else data[value:value_end],
        )
        return tuple.__new__(Unpacked, fields)
