"""Taking many ticks at once. Of a symbol's burst within a second, only the last is decoded."""

import math
from itertools import pairwise

import numpy as np

from streams.batches import OFFSET, VALUE, VALUE_END, Records
from streams.kernels import find_bursts
from streams.tick_source import Burst, TickSource
from streams.ticks import decode_plain


def take_in_bursts(source: TickSource, records: Records, now: float = math.inf) -> None:
    """Leaves a source of ticks in our own form just as `source.take(records, now)` would."""
    rows, size = records.rows, len(records)
    places, values = np.empty((size, 5), np.int64), np.empty((size, 4))
    slots = np.full(2 << size.bit_length(), -1, np.int64)
    found = find_bursts(np.frombuffer(records.data, np.uint8), rows, slots, places, values)
    edges = [-1, *np.flatnonzero(places[:found, 2] == 0).tolist(), found]
    taken = 0
    for before, stop in pairwise(edges):
        if stop - before == 1:
            continue
        stretch = slice(before + 1, stop)
        first_row, ticks = int(places[before + 1, 0]), int(places[stretch, 2].sum())
        if 2 * ticks < 3 * (stop - before):
            continue  # Too few could be passed over to pay for the trouble.
        source.take(records[taken:first_row], now)
        lasts = rows[places[stretch, 1]][:, [OFFSET, VALUE, VALUE_END]].tolist()
        bursts: list[Burst] = [
            (decode_plain(records.data[start:end]), offset, count, since, low, high)
            for (offset, start, end), count, (since, _, low, high) in zip(
                lasts, places[stretch, 2].tolist(), values[stretch].tolist(), strict=True
            )
        ]
        taken = first_row + ticks * source.take_bursts(bursts, now)
    source.take(records[taken:], now)


def compile_kernels() -> None:
    """Now, rather than at the first ticks, which would wait for it."""
    records, table = Records.of([], 0), np.empty((0, 5), np.int64)
    data, slots = np.frombuffer(records.data, np.uint8), np.full(2, -1, np.int64)
    find_bursts(data, records.rows, slots, table, np.empty((0, 4)))
