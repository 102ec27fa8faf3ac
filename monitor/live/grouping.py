"""A table that lists one symbol's ticks after another's, taken apart into one stream for each."""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

import msgspec

from streams.pacing import Recorded

_BLOCK_ROWS = 200
_FEWEST_ROWS = 3

_Block = tuple[int, int]


def by_symbol(messages: Iterator[Recorded]) -> list[Iterable[Recorded]]:
    """One stream for each symbol if the table is grouped so; otherwise the table as it is.

    Rows wait in a temporary file, so memory stays flat. A table in time order gives itself
    away within its first rows, and the rest of it is streamed.
    """
    spool = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed when its streams are dropped)
    groups: dict[str | None, list[_Block]] = {}
    rows: list[Recorded] = []
    symbol, count = None, 0

    def flush() -> None:
        groups.setdefault(symbol, []).append(
            (spool.tell(), spool.write(msgspec.msgpack.encode(rows)))
        )
        rows.clear()

    def in_order(*rest: Iterable[Recorded]) -> list[Iterable[Recorded]]:
        return [chain(_read(spool, list(chain.from_iterable(groups.values()))), *rest)]

    for message in messages:
        if message.key not in (symbol, None) and symbol is not None:
            flush()
            if count < _FEWEST_ROWS or message.key in groups:
                return in_order([message], messages)
            count = 0
        symbol = message.key or symbol
        rows.append(message)
        count += 1
        if not message.is_tick:
            flush()
            return in_order(messages)
        if len(rows) == _BLOCK_ROWS:
            flush()
    flush()
    if count < _FEWEST_ROWS or len(groups) == 1:
        return in_order()
    return [_oldest_first(spool, blocks) for blocks in groups.values()]


def _oldest_first(spool: IO[bytes], blocks: list[_Block]) -> Iterator[Recorded]:
    times = [message.time for message in _read(spool, blocks[:1]) if message.time is not None]
    if times != sorted(times) and times == sorted(times, reverse=True):
        return (m for block in blocks[::-1] for m in list(_read(spool, [block]))[::-1])
    return _read(spool, blocks)


def _read(spool: IO[bytes], blocks: list[_Block]) -> Iterator[Recorded]:
    for offset, size in blocks:
        spool.seek(offset)
        yield from msgspec.msgpack.decode(spool.read(size), type=list[Recorded])
