"""Conflating one partition of ticks: decode, filter, and keep each symbol's newest price."""

import math
from collections.abc import Sequence

import msgspec

from streams.errors import Refusal
from streams.fields import rfc3339
from streams.frames import Part, Price, Rejection
from streams.instructions import Watermark
from streams.jumps import Reference, Suspect
from streams.routes import Routes
from streams.source import CLOCK_SKEW_SECONDS, Queued, Record, Source, clipped, future_refusal
from streams.ticks import Tick, decode_plain, decode_ticks

MAX_UNKNOWN_SYMBOLS = 20


class TickSource(Source):
    """`ticks` counts those read, and `ignored` the messages that no book has a use for."""

    def __init__(self, name: str, routes: Routes) -> None:
        super().__init__(name, routes)
        self.ticks = 0
        self.ignored = 0
        self.unknown_symbols: set[str] = set()
        self._by_feed_name: dict[str, Reference] = {}
        self._newest: dict[str, Price] = {}
        self._span = (math.inf, -math.inf)

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        # Nearly every tick is in order, near the last price and far from any close. This loop
        # does those itself, since a call costs as much as all the rest, and leaves others to
        # `_message`, which would treat them the same.
        known, newest, base = self._by_feed_name.get, self._newest, self.base
        feed = self.routes.feed
        after, until = self._span[0], min(self._span[1], now)
        latest, quick = 0.0, 0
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
                    newest[last.symbol] = (last.symbol, time, price, base + record.offset)
                    if time > latest:
                        latest = time
                    quick += 1
                    continue
            self.clock.advance(latest)
            self._message(record, [tick] if tick else decode_ticks(record.value, feed), now)
            after, until = self._span[0], min(self._span[1], now)
        self.clock.advance(latest)
        self.ticks += quick
        if records:
            self.offset = records[-1].offset + 1

    def advance(self, time: float) -> None:
        self._advance(time, False, self.offset)

    def take_watermark(self, message: Watermark, offset: int | None = None) -> None:
        moved = message.close or message.watermark >= self.clock.watermark
        self._advance(message.watermark, message.close, self.offset if offset is None else offset)
        if moved:
            self._misdated(self.clock.disbelieve())

    def collect(self, *, everyone: bool = False) -> tuple[dict[str, Part], list[Rejection]]:
        self._flush()
        return super().collect(everyone=everyone)

    def _message(
        self, record: Record, items: Sequence[Tick | Watermark | Refusal], now: float
    ) -> None:
        if not items:
            self.ignored += 1
        for item in items:
            if isinstance(item, Refusal):
                self._reject(item, record.offset, record.value)
            elif isinstance(item, Watermark):
                self._watermark(item, record, now)
            else:
                self.ticks += 1
                self._tick(item, record, now)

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
        if time > now + CLOCK_SKEW_SECONDS:
            self._reject(future_refusal(time), record.offset, record.value)
        elif self._span[0] < time <= self._span[1]:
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
            self.ignored += 1
            return
        symbol, tick = reference.symbol, Suspect(time, price, origin)
        for settled, refusal in reference.judge(self.routes.bands[symbol], tick):
            if refusal is None:
                refusal = self._deliver((symbol, settled.time, settled.price, self.base + offset))
            if refusal is not None:
                self._refuse(refusal, (symbol, settled.time, settled.price, settled.offset))
        if reference.suspect is tick:
            for book in self.routes.readers[symbol]:
                self._part(book).held.append((symbol, time, price, self.base + offset))

    def _first_seen(self, name: str) -> Reference | None:
        symbol = self.routes.aliases.get(name, name.strip())
        band = self.routes.bands.get(symbol)
        if band is None:
            if len(self.unknown_symbols) < MAX_UNKNOWN_SYMBOLS:
                self.unknown_symbols.add(name[:80])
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
            if time >= self._newest.get(symbol, price)[1]:
                self._newest[symbol] = price
            return None
        refusal = None
        for book in self.routes.readers[symbol]:
            passed = self.clock.passed[book]
            if time > passed:
                self._part(book).prices.append(price)
            else:
                reason = f"late for book {book!r}, whose days are closed up to {rfc3339(passed)}"
                refusal = Refusal("late", reason)
        return refusal

    def _flush(self) -> None:
        readers = self.routes.readers
        for symbol, price in self._newest.items():
            for book in readers[symbol]:
                self._part(book).prices.append(price)
        self._newest.clear()

    def _misdated(self, ticks: list[Queued]) -> None:
        for tick in ticks:
            self._refuse(future_refusal(tick[1]), tick)

    def _refuse(self, refusal: Refusal, tick: Queued) -> None:
        symbol, time, price, offset = tick
        message = {"symbol": symbol, "time": rfc3339(time), "price": price}
        self._reject(refusal, offset, msgspec.json.encode(message))
