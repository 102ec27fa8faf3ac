"""Routing one partition of position messages to their books."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from streams.bookings import Bookings, is_holding, tallied
from streams.errors import Refusal
from streams.fields import MAX_MESSAGE_BYTES, parse_json
from streams.frames import Entry
from streams.instructions import Instruction, read_watermark
from streams.jumps import DAY_SECONDS
from streams.notices import Notices
from streams.rejected import legible_fields, name_of, stand_ins
from streams.routes import Routes
from streams.source import (
    CLOCK_SKEW_SECONDS,
    Record,
    Source,
    clipped,
    future_refusal,
    key_of,
    stamp_of,
)
from streams.trades import TradeFormat, check_trade, why_left_out

FARTHEST_AHEAD_SECONDS = 30 * DAY_SECONDS


class PositionSource(Source):
    """Only watermarks and the wall clock move its time: a trade's stamp closes no day.

    `layout` is that of its topic; by default it is the desk's own.
    """

    def __init__(
        self,
        name: str,
        routes: Routes,
        layout: TradeFormat | None = None,
        decode: Callable[[bytes | None], Any] = parse_json,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__(name, routes)
        self._layout, self._decode = layout, decode
        self._bookings = Bookings(routes, warn or Notices())
        self._last_ignored: tuple[Any, TradeFormat] | None = None

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        for record in records:
            parsed = fields = None
            try:
                parsed = self._decode(record.value)
                layout = self._layout or self.routes.trade_layout(parsed)
                if watermark := read_watermark(parsed):
                    self.take_watermark(clipped(watermark, now))
                elif (
                    fields := self._bookings.fields(parsed, layout, stamp_of(record))
                ) is not None:
                    if layout:
                        check_trade(fields, layout)
                    self._route(fields, record.offset, now)
                elif layout:
                    self.ignored, self._last_ignored = self.ignored + 1, (parsed, layout)
            except Exception as error:
                self._set_aside(Refusal.of(error), record, parsed, fields, now)
            self.offset = record.offset + 1

    def why_ignored(self) -> str:
        assert self._last_ignored
        return why_left_out(*self._last_ignored)

    def _route(self, fields: dict[str, Any], offset: int, now: float) -> None:
        messages = self._bookings.read(fields)
        if messages[0].time > self._latest(now):
            raise future_refusal(messages[0].time)
        for message in messages:
            self._enter(message, offset)
        self.taken.update(tallied(fields))

    def _set_aside(
        self,
        refusal: Refusal,
        record: Record,
        parsed: Any,
        fields: dict[str, Any] | None,
        now: float,
    ) -> None:
        """Reject a message, and tell the books that it was meant for that they lack it."""
        value = record.value or b""
        name, fields = name_of(value), legible_fields(value) if fields is None else fields
        if is_holding(fields):
            with contextlib.suppress(Refusal):
                book, portfolio = self._bookings.owner(fields)
                fields = fields | {"book": book, "portfolio": portfolio}
        found = stand_ins(fields, key_of(record), name, refusal, self.routes)
        for rejected in found:
            time = rejected.time if rejected.time <= self._latest(now) else 0.0
            self._enter(msgspec.structs.replace(rejected, time=time), record.offset)
        if parsed is not None and value[0] == 0:
            value = msgspec.json.encode(parsed)[:MAX_MESSAGE_BYTES]  # For people to read.
        self._reject(refusal, record.offset, value, name if found else None)

    def _enter(self, message: Instruction, offset: int) -> None:
        for book in (message.book, *self.routes.totals.get(message.book, ())):
            entry = Entry(self.base + offset, self.clock.passed.get(book, 0.0), message)
            self._part(book).entries.append(entry)

    def _latest(self, now: float) -> float:
        """The last time that a message can be stamped with."""
        if now < math.inf or not self.clock.started:
            return now + CLOCK_SKEW_SECONDS
        return self.clock.watermark + FARTHEST_AHEAD_SECONDS
