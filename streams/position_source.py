"""Routing one partition of position messages to their books."""

import difflib
import math
from collections.abc import Collection, Sequence

import msgspec

from streams.errors import Refusal
from streams.fields import quoted
from streams.frames import Entry
from streams.instructions import (
    Acknowledgement,
    Instruction,
    Position,
    Snapshot,
    Trade,
    Watermark,
    decode_instruction,
)
from streams.jumps import DAY_SECONDS
from streams.source import CLOCK_SKEW_SECONDS, Record, Source, clipped, future_refusal

FARTHEST_AHEAD_SECONDS = 30 * DAY_SECONDS


class PositionSource(Source):
    """Only watermarks and the wall clock move its time: a trade's stamp closes no day."""

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        for record in records:
            try:
                message = decode_instruction(record.value)
                if isinstance(message, Watermark):
                    self.take_watermark(clipped(message, now))
                else:
                    self._route(message, record.offset, now)
            except Refusal as refusal:
                self._reject(refusal, record.offset, record.value)
            self.offset = record.offset + 1

    def _route(self, message: Instruction, offset: int, now: float) -> None:
        _check_name("book", message.book, self.routes.books)
        if isinstance(message, Position | Snapshot | Trade):
            _check_name("portfolio", message.portfolio, self.routes.books[message.book].portfolios)
        if now < math.inf:
            self._check_time(message.time, now + CLOCK_SKEW_SECONDS)
        elif self.clock.started:
            self._check_time(message.time, self.clock.watermark + FARTHEST_AHEAD_SECONDS)
        entry = Entry(self.base + offset, self.clock.passed[message.book], self._aliased(message))
        self._part(message.book).entries.append(entry)

    def _aliased(self, message: Instruction) -> Instruction:
        aliases = self.routes.aliases
        if not aliases or isinstance(message, Acknowledgement):
            return message
        if not isinstance(message, Snapshot):
            symbol = aliases.get(message.symbol, message.symbol)
            return msgspec.structs.replace(message, symbol=symbol)
        positions: dict[str, float] = {}
        for name, quantity in message.positions.items():
            symbol = aliases.get(name, name)
            positions[symbol] = positions.get(symbol, 0.0) + quantity
        return msgspec.structs.replace(message, positions=positions)

    @staticmethod
    def _check_time(time: float, latest: float) -> None:
        if time > latest:
            raise future_refusal(time)


def _check_name(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        near = difflib.get_close_matches(name, known, 1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise Refusal("unknown", f"the desk file has no {kind} {quoted(name)}{hint}")
