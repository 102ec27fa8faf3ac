"""The trades of closed days, packed: they are many, never change, and are seldom read."""

import zlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from operator import attrgetter

import numpy as np
from msgspec import Struct

from monitor.engine import codec
from streams.instructions import Trade

_PAGE = 128
_WHAT = "a closed day's trades"

Packed = dict[float, bytes]
"""By the close that counted them."""


class _Day(Struct, frozen=True):
    """Compressed `pages` of trades in order of time, and the last time in each.

    `hashes` of the ids are sorted, and `places` has the page of each, as 32-bit integers.
    """

    pages: list[memoryview]
    times: list[float]
    hashes: memoryview
    places: memoryview

    def page(self, number: int) -> list[Trade]:
        return codec.decompress(bytes(self.pages[number]), list[Trade], _WHAT)


def pack(trades: Iterable[Trade]) -> bytes:
    """One day's, each with an id of its own."""
    trades = sorted(trades, key=attrgetter("time"))
    pages = [trades[at : at + _PAGE] for at in range(0, len(trades), _PAGE)]
    hashes = np.array([_hash(trade.trade_id) for trade in trades], "<u4")
    order = np.argsort(hashes, kind="stable")
    day = _Day(
        [memoryview(codec.compress(page)) for page in pages],
        [page[-1].time for page in pages],
        memoryview(hashes[order].tobytes()),
        memoryview((order // _PAGE).astype("<u4").tobytes()),
    )
    return codec.encode(day)


def pack_days(entries: Iterable[tuple[Trade, float]]) -> Packed:
    """Of trades that each come with the close that counted them."""
    days = defaultdict[float, list[Trade]](list)
    for trade, close in entries:
        days[close].append(trade)
    return {close: pack(days[close]) for close in sorted(days)}


class ClosedTrades:
    """Gives only each trade's last version, which is the one in the latest day."""

    def __init__(self, packed: Mapping[float, bytes]) -> None:
        self._days = {
            close: codec.decode(packed[close], _Day, _WHAT)
            for close in sorted(packed, reverse=True)
        }
        self._indexes = [
            (close, day.hashes.cast("I"), day.places.cast("I")) for close, day in self._days.items()
        ]
        self._latest = max((day.times[-1] for day in self._days.values()), default=0.0)
        # A message's id is asked for several times in a row.
        self._asked: tuple[str | None, Trade | None] = None, None

    def get(self, trade_id: str) -> Trade | None:
        asked = self._asked
        if asked[0] != trade_id:
            asked = self._asked = trade_id, self._find(trade_id)
        return asked[1]

    def since(self, time: float = -np.inf) -> Iterator[tuple[Trade, float]]:
        """Those that were made after a time, each with the close that counted it."""
        for close, day in reversed(self._days.items()) if time < self._latest else ():
            for number in range(bisect_right(day.times, time), len(day.pages)):
                for trade in day.page(number):
                    if trade.time > time and not self._find(trade.trade_id, after=close):
                        yield trade, close

    def last_time(self, close: float) -> float:
        """Of the trades that this close counted, or 0."""
        day = self._days[close]
        for number in reversed(range(len(day.pages))):
            for trade in reversed(day.page(number)):
                if not self._find(trade.trade_id, after=close):
                    return trade.time
        return 0.0

    @cached_property
    def _seen(self) -> memoryview:
        """Sixteen bits a trade, of which its hash sets one. Most new ids then need no search."""
        days = [np.frombuffer(day.hashes, "<u4") for day in self._days.values()]
        bits = np.zeros(2 * sum(map(len, days)) + 1, np.uint8)
        for hashes in days:
            np.bitwise_or.at(bits, (hashes >> 3) % len(bits), (1 << (hashes & 7)).astype(np.uint8))
        return bits.data

    def _find(self, trade_id: str, after: float = -np.inf) -> Trade | None:
        wanted, seen = _hash(trade_id), self._seen
        if not seen[(wanted >> 3) % len(seen)] >> (wanted & 7) & 1:
            return None
        for close, hashes, places in self._indexes:
            if close <= after:
                break
            at = bisect_left(hashes, wanted)
            while at < len(hashes) and hashes[at] == wanted:
                for trade in self._days[close].page(places[at]):
                    if trade.trade_id == trade_id:
                        return trade
                at += 1
        return None


def _hash(trade_id: str) -> int:
    return zlib.crc32(trade_id.encode(errors="surrogatepass"))
