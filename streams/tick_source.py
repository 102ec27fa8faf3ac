"""Conflating a partition of ticks: decode, filter, and keep a price for each symbol and second."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import msgspec

from streams.errors import Refusal
from streams.fields import parse_json, rfc3339
from streams.frames import Part, Price, RefusedTick, Rejection
from streams.instructions import Watermark
from streams.jumps import DEFAULT_MAX_JUMP, Band, Reference, Suspect
from streams.routes import Routes
from streams.source import (
    CLOCK_SKEW_SECONDS,
    Queued,
    Record,
    Source,
    clipped,
    future_refusal,
    key_of,
    stamp_of,
)
from streams.ticks import FeedFormat, Tick, decode_any, decode_plain, why_ignored

MAX_UNKNOWN_SYMBOLS = 20
MAX_UNREAD_SYMBOLS = 50_000

Burst = tuple[Tick | None, int, int, float, float, float]
"""One symbol's ticks within a second, in order of time: the last and its offset, their count, the
time of the first, and the lowest and highest of their prices."""


class TickSource(Source):
    """`ticks` counts those read.

    `layouts` are those of its topic; by default it is the desk's own.
    """

    def __init__(
        self,
        name: str,
        routes: Routes,
        layouts: Sequence[FeedFormat | None] = (),
        decode: Callable[[bytes | None], Any] = parse_json,
    ) -> None:
        super().__init__(name, routes)
        self._layouts, self._decode = layouts or routes.tick_layouts, decode
        self._last_ignored: bytes | None = None
        self.ticks = 0
        self.unknown_symbols: set[str] = set()
        self._by_feed_name: dict[str, Reference] = {}
        self._newest: dict[int, dict[str, Price]] = {}
        self._refused: dict[str, tuple[RefusedTick, float]] = {}
        self._span = (math.inf, -math.inf)
        self._readers, self._bands = routes.readers, routes.bands
        self._unread: dict[str, tuple[float, float]] = {}

    @property
    def in_our_form(self) -> bool:
        return self._layouts[0] is None

    def follow(self, wanted: Mapping[str, Collection[str]]) -> None:
        """Give books the ticks of these symbols too, starting with the last that was seen."""
        self._flush()
        before, usual = self._readers, self.routes.readers
        self._readers = {symbol: list(usual.get(symbol, ())) for symbol in before}
        self._bands = bands = dict(self._bands)
        for book in wanted.keys() & self.routes.books.keys():
            for symbol in set(wanted[book]) - self.routes.books[book].symbols:
                self._readers.setdefault(symbol, []).append(book)
                self.unknown_symbols.discard(symbol)
                time, price = self._unread.pop(symbol, (0.0, math.nan))
                band = bands.setdefault(symbol, Band(DEFAULT_MAX_JUMP, None, price, time))
                last = self.references.get(symbol) or band
                if book not in before.get(symbol, ()) and last.time > self.clock.passed[book]:
                    offset = self.base + self.offset
                    self._part(book).prices.append((symbol, last.time, last.price, offset))

    def succeed(self, former: "Source") -> None:
        """A book that an edit gives a symbol starts with the last tick of it that was seen."""
        super().succeed(former)
        assert isinstance(former, TickSource)
        seen = former._unread | {s: (r.time, r.price) for s, r in former.references.items()}
        for symbol, (time, price) in seen.items():
            if symbol not in self._readers:
                self._unread[symbol] = time, price
            for book in set(self._readers.get(symbol, ())) - set(former._readers.get(symbol, ())):
                if time > max(self.clock.passed[book], self._bands[symbol].time):
                    self._part(book).prices.append((symbol, time, price, self.base + self.offset))

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        # Nearly every tick is in order, near the last price and far from any close. This loop
        # does those itself, since a call costs as much as all the rest, and leaves others to
        # `_message`, which would treat them the same.
        known, base = self._by_feed_name.get, self.base
        feed = self._layouts[0]
        after, until = self._span[0], min(self._span[1], now)
        latest, quick = 0.0, 0
        second_from = second_to = 0.0
        for record in records:
            tick = decode_plain(record.value) if feed is None else None
            if tick is not None:
                name, time, price = tick
                last = known(name)
                if (
                    last is not None
                    and after < time <= until
                    and time >= last.time
                    and abs(price - last.price) <= last.price * last.share + last.points
                ):
                    last.price, last.time = price, time
                    if not second_from < time <= second_to:
                        newest = self._newest.setdefault(second := math.ceil(time), {})
                        second_from, second_to = second - 1.0, float(second)
                    newest[last.symbol] = (last.symbol, time, price, base + record.offset)
                    if time > latest:
                        latest = time
                    quick += 1
                    continue
            self.clock.advance(latest)
            try:
                self._message(record, [tick] if tick else self._items(record), now)
            except Exception as error:
                self._refuse_message([Refusal.of(error)], record, tick[0] if tick else None)
            second_to = 0.0
            after, until = self._span[0], min(self._span[1], now)
        self.clock.advance(latest)
        self.ticks += quick
        self.taken["tick"] += quick
        if records:
            self.offset = records[-1].offset + 1

    def take_bursts(self, bursts: Sequence[Burst], now: float) -> bool:
        """All of them, if each of their ticks is sure to pass. If not, nothing is changed."""
        after, until = self._span[0], min(self._span[1], now)
        seen: dict[str, tuple[float, float]] = {}
        sound = []
        for tick, offset, count, since, low, high in bursts:
            if tick is None or since <= after or tick[1] > until:
                return False
            last = self._by_feed_name.get(tick[0])
            if last is None:
                if self._symbol(tick[0]) in self._bands:
                    return False
            else:
                time, price = seen.get(last.symbol) or (last.time, last.price)
                low, high = min(low, price), max(high, price)
                if since < time or not high - low <= low * last.share + last.points:
                    return False
                seen[last.symbol] = tick[1:]
            sound.append((last, tick, offset, count))
        # Two names of one symbol can have ticks between each other's.
        if len(seen) < len({tick[0] for last, tick, _, _ in sound if last is not None}):
            return False
        for last, (name, time, price), offset, count in sound:
            if last is None:
                self._ignore(name, time, price, count)
            else:
                last.price, last.time = price, time
                newest = self._newest.setdefault(math.ceil(time), {})
                newest[last.symbol] = (last.symbol, time, price, self.base + offset)
                self.taken["tick"] += count
            self.ticks += count
        self.clock.advance(max(tick[1] for _, tick, _, _ in sound))
        self.offset = max(offset for _, _, offset, _ in sound) + 1
        return True

    def why_ignored(self) -> str:
        feed = next(filter(None, self._layouts), None)
        if feed is None or self.unknown_symbols:
            return f"the symbol is in no book: {', '.join(sorted(self.unknown_symbols))}"
        return why_ignored(self._decode(self._last_ignored), feed)

    def advance(self, time: float) -> None:
        self._advance(time, False, self.offset)

    def take_watermark(self, message: Watermark, offset: int | None = None) -> None:
        moved = message.close or message.watermark >= self.clock.watermark
        self._advance(message.watermark, message.close, self.offset if offset is None else offset)
        if moved:
            self._misdated(self.clock.disbelieve())

    def collect(self, *, everyone: bool = False) -> tuple[dict[str, Part], list[Rejection]]:
        self._flush()
        for symbol, (tick, good_until) in self._refused.items():
            if self._good_until(symbol) == good_until:
                for book in self._readers[symbol]:
                    self._part(book).refused.append(tick)
        self._refused.clear()
        return super().collect(everyone=everyone)

    def _items(self, record: Record) -> list[Tick | Watermark | Refusal]:
        return decode_any(record.value, self._layouts, stamp_of(record), self._decode)

    def _message(
        self, record: Record, items: Sequence[Tick | Watermark | Refusal], now: float
    ) -> None:
        if not items:
            self.ignored, self._last_ignored = self.ignored + 1, record.value
        refusals = []
        for item in items:
            if isinstance(item, Refusal):
                refusals.append(item)
            elif isinstance(item, Watermark):
                self._watermark(item, record, now)
            elif item[1] > now + CLOCK_SKEW_SECONDS:
                self.ticks += 1
                refusals.append(future_refusal(item[1]))
                refusals[-1].symbol = item[0]
            else:
                self.ticks += 1
                self._tick(item, record, now)
        if refusals:
            self._refuse_message(refusals, record)

    def _watermark(self, message: Watermark, record: Record, now: float) -> None:
        try:
            self.take_watermark(clipped(message, now), record.offset)
        except Refusal as refusal:
            self._reject(refusal, record.offset, record.value)

    def _advance(self, time: float, close: bool, offset: int) -> None:
        # Ticks that were held for leaping ahead came first, so they can't be late for this.
        while self.clock.held and self.clock.held[0][0] <= time + CLOCK_SKEW_SECONDS:
            self._accept(self.clock.held.pop(0)[1], offset, time)
        if close or time > self.clock.next_pass:
            self._flush()
            self._span = (math.inf, -math.inf)
        self.clock.advance(time, close=close)

    def _tick(self, tick: Tick, record: Record, now: float) -> None:
        name, time, price = tick
        queued = (name, time, price, record.offset)
        if self._span[0] < time <= self._span[1]:
            self._accept(queued, record.offset, now)
        else:
            self._flush()
            self._span = (math.inf, -math.inf)
            self._misdated(self.clock.offer(time, queued))
            while believed := self.clock.believed():
                self._accept(believed[1], record.offset, now)
            if not self.clock.held:
                self._span = self._quick_span()

    def _quick_span(self) -> tuple[float, float]:
        """The times at which a tick is neither late, nor ends a day, nor leaps ahead."""
        after, until = self.routes.segment(self.clock.watermark)
        return max(after, *self.clock.passed.values()), min(until, self.clock.next_pass)

    def _accept(self, queued: Queued, offset: int, now: float) -> None:
        """Filter a tick whose time is believed. `offset` is the message that let it through."""
        name, time, price, origin = queued
        self.clock.advance(min(time, now))
        reference = self._by_feed_name.get(name) or self._first_seen(name)
        if reference is None:
            return self._ignore(name, time, price, 1)
        symbol, tick = reference.symbol, Suspect(time, price, origin)
        for settled, refusal in reference.judge(self._bands[symbol], tick):
            if refusal is None:
                refusal = self._deliver((symbol, settled.time, settled.price, self.base + offset))
            if refusal is None:
                self.taken["tick"] += 1
            else:
                self._refuse(refusal, (symbol, settled.time, settled.price, settled.offset))
                if refusal.cause != "late":
                    self._doubt(symbol, settled.time, refusal, offset)
        if reference.suspect is tick:
            for book in self._readers[symbol]:
                self._part(book).held.append((symbol, time, price, self.base + offset))

    def _ignore(self, name: str, time: float, price: float, count: int) -> None:
        """Ticks of a symbol that is in no book. The last is kept, for a book that takes it up."""
        self.ignored += count
        if len(self.unknown_symbols) < MAX_UNKNOWN_SYMBOLS:
            self.unknown_symbols.add(name[:80])
        known = self._unread.get(symbol := self._symbol(name))
        if price > 0 and (time >= known[0] if known else len(self._unread) < MAX_UNREAD_SYMBOLS):
            self._unread[symbol] = time, price

    def _symbol(self, name: str) -> str:
        return self.routes.aliases.get(name, name.strip())

    def _first_seen(self, name: str) -> Reference | None:
        symbol = self._symbol(name)
        band = self._bands.get(symbol)
        if band is None:
            return None
        reference = self.references.get(symbol)
        if reference is None:
            reference = self.references[symbol] = Reference(symbol, band.price, band.time)
            reference.arm(band)
        if name == symbol or name in self.routes.aliases:
            self._by_feed_name[name] = reference
        return reference

    def _deliver(self, price: Price) -> Refusal | None:
        symbol, time = price[:2]
        if self._span[0] < time <= self._span[1]:
            newest = self._newest.setdefault(math.ceil(time), {})
            if time >= newest.get(symbol, price)[1]:
                newest[symbol] = price
            return None
        refusal = None
        for book in self._readers[symbol]:
            passed = self.clock.passed[book]
            if time > passed:
                self._part(book).prices.append(price)
            else:
                reason = f"late for book {book!r}, whose days are closed up to {rfc3339(passed)}"
                refusal = Refusal("late", reason)
                late = RefusedTick(symbol, time, reason, price[3], price[2])
                self._part(book).refused.append(late)
        return refusal

    def _flush(self) -> None:
        readers = self._readers
        for newest in self._newest.values():
            for symbol, price in newest.items():
                for book in readers[symbol]:
                    self._part(book).prices.append(price)
        self._newest.clear()

    def _misdated(self, ticks: list[Queued]) -> None:
        for tick in ticks:
            self._refuse(future_refusal(tick[1]), tick)

    def _refuse_message(
        self, refusals: list[Refusal], record: Record, symbol: str | None = None
    ) -> None:
        """A message is rejected once, however many of its ticks are wrong."""
        first, more = refusals[0], len(refusals) - 1
        reason = f"{first}; and {more:,} more in the same message" if more else str(first)
        self._reject(Refusal(first.cause, reason), record.offset, record.value)
        for refusal in refusals:
            if name := refusal.symbol or symbol or key_of(record):
                self._doubt(self._symbol(name), None, refusal, record.offset)

    def _doubt(self, symbol: str, time: float | None, refusal: Refusal, offset: int) -> None:
        """Have the symbol's books told, unless a good tick follows in the same poll."""
        if symbol in self._readers:
            tick = RefusedTick(symbol, time, str(refusal), self.base + offset)
            self._refused[symbol] = tick, self._good_until(symbol)

    def _good_until(self, symbol: str) -> float:
        return (self.references.get(symbol) or self._bands[symbol]).time

    def _refuse(self, refusal: Refusal, tick: Queued) -> None:
        symbol, time, price, offset = tick
        message = {"symbol": symbol, "time": rfc3339(time), "price": price}
        self._reject(refusal, offset, msgspec.json.encode(message))
